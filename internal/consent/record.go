package consent

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ghasi/consentd/internal/msisdn"
)

// ErrFutureEvidence refuses evidence that is dated after the present, which
// could otherwise lift a STOP that has yet to be sent.
var ErrFutureEvidence = errors.New("the evidence is dated in the future")

// StaleEvidenceError refuses an opt-in whose evidence is not newer than the
// number's latest revocation.
type StaleEvidenceError struct{ CapturedAt, RevokedAt Time }

func (e *StaleEvidenceError) Error() string {
	return fmt.Sprintf("the subscriber opted out at %s; evidence captured at %s does not lift that", e.RevokedAt, e.CapturedAt)
}

// Choice is an opt-in or a revocation that reaches us other than by SMS.
type Choice struct {
	Tenant TenantID
	Number msisdn.Number
	Scope  Scope
	// Source.Ref is sealed, except in a bulk import, where consentd makes it.
	// With no Source.CapturedAt the choice is made now.
	Source Source
	Method Method
	// ValidUntil ends an opt-in.
	ValidUntil     Time
	Actor, TraceID string
	Notice         *NoticeRef
	// Details is the JSON of an opt-in's Details. DetailsSeq, if set, is an entry
	// that has the same; they are not sealed again while the current record uses that.
	Details    json.RawMessage `json:",omitempty"`
	DetailsSeq uint64          `json:"-"`
	// Declined marks a revocation that is a no to being asked.
	Declined bool
	reason   string
	author   AuthorKind
	// rowRef is what an imported row gives as its evidence. It is sealed.
	rowRef string
}

// Grant records an opt-in, and returns the current record. It changes nothing
// if that already says the same.
func (tx *Tx) Grant(c Choice) (Record, error) {
	s, slot, err := tx.open(&c)
	if err != nil {
		return Record{}, err
	}
	change := Change{PreviousID: slot.Record.ID, Status: OptIn, ValidUntil: c.ValidUntil, Notice: c.Notice}
	if change.Major, err = tx.majorOf(Topic{c.Tenant, c.Scope}, c.Notice, c.Source.CapturedAt); err != nil {
		return Record{}, err
	}
	if c.DetailsSeq != 0 && c.DetailsSeq == slot.Record.DetailsSeq {
		change.DetailsSeq, c.Details = c.DetailsSeq, nil
	} else if c.Details != nil {
		change.DetailsSeq = tx.next
	}
	if err := tx.refuseErased(s.Hash, slot, c.Source.CapturedAt); err != nil {
		return Record{}, err
	}
	if slot.Record.covers(&change) {
		return slot.Record, nil
	}
	if at := s.revokedAt(slot); c.Source.CapturedAt <= at {
		return Record{}, &StaleEvidenceError{CapturedAt: c.Source.CapturedAt, RevokedAt: at}
	}
	change.NewID = newRecordID(tx.Now)
	return tx.choose(RecordCreated, s, c, change)
}

// covers reports whether an opt-in would add nothing to the record: it says the
// same or less, or belongs to an earlier major. An expired record still says what its opt-in did.
func (r Record) covers(c *Change) bool {
	if r.Status != OptIn && r.Status != Expired || r.Major != c.Major {
		return r.Status == OptIn && r.Major > c.Major
	}
	sameNotice := c.Notice == nil || r.Notice != nil && *r.Notice == *c.Notice
	return r.ValidUntil == c.ValidUntil && sameNotice && (c.DetailsSeq == 0 || c.DetailsSeq == r.DetailsSeq)
}

// Revoke records an opt-out, and returns the current record. If that is an
// opt-out already it stays, but the revocation is logged all the same: from then
// on neither a START nor older evidence lifts it.
func (tx *Tx) Revoke(c Choice) (Record, error) {
	s, slot, err := tx.open(&c)
	if err != nil {
		return Record{}, err
	}
	return tx.revoke(s, slot, c)
}

func (tx *Tx) revoke(s *Subscriber, slot Slot, c Choice) (Record, error) {
	if slot.Record.Status == OptOut {
		return tx.choose(RevocationRepeated, s, c, Change{PreviousID: slot.Record.ID, Status: OptOut})
	}
	return tx.choose(RecordRevoked, s, c, Change{NewID: newRecordID(tx.Now), PreviousID: slot.Record.ID, Status: OptOut})
}

// open dates a choice, and finds what it concerns.
func (tx *Tx) open(c *Choice) (*Subscriber, Slot, error) {
	if c.Source.CapturedAt == 0 {
		c.Source.CapturedAt = tx.Now
	}
	if c.Source.CapturedAt > tx.Now {
		return nil, Slot{}, ErrFutureEvidence
	}
	if c.Source.Type == SourceStopMO || c.Source.Type == SourceStartMO {
		return nil, Slot{}, fmt.Errorf("the source type %s is reserved", c.Source.Type)
	}
	s, err := tx.Subscriber(tx.Hash(c.Number))
	if err != nil {
		return nil, Slot{}, err
	}
	return s, s.Slot(c.Tenant, c.Scope), nil
}

func (tx *Tx) choose(t Type, s *Subscriber, c Choice, change Change) (Record, error) {
	change.Method, change.Source, change.Declined, change.Author = c.Method, c.Source, c.Declined, c.author
	e := &Entry{Payload: Payload{
		Type: t, Actor: PublicID(tx.keys, c.Actor, c.Number), TraceID: PublicID(tx.keys, c.TraceID, c.Number), Tenant: c.Tenant, Scope: c.Scope, Change: &change,
	}}
	if e.Actor != c.Actor {
		change.Author = authorOf(c.Actor) // the actor's digest hides its role
	}
	e.Reason, e.Private.Ref, e.Private.Bulk = c.reason, c.rowRef, c.Details
	if c.Source.Type != SourceBulkImport {
		e.Private.Ref, change.Source.Ref = c.Source.Ref, ""
	}
	err := tx.AppendAbout(s, c.Number, e)
	return s.Slot(c.Tenant, c.Scope).Record, err
}
