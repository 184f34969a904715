package control

import "github.com/ghasi/consentd/dnd"

const (
	// GetDND describes the do-not-disturb list.
	GetDND Call[None, dnd.Status] = "/dnd/status"
	// ResyncDND makes a run, and gives a DNDEvent on each line.
	ResyncDND Stream[dnd.Request] = "/dnd/resync"
)

// DNDEvent is the progress of a run or, last of all, its outcome.
type DNDEvent struct {
	Progress *dnd.Progress `json:"progress,omitempty"`
	Outcome  *DNDOutcome   `json:"outcome,omitempty"`
}

// DNDOutcome is a run that reached the list, and took or refused it.
type DNDOutcome struct {
	dnd.Result
	Refusal *dnd.Refusal `json:"refusal,omitempty"`
}
