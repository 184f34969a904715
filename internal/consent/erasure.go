package consent

import (
	"errors"
	"time"

	"github.com/ghasi/consentd/internal/msisdn"
)

// An erasure takes three entries. ERASURE_REQUESTED queues it, ERASURE_COMPLETED
// makes the ledger forget, and ERASURE_STREAMS_CLEARED takes it off the queue
// once the streams of messages have no copy either.

const (
	// erasureTerm is the time that the law allows.
	erasureTerm   = 30 * 24 * time.Hour
	sourceErasure = "ERASURE"
)

// ErrErasedEvidence refuses an opt-in that would undo an erasure, as a tenant's retry or nightly sync would.
var ErrErasedEvidence = errors.New("the subscriber had the opt-in that rests on this evidence erased; only newer evidence counts")

// Erasing is the part of the entries about an erasure.
type Erasing struct {
	ErasureID string `json:"erasureId"`
	DueAt     Time   `json:"dueAt"`
}

// Erasure is a subscriber's latest request to be erased. It is zero if there is none.
type Erasure struct {
	Erasing
	Person
	RequestedAt Time `json:"requestedAt"`
	CompletedAt Time `json:"completedAt,omitzero"`
	// LastCompletedAt is that of this erasure or, until then, of the one before.
	LastCompletedAt Time `json:"lastCompletedAt,omitzero"`
}

// Pending reports whether the ledger has yet to forget.
func (e Erasure) Pending() bool { return e.RequestedAt != 0 && e.CompletedAt == 0 }

// Erasure returns a subscriber's latest request.
func (tx *Tx) Erasure(hash msisdn.Hash) (Erasure, error) {
	e, _, err := getJSON[Erasure](tx, key(erasureTag, hash[:]))
	return e, err
}

// refuseErased refuses evidence that is no newer than that of an erased opt-in.
// One that had expired keeps its record through an erasure, and so has no mark of it.
func (tx *Tx) refuseErased(hash msisdn.Hash, slot Slot, capturedAt Time) error {
	switch r := slot.Record; {
	case r.Erased() && capturedAt <= slot.RevokedAt:
		return ErrErasedEvidence
	case r.Status != Expired || capturedAt > r.chosenAt():
		return nil
	}
	e, err := tx.Erasure(hash)
	if err == nil && capturedAt <= e.LastCompletedAt {
		return ErrErasedEvidence
	}
	return err
}

// RequestErasure queues an erasure, unless one is pending. It does so for any
// number, known or not: the streams may hold one that the ledger has never seen.
func (tx *Tx) RequestErasure(by Author, who Person) (Erasure, error) {
	if e, err := tx.Erasure(who.Hash); err != nil || e.Pending() {
		return e, err
	}
	id := "er_" + newRecordID(tx.Now).String()[len(recordPrefix):]
	err := tx.appendFor(who, Payload{Type: ErasureRequested, Actor: by.Actor, TraceID: by.TraceID, Erasing: &Erasing{id, tx.Now.Add(erasureTerm)}})
	if err != nil {
		return Erasure{}, err
	}
	return tx.Erasure(who.Hash)
}

// QueuedErasures returns the committed erasures that have a step left.
func (tx *Tx) QueuedErasures() ([]Erasure, error) {
	return scanJSON[Erasure](tx, []byte{erasureQueueTag})
}

// Erase carries out a pending request: opt-ins become CLEARED, and then the
// number and all free text go. If it is not done, call it again.
func (tx *Tx) Erase(hash msisdn.Hash) (done bool, err error) {
	e, err := tx.Erasure(hash)
	if err != nil || !e.Pending() {
		return true, err
	}
	done, err = tx.eachSlot(e.Person, func(r Record) bool { return r.Status == OptIn }, func(slot Slot) error {
		return tx.replace(e.Person, RecordCreated, BySystem, slot.Tenant, slot.Scope, Change{
			Status: Cleared, Method: SubscriberMO, Source: Source{Type: sourceErasure, Ref: e.ErasureID},
		})
	})
	if err != nil || !done {
		return false, err
	}
	return true, tx.appendFor(e.Person, Payload{Type: ErasureCompleted, Erasing: &e.Erasing})
}

// StreamsCleared takes a completed erasure off the queue, unless a newer request has taken its place.
func (tx *Tx) StreamsCleared(e Erasure) error {
	queued, found, err := getJSON[Erasure](tx, key(erasureQueueTag, e.Hash[:]))
	if err != nil || !found || queued.ErasureID != e.ErasureID || queued.Pending() {
		return err
	}
	return tx.appendFor(e.Person, Payload{Type: ErasureStreamsCleared, Erasing: &e.Erasing})
}

func (tx *Tx) applyErasureStep(e *Entry, s *Subscriber) error {
	if s == nil {
		return errIncomplete
	}
	state, err := tx.Erasure(e.Hash)
	if err != nil {
		return err
	}
	queue := key(erasureQueueTag, e.Hash[:])
	switch e.Type {
	case ErasureStreamsCleared:
		tx.put(queue, Write{})
		return nil
	case ErasureCompleted:
		state.Person, state.CompletedAt, state.LastCompletedAt = Person{e.Hash, e.Masked}, e.At, e.At
		err = tx.applyErasure(e, s)
	default:
		if e.Erasing == nil {
			return errIncomplete
		}
		state = Erasure{Erasing: *e.Erasing, Person: Person{e.Hash, e.Masked}, RequestedAt: e.At, LastCompletedAt: state.LastCompletedAt}
	}
	if err == nil {
		err = putJSON(tx, queue, state, 0)
	}
	if err != nil {
		return err
	}
	return putJSON(tx, key(erasureTag, e.Hash[:]), state, 0)
}
