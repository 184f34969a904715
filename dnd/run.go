package dnd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/consent"
)

// maxCause bounds the text of a failure, part of which a server may have chosen.
const maxCause = 1000

// run is one attempt, with what it has learnt so far.
type run struct {
	*Syncer
	Request
	cfg    config.DND
	facts  consent.DNDRun
	result Result
}

// runOnce makes a run under the lease, and accounts for it.
func (s *Syncer) runOnce(ctx context.Context, cfg config.DND, req Request) (Result, error) {
	s.running.Store(true)
	defer s.running.Store(false)
	defer s.cores.Job()()
	start, id := time.Now(), uuid.NewString()
	r := &run{
		Syncer: s, Request: req, cfg: cfg, result: Result{RunID: id, DryRun: req.DryRun},
		facts: consent.DNDRun{ID: id, StartedAt: consent.At(start), Trigger: req.Trigger, By: req.By},
	}
	cutOff := fmt.Errorf("the run was cut off after %s (dnd.timeout)", cfg.Timeout)
	timed, cancel := context.WithTimeoutCause(ctx, cfg.Timeout, cutOff)
	defer cancel()
	err := r.steps(timed)
	if cause := context.Cause(timed); err != nil && cause != nil && !errors.Is(err, cause) {
		err = fmt.Errorf("%w: %w", cause, err)
	}
	if !req.DryRun {
		err = r.account(ctx, err)
		s.metrics.duration.Set(time.Since(start).Seconds())
	}
	r.result.DurationMs = time.Since(start).Milliseconds()
	return r.result, err
}

// steps goes from the source to the ledger. Only its last line changes anything.
func (r *run) steps(ctx context.Context) error {
	keys, err := loadKeyring(r.cfg.Keyring, r.cfg.Fingerprints, time.Now())
	if err != nil {
		return err
	}
	r.result.Warnings = keys.warnings(time.Now())
	list, sig, err := fetchVerified(ctx, r.cfg, keys, r.Progress)
	if err != nil {
		return err
	}
	defer list.file.Close()
	r.result.Signer, r.result.SignedAt = cmp.Or(sig.key.Primary, sig.key.Fingerprint), sig.at
	r.facts.SignatureValid, r.facts.Signer, r.facts.SignedAt = true, r.result.Signer, consent.At(sig.at)
	r.facts.FileDigest = consent.Digest(list.digest.Sum(nil))

	inForce := r.ledger.DND()
	if err := checkOrder(sig.at, inForce.Run.SignedAt.Std()); err != nil {
		return err
	}
	hashes, tally, err := list.hashes(ctx, r.plan, r.ledger.Hash, r.Progress)
	r.result.Tally, r.facts.Rows, r.facts.BadRows = tally, tally.Rows, tally.BadRows
	if err != nil {
		return err
	}
	r.result.Added, r.result.Removed = r.ledger.DiffDND(hashes)
	r.result.Total = len(hashes)
	for _, err := range []error{tally.Check(), checkRemovals(r.result.Removed, inForce.Total)} {
		var refusal *Refusal
		if r.Force && errors.As(err, &refusal) {
			r.result.Overridden, r.facts.Forced = append(r.result.Overridden, *refusal), true
		} else if err != nil {
			return err
		}
	}
	if r.DryRun {
		return nil
	}
	r.Progress(Progress{Stage: "applying"})
	return r.ledger.ReplaceDND(ctx, r.facts, hashes)
}

// account puts a run's outcome in the audit log, the metrics and the daemon's log.
func (r *run) account(ctx context.Context, err error) error {
	for _, warning := range r.result.Warnings {
		r.log.Warn().Msg(warning)
	}
	if err != nil && ctx.Err() != nil {
		r.log.Info().Str("runId", r.facts.ID).Msg("the do-not-disturb sync was interrupted")
		return err
	}
	// The last entry may have been committed just as the run was cut off.
	if err == nil || r.catchUp(ctx) == nil && r.ledger.DND().Run.ID == r.facts.ID {
		r.result.Applied = true
		r.metrics.runs.WithLabelValues(outcomeApplied).Inc()
		r.log.Info().Str("runId", r.facts.ID).Str("trigger", r.facts.Trigger).Int("added", r.result.Added).Int("removed", r.result.Removed).
			Int("total", r.result.Total).Int("badRows", r.result.BadRows).Bool("forced", r.facts.Forced).Msg("the do-not-disturb list is in force")
		return nil
	}
	outcome, cause := outcomeFailed, fmt.Sprintf("%.*s", maxCause, err)
	if refusal := new(Refusal); errors.As(err, &refusal) {
		outcome, cause = outcomeRefused, refusal.Code+": "+cause
	}
	r.metrics.runs.WithLabelValues(outcome).Inc()
	r.log.Error().Str("runId", r.facts.ID).Str("trigger", r.facts.Trigger).Str("outcome", outcome).Str("cause", cause).
		Msg("the do-not-disturb list was not replaced")
	ctx, cancel := context.WithTimeout(ctx, ledgerPatience)
	defer cancel()
	if err := r.ledger.RejectDND(ctx, r.facts, cause); err != nil {
		r.log.Error().Err(err).Str("runId", r.facts.ID).Msg("cannot record the failed sync in the ledger")
	}
	return err
}
