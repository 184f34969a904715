package consent

import (
	"cmp"
	"errors"
)

// reasonRenewal is the reason on the entry of a renewed record.
const reasonRenewal = "RENEWAL"

// Refusals of a renewal.
var (
	ErrNotRenewable = errors.New("there is no opt-in to renew, current or expired; record a new one")
	ErrNotLonger    = errors.New("it is not after the end of the consent that it renews")
	ErrNotNewer     = errors.New("a renewal needs evidence that is newer than that of the consent")
)

// Renew is Claim for an opt-in that prolongs the current or expired one. It
// keeps that record's notice and details, unless it brings its own.
func (tx *Tx) Renew(c Choice) (Record, error) {
	s, err := tx.Subscriber(tx.Hash(c.Number))
	if err != nil {
		return Record{}, err
	}
	old := s.Slot(c.Tenant, c.Scope).Record
	c.reason = reasonRenewal
	// A double opt-in brings the words of its own page.
	if c.Method != DoubleOptIn {
		c.Notice = cmp.Or(c.Notice, old.Notice)
	}
	if c.Details == nil {
		c.DetailsSeq = old.DetailsSeq
	}
	switch {
	case old.Status != OptIn && old.Status != Expired:
		return Record{}, ErrNotRenewable
	case old.Status == OptIn && old.ValidUntil == c.ValidUntil && old.CapturedAt == c.Source.CapturedAt:
		return old, nil // the same call again
	case old.ValidUntil == 0 || c.ValidUntil <= old.ValidUntil:
		return Record{}, ErrNotLonger
	case c.Source.CapturedAt <= old.chosenAt():
		return Record{}, ErrNotNewer
	}
	return tx.Claim(c)
}
