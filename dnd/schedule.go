package dnd

import (
	"context"
	"fmt"
	"time"

	"github.com/robfig/cron/v3"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/schedule"
	"github.com/ghasi/consentd/ledger"
)

const (
	// A failed run is tried again after firstRetry, and then after twice as long each
	// time, up to lastRetry. While there is no list the veto fails closed, so the
	// wait stays under urgentRetry.
	firstRetry  = 5 * time.Second
	urgentRetry = time.Minute
	lastRetry   = 30 * time.Minute
	// recheck bounds a sleep, so that a changed clock or a suspended host is noticed.
	recheck = time.Minute
	// staleReminder is how often the log repeats that the list is stale.
	staleReminder = time.Hour
)

// backoff is this replica's last scheduled attempt, if it failed.
type backoff struct {
	failedAt time.Time
	wait     time.Duration
}

func (b backoff) after(failure time.Time, first time.Duration, haveList bool) backoff {
	limit := urgentRetry
	if haveList {
		limit = lastRetry
	}
	return backoff{failure, min(max(2*b.wait, first), limit)}
}

// nextRun returns when a run is next due. It goes by the ledger, so the replicas
// agree, one run serves them all, and a run missed while down is due at the start.
func nextRun(schedule cron.Schedule, list consent.DNDState, b backoff) time.Time {
	var due time.Time
	if list.Present {
		due = schedule.Next(list.Run.StartedAt.Std())
	}
	if b.wait == 0 || b.failedAt.Before(due) {
		return due
	}
	retry, scheduled := b.failedAt.Add(b.wait), schedule.Next(b.failedAt)
	if scheduled.Before(retry) {
		return scheduled
	}
	return retry
}

func (s *Syncer) nextRun() (time.Time, error) {
	cfg := s.cfg.Load()
	daily, err := schedule.Parse(cfg.Schedule, cfg.TimeZone)
	if err != nil {
		return time.Time{}, fmt.Errorf("dnd.schedule: %w", err)
	}
	return nextRun(daily, s.ledger.DND(), *s.backoff.Load()), nil
}

// Trigger makes Run start a run, and returns at once. However many calls come
// during a run, one more follows it.
func (s *Syncer) Trigger() {
	if s.cfg.Load().URL == "" {
		s.log.Warn().Msg(errNotConfigured.Error())
	}
	wake(s.triggered)
}

// Reconfigure applies to the runs from now on, and ends the wait after a failure.
// It returns false for a change in whether there is a source at all, which is fixed
// at the start because the veto depends on it.
func (s *Syncer) Reconfigure(cfg config.DND) bool {
	if (cfg.URL == "") != (s.cfg.Load().URL == "") {
		return false
	}
	s.cfg.Store(&cfg)
	wake(s.reconfigured)
	return true
}

func wake(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Run makes the scheduled, overdue and triggered runs, until ctx ends.
func (s *Syncer) Run(ctx context.Context) error {
	if s.cfg.Load().URL == "" || !s.ledger.Await(ctx, func(status ledger.Status) bool { return !status.Loading }) {
		return nil
	}
	for _, warning := range s.Status().Warnings {
		s.log.Warn().Msg(warning)
	}
	var reminded time.Time
	for {
		due, err := s.nextRun()
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-s.reconfigured:
			s.backoff.Store(&backoff{})
		case <-s.triggered:
			_ = s.unattended(ctx, "signal", func() bool { return true })
		case <-time.After(min(time.Until(due), recheck)):
			s.runIfDue(ctx)
		}
		if age := s.age(s.ledger.DND()); age > staleAfter && time.Since(reminded) > staleReminder {
			reminded = time.Now()
			s.log.Error().Str("alert", "ConsentDndStale").Stringer("age", age.Round(time.Minute)).
				Msg("no sync of the do-not-disturb list has succeeded for 24 hours; `consentd dnd status` says why")
		}
	}
}

func (s *Syncer) runIfDue(ctx context.Context) {
	due := func() bool {
		at, err := s.nextRun()
		return err == nil && !at.After(time.Now())
	}
	if !due() {
		return
	}
	// A success since the last failure, whoever made it, starts the waits afresh.
	b, list := *s.backoff.Load(), s.ledger.DND()
	if list.SyncedAt.Std().After(b.failedAt) {
		b = backoff{}
	}
	if s.unattended(ctx, "schedule", due) != nil {
		b = b.after(time.Now(), s.firstRetry, list.Present)
		s.backoff.Store(&b)
	}
}

// unattended makes a run that has no caller to hear of its failure.
func (s *Syncer) unattended(ctx context.Context, trigger string, wanted func() bool) error {
	result, err := s.syncIf(ctx, Request{Trigger: trigger}, wanted)
	if err != nil && result.RunID == "" && ctx.Err() == nil { // a run that began has logged its own
		s.log.Error().Err(err).Str("trigger", trigger).Msg("cannot start the do-not-disturb sync")
	}
	return err
}
