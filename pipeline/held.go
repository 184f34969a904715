package pipeline

import (
	"context"
	"errors"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/wait"
	"github.com/ghasi/consentd/ledger"
)

// releaseHeld applies the messages that are held for a sender, as soon as that
// sender is registered. Every replica tries; the ledger lets one succeed.
func (p *Pipeline) releaseHeld(ctx context.Context) {
	// Nothing new can be released until one of these changes.
	type state struct {
		rules *policy.Policy
		seq   uint64
	}
	var done state
	for p.awaitLedger(ctx) {
		status, _ := p.opts.Ledger.Status()
		now := state{p.opts.Policy.Get(), status.Head.Seq}
		if now != done && status.Global.HeldStops+status.Global.HeldStarts > 0 {
			if err := p.release(ctx, now.rules); err == nil {
				done = now
			} else if !errors.Is(err, ledger.ErrUnavailable) {
				done = now
				p.opts.Log.Error().Err(err).Msg("cannot apply the STOPs that are held for a sender")
			}
		}
		wait.For(ctx, pause)
	}
}

func (p *Pipeline) release(ctx context.Context, rules *policy.Policy) error {
	var senders []string
	if err := p.opts.Ledger.View(func(tx *consent.Tx) (err error) { senders, err = tx.HeldSenders(); return err }); err != nil {
		return err
	}
	var failures error
	for _, id := range senders {
		if to := rules.Sender(id); to.Tenant != nil {
			failures = errors.Join(failures, p.releaseFor(ctx, rules, to))
		}
	}
	return failures
}

func (p *Pipeline) releaseFor(ctx context.Context, rules *policy.Policy, to policy.Sender) error {
	for {
		var held []consent.Payload
		err := p.opts.Ledger.View(func(tx *consent.Tx) (err error) { held, err = tx.HeldFor(to.ID, batchSize); return err })
		if err != nil || len(held) == 0 {
			return err
		}
		batch := make([]ledger.Rule, len(held))
		for i, h := range held {
			mo := consent.MO{Message: *h.Message}
			rules.Address(&mo, to)
			batch[i] = func(tx *consent.Tx) error { _, err := tx.Release(h, mo); return err }
		}
		if err := errors.Join(p.opts.Ledger.DoAll(ctx, batch)...); err != nil {
			return err
		}
		p.opts.Log.Info().Str("sender", to.ID).Int("count", len(held)).Msg("applied messages that were held for a sender")
	}
}
