// Package webhook tells tenants of changes to their own records, from the log, as
// Standard Webhooks. Each message arrives at least once. docs/webhooks.md is its manual.
package webhook

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/ledger"
)

// Target is an endpoint's settings, checked.
type Target struct {
	config.Webhook
	tenant consent.TenantID
	client *client
}

// Targets returns the endpoints of a loaded configuration, and so completes their check.
func Targets(tenants []config.Tenant) (targets []Target, err error) {
	for i, t := range tenants {
		for j, w := range t.Webhooks {
			target := Target{Webhook: w}
			if target.tenant, err = consent.ParseTenant([]byte(t.ID)); err != nil {
				return nil, err
			}
			if target.client, err = newClient(w); err != nil {
				return nil, fmt.Errorf("tenants[%d].webhooks[%d].%w", i, j, err)
			}
			for _, kind := range w.Events {
				if !slices.Contains(messageTypes(), kind) {
					return nil, fmt.Errorf("tenants[%d].webhooks[%d].events: %.40q is not one of %s", i, j, kind, strings.Join(messageTypes(), ", "))
				}
			}
			targets = append(targets, target)
		}
	}
	return targets, nil
}

func (t Target) key() string { return "webhook." + t.tenant.String() + "." + t.Name }

func (t Target) same(other Target) bool {
	return reflect.DeepEqual(t.Webhook, other.Webhook) &&
		t.client.transport.TLSClientConfig.RootCAs.Equal(other.client.transport.TLSClientConfig.RootCAs)
}

// Options are what a Sender needs.
type Options struct {
	Ledger  *ledger.Ledger
	Bus     *bus.Bus
	Leases  *bus.Leases
	Log     zerolog.Logger
	Metrics prometheus.Registerer
}

// Sender runs each endpoint on one replica at a time. Endpoints share no queue,
// connection or goroutine, so a slow one delays no other. It is safe for concurrent use.
type Sender struct {
	Options
	counters counters
	// reconfigured tells Run to look at endpoints.
	reconfigured chan struct{}

	mu sync.Mutex // guards endpoints, which is replaced and never changed
	// endpoints are in the configuration's order.
	endpoints []*endpoint
}

type endpoint struct {
	*Sender
	Target
	// since is where the endpoint begins, if it has no place yet.
	since time.Time
	log   zerolog.Logger
	feeds []*feed
}

// New returns a Sender with no endpoints.
func New(opts Options) *Sender {
	s := &Sender{Options: opts, counters: newCounters(opts.Metrics), reconfigured: make(chan struct{}, 1)}
	opts.Metrics.MustRegister(backlog{s})
	return s
}

// Configure replaces the endpoints. One whose settings are the same is not disturbed.
func (s *Sender) Configure(targets []Target) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := map[string]*endpoint{}
	for _, e := range s.endpoints {
		before[e.key()] = e
	}
	s.endpoints = make([]*endpoint, len(targets))
	for i, t := range targets {
		old, since := before[t.key()], time.Now()
		if old != nil && old.same(t) {
			s.endpoints[i] = old
			continue
		} else if old != nil {
			since = old.since
		}
		e := &endpoint{Sender: s, Target: t, since: since, log: s.Log.With().Stringer("tenantId", t.tenant).Str("endpoint", t.Name).Logger()}
		if e.feeds = []*feed{{endpoint: e}}; !t.SkipImports {
			e.feeds = append(e.feeds, &feed{endpoint: e, imports: true})
		}
		s.endpoints[i] = e
		s.counters.givenUp.WithLabelValues(t.tenant.String(), t.Name) // an alert needs the zero, to see the first increase
	}
	select {
	case s.reconfigured <- struct{}{}:
	default:
	}
}

func (s *Sender) configured() []*endpoint {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.endpoints
}

// Run delivers until ctx ends.
func (s *Sender) Run(ctx context.Context) error {
	var all sync.WaitGroup
	defer all.Wait()
	for running := map[*endpoint]context.CancelFunc{}; ; {
		next := map[*endpoint]context.CancelFunc{}
		for _, e := range s.configured() {
			if next[e] = running[e]; next[e] == nil {
				var working context.Context
				working, next[e] = context.WithCancel(ctx)
				// If it replaces another, the lease makes it wait for that to stop.
				all.Go(func() { e.run(working) })
			}
			delete(running, e)
		}
		for _, stop := range running {
			stop()
		}
		running = next
		select {
		case <-s.reconfigured:
		case <-ctx.Done():
			return nil
		}
	}
}

func (e *endpoint) run(ctx context.Context) {
	defer e.client.transport.CloseIdleConnections()
	var feeds sync.WaitGroup
	for _, f := range e.feeds {
		key := e.key()
		if f.imports {
			key += ".imports"
		}
		feeds.Go(func() {
			e.Leases.Hold(ctx, key, func(held context.Context) error { return f.follow(held, key) })
		})
	}
	feeds.Wait()
}

// Status is an endpoint's condition, as of the last second.
type Status struct {
	Tenant consent.TenantID `json:"tenantId"`
	Name   string           `json:"name"`
	// Here is set if this replica sends to it. Only then is the rest known.
	Here bool `json:"here"`
	// Waiting messages have been read from the log and not accepted, and Refused
	// of them have been refused. With More, others may wait in the log.
	Waiting  int          `json:"waiting"`
	Refused  int          `json:"refused"`
	More     bool         `json:"more"`
	OldestAt consent.Time `json:"oldestAt,omitzero"`
	Error    string       `json:"error,omitempty"`
}

// Delay returns how long the oldest message has waited.
func (s Status) Delay() time.Duration {
	if s.OldestAt == 0 {
		return 0
	}
	return time.Since(s.OldestAt.Std())
}

// Summary returns the condition in a few words.
func (s Status) Summary() string {
	switch {
	case !s.Here:
		return "not sent from this replica"
	case s.Waiting == 0:
		return "up to date"
	}
	text := fmt.Sprint(s.Waiting)
	if s.More {
		text += " or more"
	}
	text += fmt.Sprintf(" waiting, the oldest for %s", s.Delay().Round(time.Second))
	if s.Refused > 0 {
		text += fmt.Sprintf(", %d refused", s.Refused)
	}
	return strings.TrimSuffix(text+": "+s.Error, ": ")
}

// Status returns the condition of each endpoint.
func (s *Sender) Status() (all []Status) {
	for _, e := range s.configured() {
		sum := Status{Tenant: e.tenant, Name: e.Name}
		for _, f := range e.feeds {
			if r := f.report.Load(); r != nil {
				sum.Here, sum.More, sum.Error = true, sum.More || r.More, cmp.Or(sum.Error, r.Error)
				sum.Waiting, sum.Refused = sum.Waiting+r.Waiting, sum.Refused+r.Refused
				sum.OldestAt = min(cmp.Or(sum.OldestAt, r.OldestAt), cmp.Or(r.OldestAt, sum.OldestAt))
			}
		}
		all = append(all, sum)
	}
	return all
}
