package api

import (
	"errors"
	"net/http"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
)

// Where a field stands in a request.
const (
	inBody   = "body"
	inQuery  = "query"
	inPath   = "path"
	inHeader = "header"
)

// statuses gives each code its status in both transports.
var statuses = map[wire.Code]struct {
	http int
	grpc codes.Code
}{
	wire.InvalidRequest:       {http.StatusBadRequest, codes.InvalidArgument},
	wire.AuthenticationFailed: {http.StatusUnauthorized, codes.Unauthenticated},
	wire.PermissionDenied:     {http.StatusForbidden, codes.PermissionDenied},
	wire.NotFound:             {http.StatusNotFound, codes.NotFound},
	wire.MethodNotAllowed:     {http.StatusMethodNotAllowed, codes.Unimplemented},
	wire.Conflict:             {http.StatusConflict, codes.FailedPrecondition},
	wire.FailedPrecondition:   {http.StatusConflict, codes.FailedPrecondition},
	wire.TooLarge:             {http.StatusRequestEntityTooLarge, codes.InvalidArgument},
	wire.KeyReused:            {http.StatusUnprocessableEntity, codes.InvalidArgument},
	wire.RateLimited:          {http.StatusTooManyRequests, codes.ResourceExhausted},
	wire.Internal:             {http.StatusInternalServerError, codes.Internal},
	wire.Unavailable:          {http.StatusServiceUnavailable, codes.Unavailable},
}

func fault(code wire.Code, field, location, issue string) *wire.Error {
	return wire.Detailed(code, wire.Detail{Field: field, Issue: issue, Location: location})
}

func invalid(field, location, issue string) *wire.Error {
	return fault(wire.InvalidRequest, field, location, issue)
}

// refusal returns err as the caller is to see it, or nil if it is not the caller's doing.
func refusal(err error) *wire.Error {
	var known *wire.Error
	switch {
	case err == nil:
		return nil
	case errors.As(err, &known):
		return known
	case errors.As(err, new(*consent.StaleEvidenceError)), errors.Is(err, consent.ErrErasedEvidence):
		return fault(wire.Conflict, "source.capturedAt", inBody, err.Error())
	case errors.As(err, new(*consent.SenderTakenError)):
		return fault(wire.Conflict, "senders", inBody, err.Error())
	case errors.Is(err, consent.ErrNoticeExists), errors.Is(err, consent.ErrNoticeOrder):
		return fault(wire.Conflict, "version", inBody, err.Error())
	case errors.Is(err, consent.ErrNoticeOutdated):
		return fault(wire.Conflict, "notice.version", inBody, err.Error())
	case errors.Is(err, consent.ErrSuspended):
		return wire.Errorf(wire.FailedPrecondition, "%v", err)
	case errors.Is(err, consent.ErrUnconfirmed):
		return fault(wire.FailedPrecondition, "verificationMethod", inBody, err.Error())
	case errors.Is(err, consent.ErrUnproven):
		return fault(wire.FailedPrecondition, "optinId", inBody, err.Error())
	case errors.Is(err, consent.ErrLinkedElsewhere), errors.Is(err, consent.ErrTooManyLinks):
		return wire.Errorf(wire.Conflict, "%v", err)
	case errors.Is(err, consent.ErrNotRenewable):
		return wire.Errorf(wire.FailedPrecondition, "%v", err)
	case errors.Is(err, consent.ErrNotLonger):
		return fault(wire.Conflict, "validUntil", inBody, err.Error())
	case errors.Is(err, consent.ErrNotNewer):
		return fault(wire.Conflict, "source.capturedAt", inBody, err.Error())
	case errors.Is(err, consent.ErrKeyReused):
		return fault(wire.KeyReused, idempotencyHeader, inHeader, err.Error())
	case errors.Is(err, consent.ErrFutureEvidence):
		return invalid("source.capturedAt", inBody, err.Error())
	case errors.Is(err, consent.ErrNoticeVersion):
		return invalid("notice.version", inBody, err.Error())
	case errors.Is(err, consent.ErrNoticeLanguage):
		return invalid("notice.language", inBody, err.Error())
	case errors.Is(err, consent.ErrNoticeHash):
		return invalid("notice.hash", inBody, err.Error())
	}
	return citizenRefusal(err)
}

// failure returns the error to send. The cause of a fault of ours goes to the log alone.
func (s *Server) failure(c *call, err error) *wire.Error {
	e := refusal(err)
	if e == nil {
		s.Log.Error().Err(err).Str("operation", c.operation).Str("traceId", c.TraceID).Msg("an API call failed")
		e = wire.Errorf(wire.Internal, "the call failed; the daemon's log has the cause, under this traceId")
	}
	sent := *e
	sent.TraceID, sent.Timestamp = c.TraceID, time.Now().UTC()
	return &sent
}
