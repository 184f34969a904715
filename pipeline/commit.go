package pipeline

import (
	"context"
	"errors"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/ledger"
)

const (
	// maxAttempts counts only failures of the MO itself, and never an outage.
	maxAttempts = 3
	// commitTimeout is longer than the ledger keeps trying.
	commitTimeout = 15 * time.Second
	// stopGrace is how long a daemon that is stopping waits for the batch in hand.
	stopGrace = 3 * time.Second
)

// commit settles each delivery of a batch, unless the ledger is unavailable.
func (p *Pipeline) commit(ctx context.Context, batch []*delivery) error {
	finishing, cancel := context.WithTimeout(context.WithoutCancel(ctx), commitTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(stopGrace, cancel) })()
	for len(batch) > 0 {
		rules := make([]ledger.Rule, len(batch))
		for i, d := range batch {
			rules[i] = func(tx *consent.Tx) (err error) { d.outcome, err = tx.Receive(d.mo); return err }
		}
		var again []*delivery
		var outage error
		for i, err := range p.opts.Ledger.DoAll(finishing, rules) {
			switch d := batch[i]; {
			case errors.Is(err, ledger.ErrUnavailable):
				again, outage = append(again, d), err
			case err == nil && d.outcome != consent.Unfinished:
				p.metrics.handled(d)
				_ = d.Ack() // or else it comes again, as a repeat
			case err == nil:
				again = append(again, d)
			case d.attempts+1 < maxAttempts:
				d.attempts++
				again = append(again, d)
			default:
				d.attempts++
				p.bury(finishing, d, deadletter.Failed, err)
			}
		}
		if outage != nil {
			handBack(again)
			return outage
		}
		batch = again
	}
	return nil
}
