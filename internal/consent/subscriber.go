package consent

import "github.com/ghasi/consentd/internal/msisdn"

// Subscriber is all that the rules know of one number. It is stored as one
// value, so that a STOP costs one read and one write however much it changes.
type Subscriber struct {
	Hash msisdn.Hash
	// Number is zero before the first entry, and after erasure.
	Number msisdn.Number
	// LastSeq is the newest entry about this subscriber; see Subject.PreviousSeq.
	LastSeq uint64
	// GlobalStopAt is when the latest global STOP was received.
	GlobalStopAt Time
	Slots        []Slot
	replies      []sentReply
}

// Slot is a subscriber's dealings with one tenant in one scope. It may have no
// record, for a START can arrive before the STOP that it follows.
type Slot struct {
	Tenant TenantID
	Scope  Scope
	Record Record
	// StoppedAt and StartedAt are when the latest STOP and START were received.
	StoppedAt, StartedAt Time
	// RevokedAt is the time of the latest revocation that was not a STOP.
	RevokedAt Time
	// declined is set if that revocation was a no to being asked.
	declined bool
	// beforeStop is what a START puts back. It is set only while the opt-out
	// rests on STOPs alone.
	beforeStop *Record
}

// Record is a current record. The rest of it is in the entry Seq.
type Record struct {
	Standing
	CapturedAt Time
	Method     Method
	SourceType string
	Seq        uint64
	// GrantSeq is the entry of the opt-in that this record stems from: Seq
	// itself, or an earlier one for a record that expired or was put back.
	GrantSeq uint64
	// Notice is shared between copies, and never changed.
	Notice *NoticeRef
	// DetailsSeq is the entry that holds its Details, if it has any.
	DetailsSeq uint64
	// restoredFrom is the chosenAt of the record that a START put back.
	restoredFrom Time
	// reminded is the DaysBefore of its last reminder.
	reminded uint8
}

type sentReply struct {
	sender string // a SenderKey
	kind   Action
	at     Time
}

// Slot returns a copy of the slot, which is empty if there is none.
func (s *Subscriber) Slot(tenant TenantID, scope Scope) Slot {
	if slot := s.find(tenant, scope); slot != nil {
		return *slot
	}
	return Slot{Tenant: tenant, Scope: scope}
}

func (s *Subscriber) find(tenant TenantID, scope Scope) *Slot {
	for i := range s.Slots {
		if s.Slots[i].Tenant == tenant && s.Slots[i].Scope == scope {
			return &s.Slots[i]
		}
	}
	return nil
}

// edit returns the slot to change, and adds it if need be.
func (s *Subscriber) edit(tenant TenantID, scope Scope) *Slot {
	if slot := s.find(tenant, scope); slot != nil {
		return slot
	}
	s.Slots = append(s.Slots, Slot{Tenant: tenant, Scope: scope})
	return &s.Slots[len(s.Slots)-1]
}

// started reports whether the subscriber's latest word was START. A tie is a STOP.
func (s *Subscriber) started(slot Slot) bool {
	return slot.StartedAt > max(slot.StoppedAt, s.GlobalStopAt)
}

// OptedOut reports whether an opt-out is in force, by record or by global STOP.
func (s *Subscriber) OptedOut(tenant TenantID, scope Scope) bool {
	status := s.Slot(tenant, scope).Record.Status
	return status == OptOut || status >= UnknownStatus || status == NoRecord && s.GlobalStopAt != 0
}

// revokedAt is the time that evidence for an opt-in must be newer than. A STOP
// may reach us late, after an opt-in that is newer than it; the STOP still
// revokes that opt-in, whose evidence must then not count a second time.
func (s *Subscriber) revokedAt(slot Slot) Time {
	at := slot.RevokedAt
	if !s.started(slot) || slot.Record.Status == OptOut {
		at = max(at, slot.StoppedAt, s.GlobalStopAt)
	}
	if slot.beforeStop != nil {
		at = max(at, slot.beforeStop.CapturedAt)
	}
	return at
}
