package webhook

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/relay"
)

const (
	// saveInterval bounds what is sent again after a crash.
	saveInterval = time.Second
	// idleSave is how often a place is saved that has only passed other tenants' entries.
	idleSave = time.Minute
	// readInterval keeps a busy log from waking every endpoint for every block.
	readInterval = 50 * time.Millisecond
	// stride entries are read at a time, so that answers are not left waiting.
	stride = 5000
)

// errYield ends a feed on a replica that cannot vouch for its log, or whose log has been repaired.
var errYield = errors.New("the feed must be opened again")

// feed leads from the log to an endpoint. Each endpoint has one for imported rows
// and one for the rest, so that a revocation never waits behind an import.
type feed struct {
	*endpoint
	imports bool
	// report is nil unless this replica runs the feed.
	report atomic.Pointer[Status]
}

// run is a feed on the replica that holds its lease. One goroutine uses it.
type run struct {
	*feed
	queue *queue
	mark  *relay.Mark
	// passed is the last entry read, and head the last that there is.
	passed, head uint64
	// unrestored are the saved place's messages, until this replica has their entries.
	unrestored []relay.Unfinished
	changed    bool
	savedAt    time.Time
	cause      string

	attempts sync.WaitGroup
	results  chan result
}

type result struct {
	lane *lane
	answer
	err error
}

func (f *feed) wants(e *consent.Entry) bool {
	kind := typeOf(e)
	return e.Tenant == f.tenant && kind != "" && (len(f.Events) == 0 || slices.Contains(f.Events, kind)) && imported(e) == f.imports
}

// follow delivers until ctx ends, or another replica should.
func (f *feed) follow(ctx context.Context, key string) error {
	if status, _ := f.Ledger.Status(); status.Loading || status.Broken != nil {
		return nil
	}
	mark, err := relay.OpenMark(ctx, f.Bus, f.Ledger, key, f.since)
	if err != nil {
		return err
	}
	r := &run{feed: f, queue: newQueue(f.Concurrency, f.GiveUpAfter), mark: mark, savedAt: time.Now(), results: make(chan result, f.Concurrency)}
	r.passed, r.unrestored = mark.Place()
	f.report.Store(&Status{})
	defer f.report.Store(nil)

	sending, stop := context.WithCancel(ctx)
	err = r.deliver(sending)
	stop()
	r.attempts.Wait()
	for len(r.results) > 0 {
		if done := <-r.results; done.outcome == accepted {
			r.settle(done)
		}
	}
	if errors.Is(err, errYield) || ctx.Err() != nil {
		return r.save(context.WithoutCancel(ctx))
	}
	return err
}

