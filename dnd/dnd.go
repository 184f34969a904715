// Package dnd keeps the regulator's do-not-disturb list in force. A run fetches the
// list and its detached PGP signature, verifies it against pinned keys, reads the
// numbers from the very bytes that verified, and hands them to the ledger, where
// every replica switches lists at the same entry. A run that fails at any step
// leaves the old list as it was.
//
// Make a [Syncer] with [New] and keep [Syncer.Run] going for the scheduled runs.
// [Syncer.Sync] makes one run now, and [Parse] reads a list with no ledger at all.
package dnd

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/cores"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/ledger"
)

const (
	leaseName = "dnd"
	// leasePoll is how often a waiting run asks for the lease.
	leasePoll = 100 * time.Millisecond
	// ledgerPatience bounds the short exchanges with the ledger around a run.
	ledgerPatience = 10 * time.Second
)

var (
	// errNotConfigured is the error of a run when there is no source to sync from.
	errNotConfigured = errors.New("no do-not-disturb list is configured; set dnd.url and restart")
	// errBusy means that other runs held the lease for as long as a run may take.
	errBusy = errors.New("another sync of the do-not-disturb list is still running; try again when it has ended")
)

// Options are what a Syncer is made from.
type Options struct {
	// Config has been checked by the loader. Without a URL the Syncer stays idle.
	Config config.DND
	Plan   *msisdn.Plan
	Ledger *ledger.Ledger
	Leases *bus.Leases
	// Cores, if set, is told of each run.
	Cores *cores.Reserve
	Log   zerolog.Logger
}

// Syncer makes this replica's runs. Its methods are safe for concurrent use.
type Syncer struct {
	plan    *msisdn.Plan
	ledger  *ledger.Ledger
	leases  *bus.Leases
	cores   *cores.Reserve
	log     zerolog.Logger
	started time.Time
	metrics metrics

	cfg     atomic.Pointer[config.DND]
	running atomic.Bool
	// backoff is written by Run alone.
	backoff    atomic.Pointer[backoff]
	firstRetry time.Duration
	// Each wakes Run.
	triggered, reconfigured chan struct{}
}

// New returns a Syncer that has not yet done anything.
func New(opts Options) *Syncer {
	s := &Syncer{
		plan: opts.Plan, ledger: opts.Ledger, leases: opts.Leases, cores: opts.Cores, log: opts.Log, started: time.Now(), metrics: newMetrics(),
		firstRetry: firstRetry, triggered: make(chan struct{}, 1), reconfigured: make(chan struct{}, 1),
	}
	s.cfg.Store(&opts.Config)
	s.backoff.Store(&backoff{})
	return s
}

// Request asks for a run.
type Request struct {
	// DryRun checks the list and counts its changes, and writes nothing.
	DryRun bool `json:"dryRun,omitempty"`
	// Force takes a list that has too many bad rows, or removes too many numbers.
	// It has no bearing on the signature.
	Force bool `json:"force,omitempty"`
	// By is the author in the audit log, and Trigger a label for how they asked.
	By      string `json:"-"`
	Trigger string `json:"-"`
	// Progress, if set, is called often and one call at a time. It must be quick.
	Progress func(Progress) `json:"-"`
}

// Progress says how far a run has come.
type Progress struct {
	// Stage is waiting, connecting, downloading, verifying, reading or applying.
	Stage string `json:"stage"`
	// Done and Total count bytes while downloading, and rows while reading. Total
	// is zero if it is unknown.
	Done  int64 `json:"done,omitempty"`
	Total int64 `json:"total,omitempty"`
}

// Result describes a run, as far as it came.
type Result struct {
	RunID string `json:"runId"`
	// Applied is false for a dry run and for a failed one.
	Applied bool `json:"applied"`
	DryRun  bool `json:"dryRun,omitempty"`
	Added   int  `json:"added"`
	Removed int  `json:"removed"`
	Total   int  `json:"total"`
	Tally
	// Signer is the fingerprint of the primary key that signed.
	Signer     string    `json:"signer,omitempty"`
	SignedAt   time.Time `json:"signedAt,omitzero"`
	DurationMs int64     `json:"durationMs"`
	// Overridden lists the refusals that Force set aside.
	Overridden []Refusal `json:"overridden,omitempty"`
	Warnings   []string  `json:"warnings,omitempty"`
}

// Sync makes one run, after any that is under way on this replica or another. The
// error is a [*Refusal] if the list itself is at fault.
func (s *Syncer) Sync(ctx context.Context, req Request) (Result, error) {
	return s.syncIf(ctx, req, func() bool { return true })
}

// syncIf asks wanted once it has the lease, when it knows what others have done.
func (s *Syncer) syncIf(ctx context.Context, req Request, wanted func() bool) (result Result, err error) {
	cfg := *s.cfg.Load()
	if cfg.URL == "" {
		return result, errNotConfigured
	}
	if req.Progress == nil {
		req.Progress = func(Progress) {}
	}
	for giveUp := time.After(cfg.Timeout); ; {
		err = s.leases.Try(ctx, leaseName, func(ctx context.Context) error {
			if err := s.catchUp(ctx); err != nil || !wanted() {
				return err
			}
			result, err = s.runOnce(ctx, cfg, req)
			return err
		})
		if !errors.Is(err, bus.ErrHeld) {
			return result, err
		}
		req.Progress(Progress{Stage: "waiting"})
		select {
		case <-time.After(leasePoll):
		case <-giveUp:
			return result, errBusy
		case <-ctx.Done():
			return result, context.Cause(ctx)
		}
	}
}

// catchUp returns once this replica has applied whatever another has committed.
func (s *Syncer) catchUp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, ledgerPatience)
	defer cancel()
	return s.ledger.Do(ctx, func(*consent.Tx) error { return nil })
}
