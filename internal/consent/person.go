package consent

import (
	"cmp"
	"errors"
	"slices"

	"github.com/ghasi/consentd/internal/msisdn"
)

// SourcePortal is the source of a revocation that the subscriber made on the pages.
const SourcePortal = "SUBSCRIBER_PORTAL"

// ErrNotCurrent refuses to withdraw a record that has been withdrawn or replaced.
var ErrNotCurrent = errors.New("the record is no longer a current consent")

// Person is a subscriber without their number. What they do for themselves is
// recorded under a Person, so that it never brings an erased number back.
type Person struct {
	Hash   msisdn.Hash `json:"msisdnHash"`
	Masked string      `json:"msisdnMasked"`
}

// Person returns a subscriber who has a record, and so a number or else an erasure.
func (tx *Tx) Person(hash msisdn.Hash) (Person, error) {
	s, err := tx.Subscriber(hash)
	if err != nil {
		return Person{}, err
	}
	erasure, err := tx.Erasure(hash)
	return Person{hash, cmp.Or(erasure.Masked, s.Number.String())}, err
}

func (tx *Tx) appendFor(who Person, p Payload) error {
	s, err := tx.Subscriber(who.Hash)
	if err != nil {
		return err
	}
	p.Subject = Subject{Hash: who.Hash, Masked: who.Masked, PreviousSeq: s.LastSeq}
	return tx.Append(&Entry{Payload: p})
}

// replace makes a record, on evidence of this moment.
func (tx *Tx) replace(who Person, t Type, actor string, tenant TenantID, scope Scope, c Change) error {
	s, err := tx.Subscriber(who.Hash)
	if err != nil {
		return err
	}
	if c.Status == OptIn {
		if c.Major, err = tx.majorOf(Topic{tenant, scope}, c.Notice, tx.Now); err != nil {
			return err
		}
	}
	c.NewID, c.PreviousID, c.Source.CapturedAt = newRecordID(tx.Now), s.Slot(tenant, scope).Record.ID, tx.Now
	return tx.appendFor(who, Payload{Type: t, Actor: actor, Tenant: tenant, Scope: scope, Change: &c})
}

// Inspect records that a subscriber has been shown their data, and returns it.
// The reason says in which form.
func (tx *Tx) Inspect(who Person, reason string) (Subscriber, error) {
	if err := tx.appendFor(who, Payload{Type: InspectionViewed, Actor: BySubscriber, Reason: reason}); err != nil {
		return Subscriber{}, err
	}
	s, err := tx.Subscriber(who.Hash)
	if err != nil {
		return Subscriber{}, err
	}
	copied := *s
	copied.Slots = slices.DeleteFunc(slices.Clone(s.Slots), func(slot Slot) bool { return slot.Record.Status == NoRecord })
	return copied, nil
}

// Erased reports whether the record is what an erasure left of an opt-in.
func (r Record) Erased() bool { return r.Status == Cleared && r.SourceType == sourceErasure }

// Withdrawable reports whether the subscriber has anything to withdraw here.
func (r Record) Withdrawable() bool { return r.Status != NoRecord && r.Status != OptOut && !r.Erased() }

// Current finds a record of a subscriber that can still be withdrawn.
func (tx *Tx) Current(hash msisdn.Hash, id RecordID) (Slot, error) {
	s, err := tx.Subscriber(hash)
	if err != nil {
		return Slot{}, err
	}
	for _, slot := range s.Slots {
		if slot.Record.ID == id && slot.Record.Withdrawable() {
			return slot, nil
		}
	}
	return Slot{}, ErrNotCurrent
}

// Withdraw revokes one record at its subscriber's own wish. No START undoes that.
func (tx *Tx) Withdraw(who Person, slot Slot) error {
	return tx.replace(who, RecordRevoked, BySubscriber, slot.Tenant, slot.Scope, Change{
		Status: OptOut, Method: SubscriberMO, Source: Source{Type: SourcePortal},
	})
}

// WithdrawAll revokes every record that can be. If it is not done, call it again.
func (tx *Tx) WithdrawAll(who Person) (done bool, err error) {
	return tx.eachSlot(who, Record.Withdrawable, func(slot Slot) error { return tx.Withdraw(who, slot) })
}

// eachSlot changes as many of the due records as fit in a block, and reports whether that was all.
func (tx *Tx) eachSlot(who Person, due func(Record) bool, change func(Slot) error) (done bool, err error) {
	s, err := tx.Subscriber(who.Hash)
	if err != nil {
		return false, err
	}
	slots := slices.DeleteFunc(slices.Clone(s.Slots), func(slot Slot) bool { return !due(slot.Record) })
	for _, slot := range slots[:min(len(slots), maxRevocations)] {
		if err := change(slot); err != nil {
			return false, err
		}
	}
	return len(slots) <= maxRevocations, nil
}
