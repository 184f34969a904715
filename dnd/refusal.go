package dnd

import (
	"fmt"
	"time"
)

// Refusal is the error for a list that was reached but must not take effect. Any
// other error of a run means that the list could not be fetched or stored.
type Refusal struct {
	// Code is the kind of refusal, such as SIGNATURE_BAD. docs/dnd.md lists them.
	Code string `json:"code"`
	// Cause says what is wrong and what to do. It never holds a subscriber's number.
	Cause string `json:"cause"`
}

func (r *Refusal) Error() string { return r.Cause }

const (
	signatureMissing = "SIGNATURE_MISSING"
	signatureBad     = "SIGNATURE_BAD"
	signatureWeak    = "SIGNATURE_WEAK"
	signatureExpired = "SIGNATURE_EXPIRED"
	signatureFuture  = "SIGNATURE_IN_FUTURE"
	signatureOlder   = "SIGNATURE_OLDER"
	keyNotPinned     = "KEY_NOT_PINNED"
	keyExpired       = "KEY_EXPIRED"
	keyRevoked       = "KEY_REVOKED"
	listTooLarge     = "LIST_TOO_LARGE"
	listUnreadable   = "LIST_UNREADABLE"
	tooManyBadRows   = "TOO_MANY_BAD_ROWS"
	tooManyRemoved   = "TOO_MANY_REMOVED"
)

func refuse(code, format string, args ...any) error {
	return &Refusal{Code: code, Cause: fmt.Sprintf(format, args...)}
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// checkOrder stops an old list, with its genuine signature, from being played back.
func checkOrder(signed, inForce time.Time) error {
	if signed.Before(inForce) {
		return refuse(signatureOlder, "the signature of %s is older than that of the list in force, %s; the source is serving an old list",
			stamp(signed), stamp(inForce))
	}
	return nil
}

// checkRemovals stops a list that was cut short before it was signed.
func checkRemovals(removed, inForce int) error {
	if 2*removed > inForce {
		return refuse(tooManyRemoved, "the list would remove %d of the %d numbers in force, more than half; if the regulator means it, use --force",
			removed, inForce)
	}
	return nil
}
