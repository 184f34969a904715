package consent

// State is where a subject stands with a tenant in one scope, in the terms of
// whoever asks for consent. The do-not-disturb list has no part in it.
type State string

// The states. A choice on an installation is one of the first three.
const (
	StateGranted    State = "GRANTED"
	StateDeclined   State = "NOT_GRANTED"
	StateRevoked    State = "REVOKED"
	StateExpired    State = "EXPIRED"
	StateOutdated   State = "OUTDATED"
	StateNeverAsked State = "NEVER_ASKED"
	StateDeleted    State = "DELETED"
)

// Stance is a subject's State in one scope, with the record behind it, if any.
type Stance struct {
	Scope  Scope
	State  State
	Record Record
}

// Open reports whether the subject may be asked. Whoever has said no is left in peace.
func (s Stance) Open() bool {
	return s.State != StateGranted && s.State != StateDeclined && s.State != StateRevoked
}

// Stance returns where a subscriber stands.
func (tx *Tx) Stance(s *Subscriber, t Topic) (Stance, error) {
	inForce, err := tx.MajorInForce(t.Tenant, t.Scope)
	slot := s.Slot(t.Tenant, t.Scope)
	st := Stance{t.Scope, StateNeverAsked, slot.Record}
	switch r := slot.Record; {
	case r.Status == OptOut && slot.declined && slot.RevokedAt > max(slot.StoppedAt, s.GlobalStopAt):
		st.State = StateDeclined
	case s.OptedOut(t.Tenant, t.Scope):
		st.State = StateRevoked
	case r.Status == Expired || r.ends() && r.ValidUntil <= tx.Now:
		st.State = StateExpired
	case r.Outdated(inForce):
		st.State = StateOutdated
	case r.Status == OptIn:
		st.State = StateGranted
	case r.Erased():
		st.State = StateDeleted
	}
	return st, err
}

// Stances returns where a subscriber stands in each of a tenant's scopes.
func (tx *Tx) Stances(s *Subscriber, tenant TenantID) (all []Stance, err error) {
	for _, scope := range Scopes() {
		st, err := tx.Stance(s, Topic{tenant, scope})
		if err != nil {
			return nil, err
		}
		all = append(all, st)
	}
	return all, nil
}

// ToAsk returns the current notice of each scope in which a subject may be asked.
func (tx *Tx) ToAsk(tenant TenantID, stances []Stance) (notices []Notice, err error) {
	for _, st := range stances {
		if !st.Open() {
			continue
		}
		n, found, err := tx.CurrentNotice(tenant, st.Scope)
		if err != nil {
			return nil, err
		}
		if found {
			notices = append(notices, n)
		}
	}
	return notices, nil
}
