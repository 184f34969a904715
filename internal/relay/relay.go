// Package relay publishes replies and events from the log, which is the only
// outbox. A stream that consentd owns gets each message exactly once; any other
// gets it at least once, with the same Nats-Msg-Id.
package relay

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/ledger"
)

const (
	// batchSize is within the 1,000 messages that NATS allows an atomic batch.
	batchSize = 1000
	// saveInterval bounds how much another team's stream is sent again after a crash.
	saveInterval   = time.Second
	requestTimeout = 5 * time.Second
	// unfitPatience is how long a replica that lacks part of the log keeps a route
	// for which it has nothing. Another may have replies that are waiting.
	unfitPatience = 2 * time.Second
)

// Route leads from the log to the subjects of one stream.
type Route struct {
	Stream  bus.Stream
	Private bool
	// Linger is how long the route may wait for more to send, when it has little.
	Linger time.Duration
	// Render is given the entries of these Types, and returns a message with a
	// Nats-Msg-Id, or nil.
	Types  []consent.Type
	Render func(*consent.Entry) (*nats.Msg, error)
}

// Options are what a Relay needs.
type Options struct {
	Ledger *ledger.Ledger
	Bus    *bus.Bus
	Leases *bus.Leases
	Routes []Route
	// Key marks messages as the relay's own.
	Key     []byte
	Metrics prometheus.Registerer
}

// Relay runs each route on one replica at a time. Routes do not wait for each
// other, so a full stream of events never holds up a reply.
type Relay struct {
	opts      Options
	published *prometheus.CounterVec
	lag       *prometheus.GaugeVec
	// passed has the place of each route while this replica runs it, and else zero.
	passed map[string]*atomic.Uint64
	// draining is closed when routes should stop as soon as they have caught up.
	draining chan struct{}
}

// New returns a Relay that is ready to run.
func New(opts Options) *Relay {
	with, labels := promauto.With(opts.Metrics), []string{"stream"}
	passed := map[string]*atomic.Uint64{}
	for _, route := range opts.Routes {
		passed[route.Stream.Name] = new(atomic.Uint64)
	}
	return &Relay{
		opts: opts, passed: passed, draining: make(chan struct{}),
		published: with.NewCounterVec(prometheus.CounterOpts{Name: "consent_relay_published_total", Help: "Replies and events published."}, labels),
		lag:       with.NewGaugeVec(prometheus.GaugeOpts{Name: "consent_relay_lag_entries", Help: "Entries that the relay has yet to pass, on the replica that runs it."}, labels),
	}
}

// Run relays until ctx ends, and then for a moment more, to send what is left.
func (r *Relay) Run(ctx context.Context) error {
	const grace = 5 * time.Second
	working, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	var routes sync.WaitGroup
	for _, route := range r.opts.Routes {
		routes.Go(func() {
			r.opts.Leases.Hold(ctx, "relay."+route.Stream.Name, func(held context.Context) error {
				// The job outlives ctx, to drain, but not a lost lease.
				job, cancel := context.WithCancel(working)
				defer cancel()
				defer context.AfterFunc(held, func() {
					if ctx.Err() == nil {
						cancel()
					}
				})()
				return r.follow(job, route)
			})
		})
	}
	<-ctx.Done()
	close(r.draining)
	defer time.AfterFunc(grace, stop).Stop()
	routes.Wait()
	return nil
}

// Passed returns the last entry that a stream's route is known to have passed.
func (r *Relay) Passed(ctx context.Context, stream bus.Stream) (uint64, error) {
	if here := r.passed[stream.Name].Load(); here > 0 {
		return here, nil
	}
	kv, err := r.opts.Bus.Places(ctx)
	if err != nil {
		return 0, err
	}
	p := bookmark{kv: kv, key: "relay." + stream.Name}
	err = p.load(ctx)
	return p.Seq, err
}

func (r *Relay) follow(ctx context.Context, route Route) error {
	c, err := r.open(ctx, route)
	if err != nil {
		return err
	}
	name := route.Stream.Name
	lag, published := r.lag.WithLabelValues(name), r.published.WithLabelValues(name)
	defer r.lag.DeleteLabelValues(name)
	defer r.passed[name].Store(0)
	for draining, fitAt := false, time.Now(); ; {
		status, changed := r.opts.Ledger.Status()
		var unfit <-chan time.Time
		if status.Loading || status.Broken != nil {
			unfit = time.After(unfitPatience - time.Since(fitAt))
		} else {
			fitAt = time.Now()
		}
		r.passed[name].Store(c.mark.Seq)
		lag.Set(float64(max(status.Head.Seq, c.mark.Seq) - c.mark.Seq))
		if err := c.rewind(ctx, status.Global); err != nil {
			return err
		}
		behind := c.mark.Seq < status.Head.Seq
		if behind {
			n, err := c.advance(ctx, r.opts.Ledger, status.Head.Seq)
			if err != nil {
				return err
			}
			if published.Add(float64(n)); n > 0 && n < batchSize && route.Linger > 0 {
				select {
				case <-time.After(route.Linger):
				case <-r.draining:
				}
			}
		}
		if err := c.mark.saveIfDue(ctx, draining && !behind); err != nil {
			return err
		}
		if behind {
			continue
		}
		if draining {
			return nil
		}
		select {
		case <-changed:
		case <-c.mark.due():
		case <-unfit:
			return c.mark.saveIfDue(ctx, true)
		case <-r.draining:
			draining = true
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
