package consent

import (
	"cmp"
	"slices"
)

// Preference is a choice that was made on an installation. It holds no free
// text, because until there is a number nobody could ask for that to be erased.
type Preference struct {
	// State is StateGranted, StateDeclined or StateRevoked.
	State  State  `json:"status"`
	Source Source `json:"source"`
	// The rest belong to a grant.
	ValidUntil Time       `json:"validUntil,omitzero"`
	Notice     *NoticeRef `json:"notice,omitempty"`
	Major      Major      `json:"noticeMajor,omitempty"`
}

// beats puts all choices in one order, so that the winner does not depend on
// which arrives first. The later wins; at the same instant, the more cautious.
func (p Preference) beats(q Preference) bool {
	caution := []State{StateGranted, StateDeclined, StateRevoked}
	a, b := cmp.Or(p.Notice, &NoticeRef{}), cmp.Or(q.Notice, &NoticeRef{})
	return cmp.Or(
		cmp.Compare(p.Source.CapturedAt, q.Source.CapturedAt),
		cmp.Compare(slices.Index(caution, p.State), slices.Index(caution, q.State)),
		cmp.Compare(uint64(q.ValidUntil-1), uint64(p.ValidUntil-1)), // no end comes last
		cmp.Compare(a.Version, b.Version), cmp.Compare(a.Language, b.Language), cmp.Compare(p.Source.Type, q.Source.Type),
	) > 0
}

func (p Preference) status() Status {
	if p.State == StateGranted {
		return OptIn
	}
	return OptOut
}

// slot returns what the choice would make of a subscriber who had no other.
func (p Preference) slot(t Topic) Slot {
	slot := Slot{Tenant: t.Tenant, Scope: t.Scope, declined: p.State == StateDeclined, Record: Record{
		Standing: Standing{Status: p.status(), Major: p.Major, ValidUntil: p.ValidUntil}, CapturedAt: p.Source.CapturedAt, Notice: p.Notice,
	}}
	if p.State != StateGranted {
		slot.RevokedAt = p.Source.CapturedAt
	}
	return slot
}

// chosenAt is when the subscriber made the choice that the record stands for. A
// START makes none: it puts an earlier one back.
func (r Record) chosenAt() Time {
	if r.SourceType == SourceStartMO {
		return r.restoredFrom
	}
	return r.CapturedAt
}

// lastChoice returns a slot's latest choice that was not a STOP.
func (slot Slot) lastChoice() Preference {
	r := *cmp.Or(slot.beforeStop, &slot.Record)
	if r.Status != OptOut {
		return Preference{StateGranted, Source{Type: r.SourceType, CapturedAt: r.chosenAt()}, r.ValidUntil, r.Notice, r.Major}
	}
	p := Preference{State: StateRevoked, Source: Source{CapturedAt: slot.RevokedAt}}
	if slot.declined {
		p.State = StateDeclined
	}
	return p
}

// share makes a choice the number's own, if it is the latest. Like any evidence,
// a grant lifts no STOP or revocation that came after it. A no that loses still
// leaves its time, so that evidence from before it does not count.
func (tx *Tx) share(by Author, author AuthorKind, who Person, from link, c heldChoice) error {
	s, err := tx.Subscriber(who.Hash)
	if err != nil {
		return err
	}
	slot := s.Slot(from.Tenant, c.Scope)
	wins := c.beats(slot.lastChoice())
	if c.State == StateGranted {
		wins = wins && c.Source.CapturedAt > s.revokedAt(slot)
	} else if cmp.Or(slot.beforeStop, &slot.Record).Status == Cleared {
		wins = true // what an erasure leaves is no choice to lose to
	}
	if !wins && (c.State == StateGranted || c.Source.CapturedAt <= slot.RevokedAt) {
		return nil
	}
	p := Payload{
		Type: RecordCreated, Actor: by.Actor, TraceID: by.TraceID, Tenant: from.Tenant, Scope: c.Scope,
		Installing: &Installing{Installation: from.Installation, ChoiceSeq: c.Seq},
		Change: &Change{
			NewID: newRecordID(tx.Now), PreviousID: slot.Record.ID, Status: c.status(), ValidUntil: c.ValidUntil, Method: TenantAPI,
			Source: c.Source, Notice: c.Notice, Major: c.Major, Declined: c.State == StateDeclined, Author: author,
		},
	}
	switch {
	case c.State == StateGranted:
	case !wins:
		p.Type, p.NewID = RevocationSuperseded, RecordID{}
	case slot.Record.Status == OptOut:
		p.Type, p.NewID = RevocationRepeated, RecordID{}
	default:
		p.Type = RecordRevoked
	}
	return tx.appendFor(who, p)
}

func applySuperseded(e *Entry, s *Subscriber) error {
	if s == nil || e.Change == nil || e.Scope == 0 || e.Tenant.IsZero() {
		return errIncomplete
	}
	slot := s.edit(e.Tenant, e.Scope)
	slot.RevokedAt, slot.declined = max(slot.RevokedAt, e.Source.CapturedAt), e.Declined
	return nil
}
