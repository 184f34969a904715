package dnd

import (
	"time"

	"github.com/ghasi/consentd/internal/consent"
)

// staleAfter is how long the list may go without a successful run.
const staleAfter = 24 * time.Hour

// Status describes the list in force, and this replica's syncing of it.
type Status struct {
	// Source is the configured URL without its credentials, or empty.
	Source string `json:"source,omitempty"`
	// Present is false until the first list has been applied.
	Present bool `json:"present"`
	Total   int  `json:"total"`
	// These are of the last successful run.
	RunID    string    `json:"runId,omitempty"`
	Added    int       `json:"added"`
	Removed  int       `json:"removed"`
	SyncedAt time.Time `json:"syncedAt,omitzero"`
	SignedAt time.Time `json:"signedAt,omitzero"`
	Signer   string    `json:"signer,omitempty"`
	// Stale is set when no run has succeeded for 24 hours.
	Stale bool `json:"stale"`
	// RejectedAt and RejectedCause are of the last failed run since then.
	RejectedAt    time.Time `json:"rejectedAt,omitzero"`
	RejectedCause string    `json:"rejectedCause,omitempty"`

	Running   bool      `json:"running"`
	NextRunAt time.Time `json:"nextRunAt,omitzero"`
	Keys      []Key     `json:"keys,omitempty"`
	Warnings  []string  `json:"warnings,omitempty"`
}

// Status reads the keyring afresh, and does not contact the source.
func (s *Syncer) Status() Status {
	cfg, list, now := s.cfg.Load(), s.ledger.DND(), time.Now()
	status := Status{
		Present: list.Present, Total: list.Total, RunID: list.Run.ID, Added: list.Added, Removed: list.Removed,
		SyncedAt: orZero(list.SyncedAt), SignedAt: orZero(list.Run.SignedAt), Signer: list.Run.Signer,
		RejectedAt: orZero(list.RefusedAt), RejectedCause: list.RefusedCause, Running: s.running.Load(),
	}
	if cfg.URL == "" {
		return status
	}
	status.Source, status.Stale = describe(cfg.URL), s.age(list) > staleAfter
	if due, err := s.nextRun(); err == nil {
		status.NextRunAt = now.Add(max(due.Sub(now), 0)).UTC().Truncate(time.Second)
	}
	if keys, err := loadKeyring(cfg.Keyring, cfg.Fingerprints, now); err != nil {
		status.Warnings = []string{err.Error()}
	} else {
		status.Keys, status.Warnings = keys.trusted(), keys.warnings(now)
	}
	return status
}

func orZero(t consent.Time) time.Time {
	if t == 0 {
		return time.Time{}
	}
	return t.Std()
}

// age is the time since the last successful run or, before the first, since the start.
func (s *Syncer) age(list consent.DNDState) time.Duration {
	if !list.Present {
		return time.Since(s.started)
	}
	return time.Since(list.SyncedAt.Std())
}
