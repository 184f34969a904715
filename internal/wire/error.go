package wire

import (
	"fmt"
	"strings"
	"time"
)

// Code says what kind of error a call met.
type Code string

// The codes.
const (
	InvalidRequest       Code = "INVALID_REQUEST"
	AuthenticationFailed Code = "AUTHENTICATION_FAILED"
	PermissionDenied     Code = "PERMISSION_DENIED"
	NotFound             Code = "RESOURCE_NOT_FOUND"
	MethodNotAllowed     Code = "METHOD_NOT_ALLOWED"
	Conflict             Code = "CONFLICT"
	FailedPrecondition   Code = "FAILED_PRECONDITION"
	TooLarge             Code = "PAYLOAD_TOO_LARGE"
	KeyReused            Code = "IDEMPOTENCY_KEY_REUSED"
	RateLimited          Code = "RATE_LIMITED"
	Internal             Code = "INTERNAL_ERROR"
	Unavailable          Code = "SERVICE_UNAVAILABLE"
)

// Failure is the body of every response that is not a success.
type Failure struct {
	Error *Error `json:"error"`
}

// Error says why a call failed. It never holds a subscriber's number.
type Error struct {
	Code      Code      `json:"code"`
	Message   string    `json:"message"`
	Details   []Detail  `json:"details"`
	TraceID   string    `json:"traceId"`
	Timestamp time.Time `json:"timestamp"`
}

// Detail is what is wrong with one field.
type Detail struct {
	Field string `json:"field"`
	Issue string `json:"issue"`
	// Location is body, query, path or header.
	Location string `json:"location"`
}

// Errorf returns an Error with no details.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...), Details: []Detail{}}
}

// Detailed returns an Error whose message is made of its details.
func Detailed(code Code, details ...Detail) *Error {
	issues := make([]string, len(details))
	for i, d := range details {
		issues[i] = d.Field + ": " + d.Issue
	}
	return &Error{Code: code, Message: strings.Join(issues, "; "), Details: details}
}

func (e *Error) Error() string { return e.Message }
