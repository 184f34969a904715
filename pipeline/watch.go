package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/wait"
)

const (
	watchInterval = time.Second
	// While it is behind, the consumer is watched closely, to be ready promptly.
	behindInterval = 50 * time.Millisecond
	markKey        = "mo"
)

// Status is the consumer's condition, across all replicas.
type Status struct {
	// Problem says why this replica is not consuming, or has yet to work off what
	// was waiting when it connected.
	Problem string `json:"problem,omitempty"`
	// Waiting counts the MOs that are not settled, and LagSeconds the oldest's age.
	Waiting    uint64  `json:"waiting"`
	LagSeconds float64 `json:"lagSeconds"`
	// Dropped counts the MOs that the stream has ever removed unread.
	Dropped     uint64 `json:"dropped"`
	DeadLetters uint64 `json:"deadLetters"`

	seen time.Time
}

// Status returns the condition as of about a second ago.
func (p *Pipeline) Status() Status { return *p.status.Load() }

func (p *Pipeline) setProblem(err error) {
	s := p.Status()
	if s.Problem != err.Error() {
		s.Problem = err.Error()
		p.status.Store(&s)
		p.opts.Log.Warn().Err(err).Msg("MOs are waiting: the consumer is paused")
	}
}

// mark is how far the consumer had come. It is kept in NATS, so that what ages
// out of the stream while every replica is down is noticed too.
type mark struct {
	// Nothing up to Stream was still to be delivered, after Deliveries deliveries.
	Stream     uint64 `json:"stream"`
	Deliveries uint64 `json:"deliveries"`
	Dropped    uint64 `json:"dropped"`
}

// next returns the mark after a new look. The server moves a consumer past
// removed messages in silence, so a drop shows only as sequences that have left
// the stream without as many deliveries having been made.
func (m mark) next(stream jetstream.StreamState, c *jetstream.ConsumerInfo) mark {
	next := mark{Stream: c.Delivered.Stream, Deliveries: c.Delivered.Consumer, Dropped: m.Dropped}
	if c.NumPending == 0 {
		next.Stream = max(next.Stream, stream.LastSeq)
	}
	gone := max(stream.FirstSeq, 1) - 1
	next.Stream = max(next.Stream, gone)
	if delivered := next.Deliveries - m.Deliveries; next.Deliveries >= m.Deliveries && gone > m.Stream+delivered {
		next.Dropped += gone - m.Stream - delivered
	}
	return next
}

// watch follows the consumer's progress. One goroutine uses it.
type watch struct {
	*Pipeline
	stream   jetstream.Stream
	consumer jetstream.Consumer
	places   jetstream.KeyValue
	// connection is the one that it began on, and backlog the stream's end then.
	connection, backlog uint64
}

func (p *Pipeline) newWatch(ctx context.Context, stream jetstream.Stream, consumer jetstream.Consumer) (*watch, error) {
	places, err := p.opts.Bus.Places(ctx)
	if err != nil {
		return nil, err
	}
	w := &watch{
		Pipeline: p, stream: stream, consumer: consumer, places: places,
		connection: p.opts.Bus.Public.Conn().Stats().Reconnects, backlog: stream.CachedInfo().State.LastSeq,
	}
	return w, w.look(ctx)
}

// run returns when the consumer should be opened afresh.
func (w *watch) run(ctx context.Context) error {
	for interval := behindInterval; wait.For(ctx, interval); {
		if w.opts.Bus.Public.Conn().Stats().Reconnects != w.connection {
			return errors.New("the connection to NATS was lost")
		}
		if err := w.look(ctx); err != nil {
			return fmt.Errorf("the MO consumer does not answer: %w", bus.Explain(err))
		}
		if w.backlog == 0 {
			interval = watchInterval
		}
	}
	return ctx.Err()
}

func (w *watch) look(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	// The mark is read first and the consumer last, so every error in timing
	// counts too many deliveries, and none raises a false alarm.
	old, revision, err := w.loadMark(ctx)
	if err != nil {
		return err
	}
	stream, err := w.stream.Info(ctx)
	if err != nil {
		return err
	}
	consumer, err := w.stream.Consumer(ctx, bus.MOConsumer)
	if err != nil {
		return err
	}
	c := consumer.CachedInfo()
	s := Status{Waiting: c.NumPending + uint64(c.NumAckPending), seen: time.Now()}
	if s.Dropped, err = w.countDropped(ctx, old, revision, stream, c); err != nil {
		return err
	}
	if s.Waiting > 0 {
		if oldest, err := w.stream.GetMsg(ctx, c.AckFloor.Stream+1, jetstream.WithGetMsgSubject(bus.SubjectMO)); err == nil {
			s.LagSeconds = max(0, time.Since(oldest.Time).Seconds())
		}
	}
	if w.backlog == 0 || s.Waiting == 0 || c.AckFloor.Stream >= w.backlog {
		w.backlog = 0
	} else {
		s.Problem = "the MOs that were waiting are not all handled yet"
	}
	if s.DeadLetters, err = w.letters.Count(ctx); err != nil {
		return err
	}
	w.status.Store(&s)
	return nil
}

func (w *watch) loadMark(ctx context.Context) (m mark, revision uint64, err error) {
	entry, err := w.places.Get(ctx, markKey)
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		return m, 0, nil
	} else if err != nil {
		return m, 0, err
	}
	err = json.Unmarshal(entry.Value(), &m)
	return m, entry.Revision(), err
}

func (w *watch) countDropped(ctx context.Context, old mark, revision uint64, stream *jetstream.StreamInfo, c *jetstream.ConsumerInfo) (uint64, error) {
	next := old.next(stream.State, c)
	// What went before the first look was never ours to read. And where other
	// subjects leave a shared stream as they are consumed, gaps mean nothing.
	shared := len(stream.Config.Subjects) != 1 || stream.Config.Subjects[0] != bus.SubjectMO
	if revision == 0 || shared && stream.Config.Retention != jetstream.LimitsPolicy {
		next.Dropped = old.Dropped
	}
	if next == old && revision != 0 {
		return old.Dropped, nil
	}
	value, err := json.Marshal(next)
	if err != nil {
		return 0, err
	}
	if _, err := w.places.Update(ctx, markKey, value, revision); bus.WrongSequence(err) {
		return old.Dropped, nil // another replica has just looked
	} else if err != nil {
		return 0, err
	}
	if n := next.Dropped - old.Dropped; n > 0 {
		w.opts.Log.Error().Uint64("count", n).Msg("the stream dropped MOs before they were read: STOPs may be lost; raise its limits, and have the router send them again")
	}
	return next.Dropped, nil
}
