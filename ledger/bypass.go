package ledger

import (
	"context"
	"errors"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wait"
)

const (
	// bypassQueue is how many emergency bypasses can wait to be audited.
	bypassQueue = 1 << 15
	// bypassBatch of them fit in a block with room to spare.
	bypassBatch = 500
)

// bypass is a check that passed the do-not-disturb list on the emergency lane.
type bypass struct {
	consent.Query
	reason consent.Reason
}

// queueBypass never waits. What finds the queue full is counted.
func (l *Ledger) queueBypass(b bypass) {
	select {
	case l.bypasses <- b:
	default:
		l.overflow.Add(1)
	}
}

func (b bypass) append(tx *consent.Tx) error {
	s, err := tx.Subscriber(tx.Hash(b.Number))
	if err != nil {
		return err
	}
	return tx.AppendAbout(s, b.Number, &consent.Entry{Payload: consent.Payload{
		Type: consent.DNDBypass, Tenant: b.Tenant, Scope: b.Scope, Reason: b.reason.String(),
	}})
}

// auditBypasses writes the queue to the log, and what is left of it when ctx ends.
func (l *Ledger) auditBypasses(ctx context.Context) {
	const retry, lastChance = time.Second, 3 * time.Second
	var waiting []Rule
	for ctx.Err() == nil {
		if len(waiting) > 0 {
			wait.For(ctx, retry)
		} else {
			select {
			case b := <-l.bypasses:
				waiting = append(waiting, b.append)
			case <-ctx.Done():
			}
		}
		waiting = l.writeBypasses(ctx, waiting)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastChance)
	defer cancel()
	if lost := len(l.writeBypasses(ctx, waiting)); lost > 0 {
		l.opts.Log.Error().Int("atLeast", lost+len(l.bypasses)).Msg("stopping with emergency bypasses that could not be audited")
	}
}

// writeBypasses empties the queue, and returns the rules that must be tried
// again. One whose outcome is unknown may be audited twice, but is never dropped.
func (l *Ledger) writeBypasses(ctx context.Context, rules []Rule) (failed []Rule) {
	for {
		for len(rules) < bypassBatch && len(l.bypasses) > 0 {
			rules = append(rules, (<-l.bypasses).append)
		}
		if len(rules) <= bypassBatch && l.overflow.Load() > 0 {
			count := l.overflow.Swap(0)
			rules = append(rules, func(tx *consent.Tx) error {
				return tx.Append(&consent.Entry{Payload: consent.Payload{Type: consent.DNDBypassOverflow, Count: count}})
			})
		}
		for i, err := range l.DoAll(ctx, rules) {
			if errors.Is(err, ErrUnavailable) {
				failed = append(failed, rules[i])
			} else if err != nil {
				l.overflow.Add(1)
			}
		}
		if len(rules) == 0 || len(failed) > 0 {
			return failed
		}
		rules = nil
	}
}
