package smpp

import "time"

const (
	stateStandby = "standby"
	stateBinding = "binding"
	stateBound   = "bound"
)

// Status is one link, as this replica sees it.
type Status struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	// State is "bound", "binding", or "standby" without the link's lease.
	State string    `json:"state"`
	Since time.Time `json:"since,omitzero"`
	// Error says why the link is not bound.
	Error string `json:"error,omitempty"`
	// RepliesWaiting is known only to the replica that holds the lease.
	RepliesWaiting int `json:"repliesWaiting"`
}

func (l *link) status() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := Status{Name: l.settings.Name, Address: l.settings.Address, State: l.state(), Since: l.since, RepliesWaiting: l.waiting}
	for _, b := range l.binds {
		if b.failure != nil {
			s.Error = b.failure.Error()
		}
	}
	return s
}

// state needs l.mu.
func (l *link) state() string {
	if l.binds == nil {
		return stateStandby
	}
	for _, b := range l.binds {
		if b.session == nil {
			return stateBinding
		}
	}
	return stateBound
}
