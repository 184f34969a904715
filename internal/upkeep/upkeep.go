// Package upkeep runs the ledger's daily work: verifying the chain, archiving old
// entries, taking a snapshot and trimming the log behind it.
package upkeep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/robfig/cron/v3"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/schedule"
	"github.com/ghasi/consentd/internal/wait"
	"github.com/ghasi/consentd/ledger"
)

const (
	// One lease covers all the work, so that replicas take turns at it and the
	// others have their whole machine for the veto.
	lease = "upkeep"
	// retry is the wait after a job has failed.
	retry = 15 * time.Minute
	// archiveMonths is the age at which an entry moves, unless it is configured.
	archiveMonths = 13

	verifying, compacting = "verify", "compact"
)

// Options are what the jobs need.
type Options struct {
	Audit   config.Audit
	Keep    time.Duration
	Ledger  *ledger.Ledger
	Bus     *bus.Bus
	Leases  *bus.Leases
	Log     zerolog.Logger
	Metrics prometheus.Registerer
}

// Jobs are the daily jobs of one replica.
type Jobs struct {
	opts            Options
	verify, compact cron.Schedule
	failing         *prometheus.GaugeVec

	mu       sync.Mutex // guards failures
	failures map[string]string
}

// New returns jobs that are ready to run.
func New(opts Options) (*Jobs, error) {
	with := promauto.With(opts.Metrics)
	j := &Jobs{opts: opts, failures: map[string]string{}, failing: with.NewGaugeVec(prometheus.GaugeOpts{
		Name: "consent_upkeep_failing", Help: "1 while the last run of a daily job has failed, as verify does on a broken chain.",
	}, []string{"task"})}
	j.record(verifying, nil)
	j.record(compacting, nil)
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "consent_audit_verified_timestamp_seconds", Help: "When the chain was last verified, or 0.",
	}, func() float64 { return float64(j.global().VerifiedAt.Std().Unix()) })
	var errs [2]error
	j.verify, errs[0] = schedule.Parse(opts.Audit.VerifySchedule, opts.Audit.TimeZone)
	j.compact, errs[1] = schedule.Parse(opts.Audit.ArchiveSchedule, opts.Audit.TimeZone)
	return j, errors.Join(errs[:]...)
}

func (j *Jobs) global() consent.Global {
	s, _ := j.opts.Ledger.Status()
	return s.Global
}

// Run runs the jobs on their schedules, and at once if the cluster has missed one.
func (j *Jobs) Run(ctx context.Context) error {
	var jobs sync.WaitGroup
	defer jobs.Wait()
	jobs.Go(func() { j.alert(ctx) })
	if !j.opts.Ledger.Await(ctx, func(s ledger.Status) bool { return !s.Loading }) {
		return nil
	}
	g := j.global()
	jobs.Go(func() { j.every(ctx, verifying, j.verify, cmp.Or(g.VerifiedAt, g.CreatedAt), j.runVerify) })
	jobs.Go(func() {
		j.every(ctx, compacting, j.compact, cmp.Or(g.SnapshotAt, g.CreatedAt), func(ctx context.Context, due time.Time) error {
			return j.runCompact(ctx, due, j.opts.Keep)
		})
	})
	return nil
}

func (j *Jobs) every(ctx context.Context, name string, schedule cron.Schedule, last consent.Time, job func(context.Context, time.Time) error) {
	due := schedule.Next(last.Std())
	for start := due; wait.For(ctx, time.Until(start)); {
		err := j.opts.Leases.Await(ctx, lease, func(ctx context.Context) error { return job(ctx, due) })
		if ctx.Err() != nil {
			return
		}
		j.record(name, err)
		next := schedule.Next(time.Now())
		// Finding a break again would only repeat its entry.
		if start = time.Now().Add(retry); err == nil || errors.Is(err, errBroken) || next.Before(start) {
			due, start = next, next
		}
	}
}

// Now verifies and compacts at once. Given keep, it uses that for the stream.
func (j *Jobs) Now(ctx context.Context, keep *time.Duration) error {
	return j.opts.Leases.Await(ctx, lease, func(ctx context.Context) error {
		now := time.Now()
		err := j.runVerify(ctx, now)
		if j.record(verifying, err); err == nil {
			err = j.runCompact(ctx, now, *cmp.Or(keep, &j.opts.Keep))
			j.record(compacting, err)
		}
		return err
	})
}

var errBroken = errors.New("the chain is broken")

// runVerify checks this replica's own copy, as every replica must. The first to
// finish after a due time records the result for all.
func (j *Jobs) runVerify(ctx context.Context, due time.Time) error {
	l := j.opts.Ledger
	head, err := l.Verify(ctx, true)
	if ledger.IsBreak(err) {
		return fmt.Errorf("%w %w", errBroken, err)
	} else if err != nil {
		return err
	}
	j.opts.Log.Info().Uint64("entries", head.Seq).Msg("verified the chain")
	// Signing a checkpoint brings the Merkle tree up to date, so proofs stay quick.
	if _, err := l.History().Checkpoint(ctx); err != nil {
		return err
	}
	return l.Do(ctx, func(tx *consent.Tx) error {
		if tx.Global().VerifiedAt >= consent.At(due) {
			return nil
		}
		return tx.Append(&consent.Entry{Payload: consent.Payload{Type: consent.ChainVerified, Span: &consent.Span{FromSeq: 1, ToSeq: head.Seq, Head: head.Hash}}})
	})
}

// runCompact archives and trims, unless another replica has since the due time,
// and then frees this replica's own disk.
func (j *Jobs) runCompact(ctx context.Context, due time.Time, keep time.Duration) error {
	l := j.opts.Ledger
	if err := l.Do(ctx, func(*consent.Tx) error { return nil }); err != nil {
		return err
	}
	j.mu.Lock()
	_, again := j.failures[compacting]
	j.mu.Unlock()
	if j.global().SnapshotAt >= consent.At(due) && !again {
		return l.Tidy(ctx)
	}
	before := time.Now().AddDate(0, -archiveMonths, 0)
	if age := j.opts.Audit.ArchiveAfter; age > 0 {
		before = time.Now().Add(-age)
	}
	// An archive that is out of reach must not let the stream grow too.
	return errors.Join(l.Archive(ctx, before), l.Tidy(ctx), l.Trim(ctx, keep))
}

func (j *Jobs) record(name string, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err == nil {
		delete(j.failures, name)
		j.failing.WithLabelValues(name).Set(0)
		return
	}
	j.failures[name] = fmt.Sprintf("the daily %s has failed: %v", name, err)
	j.failing.WithLabelValues(name).Set(1)
	j.opts.Log.Error().Err(err).Msgf("the daily %s has failed", name)
}

// Repaired clears what the last verification found, after a reseed.
func (j *Jobs) Repaired() { j.record(verifying, nil) }

// Warnings returns the jobs whose last run failed, with the causes.
func (j *Jobs) Warnings() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Sorted(maps.Values(j.failures))
}
