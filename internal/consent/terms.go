package consent

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Scope is the kind of message that a consent covers. The values are stored.
type Scope uint8

// The scopes. The zero Scope is none of them.
const (
	Transactional Scope = iota + 1
	Marketing
	OTP
	Emergency
)

var (
	scopeNames = [...]string{"", "TRANSACTIONAL", "MARKETING", "OTP", "EMERGENCY"}
	errScope   = errors.New("the scope is not TRANSACTIONAL, MARKETING, OTP or EMERGENCY")
)

// Scopes returns every scope.
func Scopes() []Scope { return []Scope{Transactional, Marketing, OTP, Emergency} }

// ParseScope reads a scope in either letter case; no text means Transactional.
// It does not allocate.
func ParseScope(text []byte) (Scope, error) {
	if len(text) == 0 {
		return Transactional, nil
	}
	for s := Transactional; s <= Emergency; s++ {
		if name := scopeNames[s]; len(text) == len(name) && (string(text) == name || bytes.EqualFold(text, []byte(name))) {
			return s, nil
		}
	}
	return 0, errScope
}

func (s Scope) String() string { return scopeNames[s] }

// MarshalText writes the scope's name.
func (s Scope) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads as ParseScope does.
func (s *Scope) UnmarshalText(text []byte) (err error) {
	*s, err = ParseScope(text)
	return err
}

// Status is what a record says. The values are stored.
type Status uint8

// The statuses.
const (
	NoRecord Status = iota
	OptIn
	OptOut
	Expired
	Cleared
	// UnknownStatus is any status that a later version wrote. It blocks.
	UnknownStatus
)

var statusNames = [...]string{"NONE", "OPT_IN", "OPT_OUT", "EXPIRED", "CLEARED", "UNKNOWN"}

func (s Status) String() string { return statusNames[min(s, UnknownStatus)] }

// MarshalText writes the status's name.
func (s Status) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads any other name as UnknownStatus.
func (s *Status) UnmarshalText(text []byte) error {
	*s = UnknownStatus
	if i := slices.Index(statusNames[:], string(text)); i > 0 {
		*s = Status(i)
	}
	return nil
}

// Method says how a subscriber's choice was verified.
type Method string

// The verification methods.
const (
	TenantAPI    Method = "TENANT_API"
	DoubleOptIn  Method = "DOUBLE_OPT_IN"
	Attestation  Method = "BULK_IMPORT_ATTESTATION"
	SubscriberMO Method = "SUBSCRIBER_MO"
)

// Source types that consentd alone sets.
const (
	SourceStopMO     = "STOP_MO"
	SourceStartMO    = "START_MO"
	SourceBulkImport = "BULK_IMPORT"
)

// Authors of entries that no API caller made.
const (
	BySubscriber = "subscriber"
	BySystem     = "system"
)

// EmergencyLane is the one lane that passes the do-not-disturb list.
const EmergencyLane = "P0_EMERGENCY"

// SenderKey returns the form in which senders are compared: without regard to
// letter case or a leading plus sign.
func SenderKey(sender string) string {
	return norm.NFC.String(strings.ToUpper(strings.TrimPrefix(strings.TrimSpace(sender), "+")))
}

// maxSender is three times the longest address that an SMS can carry.
const maxSender = 64

// CheckSender refuses text that cannot be a sender.
func CheckSender(sender string) error {
	if SenderKey(sender) == "" || len(sender) > maxSender || !utf8.ValidString(sender) || strings.ContainsFunc(sender, unicode.IsControl) {
		return fmt.Errorf("a sender is 1 to %d bytes of text on one line", maxSender)
	}
	return nil
}

// DefaultScopes returns what a STOP revokes where its sender lists no scopes.
func DefaultScopes() []Scope { return []Scope{Marketing, Transactional} }

// Time is an instant, in microseconds since 1970. Zero is no time. That is fine
// enough to order two messages, and reaches the year 9999, as nanoseconds do not.
type Time int64

// At converts a time. The zero time gives the zero Time.
func At(t time.Time) Time {
	if t.IsZero() {
		return 0
	}
	// An instant before 1970 is long past, and must not read as no time.
	return Time(max(t.UnixMicro(), 1))
}

// Std returns the time in UTC.
func (t Time) Std() time.Time { return time.UnixMicro(int64(t)).UTC() }

// Add returns t+d.
func (t Time) Add(d time.Duration) Time { return t + Time(d.Microseconds()) }

func (t Time) String() string { return t.Std().Format(time.RFC3339) }

// MarshalText writes RFC 3339 in UTC.
func (t Time) MarshalText() ([]byte, error) { return t.Std().MarshalText() }

// UnmarshalText reads RFC 3339.
func (t *Time) UnmarshalText(text []byte) error {
	var std time.Time
	if std.UnmarshalText(text) != nil {
		return fmt.Errorf("%.40q is not an RFC 3339 time, such as 2026-04-21T10:00:00Z", text)
	}
	*t = Time(std.UnixMicro())
	return nil
}