func (r *run) deliver(ctx context.Context) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for readAt := (time.Time{}); ; {
		status, news := r.Ledger.Status()
		if status.Loading || status.Broken != nil || r.mark.Outdated(status.Global) {
			return errYield
		}
		r.head = status.Head.Seq
		now := time.Now()
		wake := now.Add(idleSave)
		sooner := func(at time.Time) {
			if !at.IsZero() && at.Before(wake) {
				wake = at
			}
		}
		if err := r.restore(); err != nil {
			return err
		}
		// Reading costs a whole block, so it waits for some room, unless there will be no more.
		if room := r.queue.room(); r.passed < r.head && (room >= window/2 || room > 0 && r.queue.busy == 0) {
			if !now.Before(readAt) {
				if err := r.read(); err != nil {
					return err
				}
				if r.passed >= r.head {
					readAt = now.Add(readInterval)
				}
			}
			if r.passed < r.head {
				news, wake = nil, readAt
			}
		} else if r.passed < r.head {
			news = nil
		}
		l, again := r.queue.take(now)
		for ; l != nil; l, again = r.queue.take(now) {
			r.send(ctx, l)
		}
		sooner(again)
		if seq, _ := r.mark.Place(); r.changed && now.Sub(r.savedAt) >= saveInterval || seq != r.passed && now.Sub(r.savedAt) >= idleSave {
			if err := r.save(ctx); err != nil {
				return err
			}
		} else if r.changed {
			sooner(r.savedAt.Add(saveInterval))
		}
		timer.Reset(time.Until(wake))
		select {
		case done := <-r.results:
			if done.err != nil {
				return done.err
			}
			if (ctx.Err() == nil || done.outcome == accepted) && r.settle(done) {
				r.send(ctx, done.lane)
			}
		case <-news:
		case <-timer.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// restore queues what the last holder left unsent, once this replica has come as far.
func (r *run) restore() error {
	for ; len(r.unrestored) > 0 && r.head >= r.passed; r.unrestored = r.unrestored[1:] {
		e, err := r.Ledger.History().Entry(r.unrestored[0].Seq)
		if err != nil {
			return err
		}
		if r.changed = true; r.wants(e) {
			r.queue.add(e, r.unrestored[0].Since)
		}
	}
	return nil
}

func (r *run) read() error {
	end := r.passed + stride
	last, err := r.Ledger.History().Read(r.passed+1, entryTypes(), func(e *consent.Entry) bool {
		if r.wants(e) {
			r.queue.add(e, 0)
			r.changed = true
		}
		return r.queue.room() > 0 && e.Seq < end
	})
	if err == nil {
		r.passed = last
	}
	return err
}

func (r *run) send(ctx context.Context, l *lane) {
	e := l.message().Entry
	r.attempts.Go(func() {
		var body []byte
		done := result{lane: l, answer: answer{outcome: moot}}
		done.err = r.Ledger.View(func(tx *consent.Tx) (err error) {
			body, err = render(tx, e, r.IncludeNumber)
			return err
		})
		if body != nil {
			done.answer = r.client.post(ctx, idOf(e), body)
		}
		r.results <- done
	})
}

// settle reports whether the lane has another message to send at once.
func (r *run) settle(done result) bool {
	m, wasDown := done.lane.message(), r.queue.failures >= trouble
	givenUp, again := r.queue.settle(done.lane, done.answer, time.Now())
	r.changed = true
	if done.outcome != moot {
		r.counters.attempts.WithLabelValues(r.tenant.String(), r.Name, string(done.outcome)).Inc()
	}
	if done.cause != "" {
		r.cause = done.cause
	}
	switch down := r.queue.failures >= trouble; {
	case givenUp:
		r.counters.givenUp.WithLabelValues(r.tenant.String(), r.Name).Inc()
		r.log.Error().Uint64("auditSeq", m.Seq).Str("webhookId", idOf(m.Entry)).Str("cause", done.cause).Msg("a webhook has been refused for too long, and is given up")
	case down && !wasDown:
		r.log.Warn().Str("cause", done.cause).Msg("a webhook endpoint is failing, and will be tried again")
	case wasDown && !down:
		r.log.Info().Msg("a webhook endpoint accepts messages again")
	}
	return again
}

// save keeps the place, and tells the status of it.
func (r *run) save(ctx context.Context) error {
	unsent, open := r.queue.unsent(), slices.Clone(r.unrestored)
	for _, m := range unsent {
		open = append(open, relay.Unfinished{Seq: m.Seq, Since: m.refusedAt})
	}
	report := &Status{Waiting: len(unsent), Refused: r.queue.refused}
	if len(unsent) > 0 {
		report.OldestAt, report.More = unsent[0].At, r.queue.room() < window/2 && r.passed < r.head
	}
	if len(unsent) > 0 && (r.queue.failures > 0 || r.queue.refused > 0) {
		report.Error = r.cause
	}
	r.report.Store(report)
	r.changed, r.savedAt = false, time.Now()
	if seq, saved := r.mark.Place(); seq == r.passed && slices.Equal(open, saved) {
		return nil
	}
	return r.mark.Save(ctx, r.passed, open)
}
