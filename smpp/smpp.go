// Package smpp binds consentd to operators' SMSCs, as an SMPP 3.4 client.
//
// Everything that subscribers send becomes an event on sms.mo.inbound, and the
// SMSC is told of success only once that is durable. Replies queued for a link
// leave by that link. Each link is bound by the one replica that holds its lease.
package smpp

import (
	"context"
	"fmt"
	"sync"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/msisdn"
)

// Options is what the links need of the daemon.
type Options struct {
	// Public reaches sms.mo.inbound, and Private consentd's own streams.
	Public, Private jetstream.JetStream
	// Replicas gives the number of copies of a stream that the links create, which
	// is not known until NATS has been reached.
	Replicas func() int
	// Hold runs work whenever this replica holds the lease, cancels its context
	// when the lease is lost, and returns once ctx has ended.
	Hold func(ctx context.Context, lease string, work func(context.Context) error)
	// Audit records a reply that will never be sent. It is called until it
	// succeeds, and after a crash may be called again for the same reply.
	Audit func(context.Context, Failure) error

	Plan    *msisdn.Plan
	Log     zerolog.Logger
	Metrics prometheus.Registerer
}

// Failure is a reply that will never be sent.
type Failure struct {
	Link, MessageID string
	// To is zero if the queued reply cannot be read.
	To msisdn.Number
	// Cause is the SMSC's status, such as ESME_RINVDSTADR, or else EXPIRED,
	// UNANSWERED or INVALID.
	Cause string
}

// Links is every configured link.
type Links struct {
	links []*link
}

// New prepares the links of a loaded configuration. It reads their passwords and
// certificates, so that a mistake there stops the daemon from starting.
func New(settings config.SMPP, o Options) (*Links, error) {
	var ls Links
	for i, s := range settings.Links {
		l := &link{settings: s, options: o, log: o.Log.With().Str("link", s.Name).Logger()}
		if _, _, err := l.credentials(); err != nil {
			return nil, fmt.Errorf("smpp.links[%d].%w", i, err)
		}
		l.instrument()
		ls.links = append(ls.links, l)
	}
	return &ls, nil
}

// Run keeps each link bound while this replica holds its lease. When ctx ends
// it finishes what is in flight and unbinds, within a few seconds.
func (ls *Links) Run(ctx context.Context) {
	var running sync.WaitGroup
	for _, l := range ls.links {
		running.Go(func() { l.options.Hold(ctx, "smpp-"+l.settings.Name, l.run) })
	}
	running.Wait()
}

// Status returns the state of each link on this replica.
func (ls *Links) Status() []Status {
	all := make([]Status, len(ls.links))
	for i, l := range ls.links {
		all[i] = l.status()
	}
	return all
}
