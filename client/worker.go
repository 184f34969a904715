package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"
)

// A worker owns one connection of the pool.
type worker struct {
	path    string
	conn    net.Conn // nil until needed, and after any fault
	unwatch func() bool
	in      *bufio.Reader
	out     []byte
}

func (w *worker) run(ctx context.Context, calls <-chan *call) {
	defer w.hangUp()
	var batch []*call
	for {
		select {
		case first := <-calls:
			batch = gather(append(batch[:0], first), calls)
		case <-ctx.Done():
			return
		}
		reused := w.conn != nil
		left, err := w.exchange(ctx, batch)
		// An idle connection does not notice that the daemon has restarted.
		if err != nil && reused && !errors.Is(err, os.ErrDeadlineExceeded) {
			w.hangUp()
			left, err = w.exchange(ctx, left)
		}
		if err != nil {
			// Late replies on this connection would be taken for those of later checks.
			w.hangUp()
			for _, call := range left {
				for i := range call.verdicts {
					call.verdicts[i] = refuse(fmt.Errorf("consentd: %w", err))
				}
				close(call.done)
			}
		}
	}
}

// gather adds the calls that are already waiting.
func gather(batch []*call, calls <-chan *call) []*call {
	for checks := len(batch[0].verdicts); checks < maxPipeline; {
		select {
		case call := <-calls:
			batch = append(batch, call)
			checks += len(call.verdicts)
		default:
			return batch
		}
	}
	return batch
}

// exchange makes one round trip, and returns the calls that it left unanswered.
func (w *worker) exchange(ctx context.Context, batch []*call) ([]*call, error) {
	var deadline time.Time
	w.out = w.out[:0]
	for _, call := range batch {
		w.out = append(w.out, call.commands...)
		if call.deadline.After(deadline) {
			deadline = call.deadline
		}
	}
	if w.conn == nil {
		conn, err := (&net.Dialer{Deadline: deadline}).DialContext(ctx, "unix", w.path)
		if err != nil {
			return batch, err
		}
		w.conn, w.in = conn, bufio.NewReader(conn)
		w.unwatch = context.AfterFunc(ctx, func() { conn.Close() })
	}
	if err := w.conn.SetDeadline(deadline); err != nil {
		return batch, err
	}
	if _, err := w.conn.Write(w.out); err != nil {
		return batch, err
	}
	for n, call := range batch {
		// A retry must find the call as it was queued, so answers go to a copy.
		verdicts := make([]Verdict, len(call.verdicts))
		for i, v := range call.verdicts {
			if v.Err == nil {
				var err error
				if v, err = readVerdict(w.in); err != nil {
					return batch[n:], err
				}
			}
			verdicts[i] = v
		}
		call.verdicts = verdicts
		close(call.done)
	}
	return nil, nil
}

func (w *worker) hangUp() {
	if w.conn != nil {
		w.unwatch()
		w.conn.Close()
		w.conn = nil
	}
}
