package smpp

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/wait"
	"github.com/ghasi/consentd/smpp/internal/backoff"
	"github.com/ghasi/consentd/smpp/internal/inbound"
	"github.com/ghasi/consentd/smpp/internal/outbound"
	"github.com/ghasi/consentd/smpp/internal/session"
)

const (
	firstReconnect = 100 * time.Millisecond
	// longestReconnect is the most that STOPs wait at an SMSC that has come back.
	longestReconnect = 30 * time.Second
	// drainTime is how long a stopping link waits for the answers to its replies,
	// and then again for its deliveries and its unbind.
	drainTime = 2 * time.Second
)

// link is one account at one SMSC.
type link struct {
	settings config.SMPPLink
	options  Options
	log      zerolog.Logger
	metrics  metrics

	mu      sync.Mutex    // guards the fields below, and those of each bind
	binds   []*bind       // nil without the lease; the last one transmits
	changed chan struct{} // closed and replaced when a bind changes
	since   time.Time
	waiting int
}

// bind is one of a link's connections, across its sessions.
type bind struct {
	command pdu.Command
	address string

	session *session.Session // nil while unbound
	failure error            // why it is unbound
}

// run works the link until ctx ends. It stops in the order that leaves the least
// to be sent twice: replies, then deliveries, then the connections.
func (l *link) run(ctx context.Context) error {
	// An SMSC delivers as soon as it is bound, even to a daemon's first run.
	if _, err := bus.Inbound.Ensure(ctx, l.options.Public, l.options.Replicas()); err != nil {
		return err
	}
	if _, err := bus.Links.Ensure(ctx, l.options.Private, l.options.Replicas()); err != nil {
		return err
	}
	inbox, err := inbound.New(l.inboundConfig())
	if err != nil {
		return err
	}
	binds := []*bind{{command: pdu.BindTransceiver, address: l.settings.Address}}
	if l.settings.Bind == "pair" {
		binds = []*bind{
			{command: pdu.BindReceiver, address: l.settings.Address},
			{command: pdu.BindTransmitter, address: cmp.Or(l.settings.TransmitterAddress, l.settings.Address)},
		}
	}
	l.change(func() { l.binds = binds })
	defer l.change(func() { l.binds, l.waiting = nil, 0 })

	bound, unbind := context.WithCancel(context.WithoutCancel(ctx))
	closing, closed := outlast(bound)
	defer closed()
	var storing, binding sync.WaitGroup
	storing.Go(func() { inbox.Run(closing) })
	for _, b := range binds {
		binding.Go(func() { l.keepBound(bound, closing, b, inbox) })
	}

	answers, answered := outlast(ctx)
	defer answered()
	outbound.New(l.outboundConfig()).Run(ctx, answers)

	unbind()
	binding.Wait()
	inbox.Close()
	storing.Wait()
	return nil
}

// outlast returns a context that ends drainTime after ctx does.
func outlast(ctx context.Context) (context.Context, context.CancelFunc) {
	later, cancel := context.WithCancel(context.WithoutCancel(ctx))
	context.AfterFunc(ctx, func() {
		wait.For(later, drainTime)
		cancel()
	})
	return later, cancel
}

// keepBound binds again and again until ctx ends, and unbinds before closing does.
func (l *link) keepBound(ctx, closing context.Context, b *bind, inbox *inbound.Inbox) {
	log := l.log.With().Stringer("bind", b.command).Str("address", b.address).Logger()
	for retry := (backoff.Backoff{First: firstReconnect, Limit: longestReconnect}); ; {
		s, err := l.dial(ctx, b, inbox)
		if err == nil {
			log.Info().Msg("bound to the SMSC")
			l.metrics.bound.Inc()
			l.change(func() { b.session, b.failure = s, nil })
			select {
			case <-s.Done():
			case <-ctx.Done():
			}
			err = s.Err()
			l.change(func() { b.session, b.failure = nil, err })
			s.Close(closing)
			// An SMSC that binds and then hangs up is not dialled in a tight loop.
			if s.Worked() {
				retry.Reset()
			}
		} else if ctx.Err() == nil {
			l.metrics.notBound.Inc()
			l.change(func() { b.failure = err })
		}
		if ctx.Err() == nil {
			log.Warn().Err(err).Msg("the link is down; binding again")
		}
		if !retry.Wait(ctx) {
			return
		}
	}
}

func (l *link) dial(ctx context.Context, b *bind, inbox *inbound.Inbox) (*session.Session, error) {
	account, secure, err := l.credentials()
	if err != nil {
		return nil, err
	}
	return session.Dial(ctx, session.Config{
		Address: b.address, TLS: secure, Command: b.command, Bind: account,
		Timeout: l.settings.Timeout, EnquireLink: l.settings.EnquireLink, Deliver: inbox.Deliver,
	})
}

// change alters the link's binds, and wakes whoever waits for one.
func (l *link) change(alter func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.state()
	if alter(); l.state() != before {
		l.since = time.Now().UTC()
	}
	if l.changed != nil {
		close(l.changed)
	}
	l.changed = make(chan struct{})
}

// transmitter waits for a live session that can send.
func (l *link) transmitter(ctx context.Context) (*session.Session, error) {
	for {
		l.mu.Lock()
		s, changed := l.binds[len(l.binds)-1].session, l.changed
		l.mu.Unlock()
		if s != nil && s.Err() == nil {
			return s, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
