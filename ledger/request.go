package ledger

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/ghasi/consentd/internal/consent"
)

// Rule reads the state and appends entries. It may be run several times, of
// which the last counts, so it must set its results afresh each time. If it
// fails, what it appended is dropped. It holds up every other write, and so must
// be quick; its entries may take up to 400 KiB.
type Rule func(*consent.Tx) error

// call is one caller, waiting for its requests.
type call struct {
	done chan struct{}

	// mu guards the rest. It is held while a rule runs, so that none runs after
	// its caller has left.
	mu      sync.Mutex
	errs    []error
	waiting int
	left    bool
}

// request is one rule of a call.
type request struct {
	*call
	n    int
	rule Rule
	// err is the result of the last run. Only the sequencer uses it.
	err error
	// spoiled is set if that run left entries that cannot be committed.
	spoiled bool
}

var (
	errLeft    = errors.New("the caller has left")
	errStopped = fmt.Errorf("%w: the daemon is stopping", ErrUnavailable)
)

// Do runs a rule against the latest state of the whole log. When it returns nil
// the rule's entries are durable, and this replica's veto reflects them. A rule
// that appends nothing is a way to catch up.
func (l *Ledger) Do(ctx context.Context, rule Rule) error {
	return l.DoAll(ctx, []Rule{rule})[0]
}

// DoAll runs rules in order, each as Do would, and returns the error of each.
func (l *Ledger) DoAll(ctx context.Context, rules []Rule) []error {
	if len(rules) == 0 {
		return nil
	}
	c := &call{done: make(chan struct{}), errs: make([]error, len(rules)), waiting: len(rules)}
	requests := make([]request, len(rules))
	for i, rule := range rules {
		requests[i], c.errs[i] = request{call: c, n: i, rule: rule}, errLeft
	}
	cause := errStopped
	if l.enqueue(requests) {
		select {
		case <-c.done:
			return c.errs
		case <-ctx.Done():
			cause = fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.left = true
	for i, err := range c.errs {
		if errors.Is(err, errLeft) {
			c.errs[i] = cause
		}
	}
	return c.errs
}

func (l *Ledger) enqueue(requests []request) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return false
	}
	for i := range requests {
		l.queue = append(l.queue, &requests[i])
	}
	signal(l.wake)
	return true
}

// gather takes everything that is waiting.
func (l *Ledger) gather() (requests []*request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	select {
	case <-l.wake: // of these same requests
	default:
	}
	requests, l.queue = l.queue, nil
	return requests
}

// stop refuses what is waiting, and all that comes later.
func (l *Ledger) stop() {
	l.mu.Lock()
	l.stopped = true
	l.mu.Unlock()
	finish(l.gather(), errStopped)
}

// run runs the rule. A panic fails this request alone.
func (r *request) run(tx *consent.Tx) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.left {
		return errLeft
	}
	defer func() {
		if p := recover(); p != nil {
			err, r.spoiled = fmt.Errorf("a rule panicked: %v", p), true
		}
	}()
	return r.rule(tx)
}

// finish gives each request its own result, or else failure.
func finish(requests []*request, failure error) {
	for _, r := range requests {
		r.mu.Lock()
		if !r.left {
			if r.errs[r.n] = r.err; failure != nil {
				r.errs[r.n] = failure
			}
		}
		if r.waiting--; r.waiting == 0 {
			close(r.done)
		}
		r.mu.Unlock()
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
