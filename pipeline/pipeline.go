// Package pipeline consumes subscribers' messages. It asks the policy what each
// one means, hands the ledger those that ask for something, and acknowledges a
// delivery only once its effect is durable.
package pipeline

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/wait"
	"github.com/ghasi/consentd/ledger"
)

const (
	// batchSize MOs are handed to the ledger at once, and as many wait behind them.
	batchSize = 1024
	// pullBytes keeps a batch of huge events well under the 64 MiB at which a server
	// hangs up on a slow client.
	pullBytes = 8 << 20
	// commitGap is the least time from the start of one commit to the next. Each is
	// three syncs, and back to back they starve those of the MOs and the replies.
	commitGap = 4 * time.Millisecond
	// ackWait is how long the deliveries of a dead replica wait for another.
	// Delivering twice does no harm, so it can be short.
	ackWait = 5 * time.Second
	// heartbeat is the shortest that nats.go allows. On a busy machine it can skip a
	// pull request, and asks again only after two missed beats. That wait must stay
	// under the 2 s that a STOP may take.
	heartbeat = 500 * time.Millisecond
	// pause is the wait before something that failed is tried again.
	pause          = 250 * time.Millisecond
	requestTimeout = 5 * time.Second
)

// Options are what a Pipeline needs.
type Options struct {
	Bus     *bus.Bus
	Ledger  *ledger.Ledger
	Policy  *policy.Live
	Plan    *msisdn.Plan
	Log     zerolog.Logger
	Metrics prometheus.Registerer
}

// Pipeline is the consumer on one replica. All replicas share its deliveries.
type Pipeline struct {
	opts    Options
	letters deadletter.Box
	metrics metrics
	status  atomic.Pointer[Status]
}

// New returns a Pipeline that is ready to run.
func New(opts Options) *Pipeline {
	p := &Pipeline{opts: opts, letters: deadletter.Box{Bus: opts.Bus}}
	p.status.Store(&Status{Problem: "the MO consumer is starting"})
	p.metrics = newMetrics(opts.Metrics, p.Status)
	return p
}

// Run consumes until ctx ends, and then finishes the batch in hand.
func (p *Pipeline) Run(ctx context.Context) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() { p.releaseHeld(ctx) })
	for p.awaitLedger(ctx) {
		if err := p.consume(ctx); err != nil && ctx.Err() == nil {
			p.setProblem(err)
		}
		wait.For(ctx, pause)
	}
	return nil
}

// awaitLedger waits until the ledger is in step, and reports whether ctx lives.
// A replica that cannot commit takes no deliveries from those that can.
func (p *Pipeline) awaitLedger(ctx context.Context) bool {
	return p.opts.Ledger.Await(ctx, func(s ledger.Status) bool { return !s.Loading && s.Broken == nil && s.Outage == nil })
}

// consume runs until ctx ends, or the consumer or the ledger fails. What it
// leaves unacknowledged is delivered again, with no attempt used up.
func (p *Pipeline) consume(ctx context.Context) error {
	w, err := p.open(ctx)
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer fail(nil)
	watcher.Go(func() { fail(w.run(ctx)) })

	matched := make(chan *delivery, batchSize)
	consuming, err := w.consumer.Consume(func(m jetstream.Msg) {
		if d := p.sort(ctx, m); d != nil {
			select {
			case matched <- d:
			case <-ctx.Done():
				_ = m.Nak()
			}
		}
	}, jetstream.PullMaxMessagesWithBytesLimit(batchSize, pullBytes), jetstream.PullExpiry(ackWait), jetstream.PullHeartbeat(heartbeat))
	if err != nil {
		return bus.Explain(err)
	}
	defer func() {
		fail(nil)
		consuming.Drain()
		select {
		case <-consuming.Closed():
		case <-time.After(time.Second):
			consuming.Stop()
		}
		handBack(take(nil, matched))
	}()
	var began time.Time
	for {
		select {
		case first := <-matched:
			time.Sleep(commitGap - time.Since(began))
			began = time.Now()
			if err := p.commit(ctx, take([]*delivery{first}, matched)); err != nil {
				return err
			}
		case <-consuming.Closed():
			return errors.New("the server has ended the MO consumer")
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// take adds what is waiting to a batch.
func take(batch []*delivery, waiting chan *delivery) []*delivery {
	for range len(waiting) {
		batch = append(batch, <-waiting)
	}
	return batch
}

// handBack lets another replica, or this one's next run, have deliveries at once.
func handBack(deliveries []*delivery) {
	for _, d := range deliveries {
		_ = d.Nak() // or else the server waits for ackWait
	}
}

// open creates the streams and the durable consumer, if they are not there.
func (p *Pipeline) open(ctx context.Context) (*watch, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	b := p.opts.Bus
	// A best-effort event published to no stream would be lost.
	if _, err := bus.EventStreams()[0].Ensure(ctx, b.Public, b.Replicas()); err != nil {
		return nil, err
	}
	stream, err := bus.Inbound.Open(ctx, b.Public, b.Replicas())
	if err != nil {
		return nil, err
	}
	consumer, err := stream.CreateOrUpdateConsumer(ctx, jetstream.ConsumerConfig{
		Durable: bus.MOConsumer, FilterSubject: bus.SubjectMO, AckPolicy: jetstream.AckExplicitPolicy,
		AckWait: ackWait, MaxAckPending: 16 * batchSize,
		// The server counts deliveries, which crashes and outages would use up.
		MaxDeliver: -1,
	})
	if err != nil {
		return nil, fmt.Errorf("open the consumer %s: %w", bus.MOConsumer, bus.Explain(err))
	}
	w, err := p.newWatch(ctx, stream, consumer)
	if err == nil && b.Address() != "" && consumer.CachedInfo().NumAckPending > 0 {
		// No other replica can have these, so they need not wait out ackWait.
		_, err = stream.ResetConsumer(ctx, bus.MOConsumer)
	}
	return w, err
}
