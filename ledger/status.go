package ledger

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
)

// Status is the condition of a replica at one moment.
type Status struct {
	// Head is the last entry applied, and Global the state as of it.
	Head   block.Head
	Global consent.Global
	// Loading is set until the replica has first caught up with the log.
	Loading bool
	// Behind is how many blocks it knows of and has yet to apply.
	Behind uint64
	// ConfirmedAt is when it last knew that it had the whole log.
	ConfirmedAt time.Time
	// Broken is why the log cannot be trusted, for as long as it cannot.
	Broken error
	// Outage is why the log cannot be reached, for as long as it cannot.
	Outage error
}

// Status returns the replica's condition, and a channel that is closed when it
// next changes, as it does with every block.
func (l *Ledger) Status() (Status, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.status, l.changed
}

// Await waits until the replica's condition is as wanted, and reports whether ctx lives.
func (l *Ledger) Await(ctx context.Context, wanted func(Status) bool) bool {
	for ctx.Err() == nil {
		status, changed := l.Status()
		if wanted(status) {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return false
}

// Ready returns why this replica should not be asked for verdicts, or nil.
func (l *Ledger) Ready() error {
	// A replica that follows busy peers is nearly always a few blocks behind.
	const tolerated = 64
	s, _ := l.Status()
	switch age := time.Since(s.ConfirmedAt); {
	case s.Broken != nil:
		return fmt.Errorf("the chain is broken: %w", s.Broken)
	case s.Loading:
		return errors.Join(errors.New("the ledger is loading"), s.Outage)
	case age > l.opts.MaxStaleness:
		return errors.Join(fmt.Errorf("the ledger was last known to be current %s ago", age.Round(time.Second)), s.Outage)
	case s.Behind > tolerated:
		return fmt.Errorf("the replica is %d blocks behind the log", s.Behind)
	case l.opts.NeedDND && !s.Global.DND.Present:
		return errors.New("there is no do-not-disturb list yet")
	}
	return nil
}

// update changes the status, and with it how long the veto may say yes.
func (l *Ledger) update(change func(*Status)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.status)
	var until time.Duration
	if s := l.status; !s.Loading && s.Broken == nil {
		until = s.ConfirmedAt.Sub(l.opened) + l.opts.MaxStaleness
	}
	l.loaded.Store(!l.status.Loading)
	l.trustedUntil.Store(int64(until))
	close(l.changed)
	l.changed = make(chan struct{})
}
