// Package outbound sends the replies that are queued for one link, and takes
// each off the queue only when the SMSC has accepted it or its failure is audited.
package outbound

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/smpp/internal/backoff"
	"github.com/ghasi/consentd/smpp/internal/session"
)

const (
	// spare is how many replies are in hand beyond the window, so that a few that
	// wait for a retry do not hold up the rest.
	spare = 256
	// ackWait is how long the replies in a dead replica's hands stay there.
	ackWait = 10 * time.Second
	// beat is how often a living replica renews its claim to them.
	beat = ackWait / 4
)

// Config is what a Sender needs.
type Config struct {
	Link          string
	Senders       []string
	ServiceType   string
	Alphabet      pdu.Alphabet
	ShortCode     pdu.Address // the TON and NPI of a short code
	Window, Rate  int
	RetryStatuses []pdu.Status
	Plan          *msisdn.Plan

	Private jetstream.JetStream
	// Session waits for a session that can transmit, until ctx ends.
	Session func(ctx context.Context) (*session.Session, error)
	// Audit records a reply that will never be sent. It is called until it succeeds.
	Audit func(ctx context.Context, to msisdn.Number, messageID, cause string) error

	Log              zerolog.Logger
	Submits, Replies *prometheus.CounterVec // by status, by result
	Waiting          func(replies int)
}

// Sender is one link's way out.
type Sender struct {
	config  Config
	window  chan struct{} // holds a token for each unanswered submit_sm
	limiter *rate.Limiter
	jobs    sync.WaitGroup

	mu         sync.Mutex // guards the fields below
	taken      map[place]*job
	latest     map[msisdn.Number]*job // by destination
	quietUntil time.Time
}

// place identifies a queued reply, even across a stream that was made anew.
type place struct {
	sequence uint64
	stored   int64
}

// job is a reply in hand.
type job struct {
	msg      jetstream.Msg
	done     chan struct{}
	finished time.Time // guarded by Sender.mu; zero until it is off the queue
}

// New returns a Sender, which does nothing until Run.
func New(c Config) *Sender {
	limit := rate.Inf
	if c.Rate > 0 {
		limit = rate.Limit(c.Rate)
	}
	for _, result := range []string{sent, failed} {
		c.Replies.WithLabelValues(result)
	}
	c.Submits.WithLabelValues(unanswered)
	return &Sender{
		config:  c,
		window:  make(chan struct{}, c.Window),
		limiter: rate.NewLimiter(limit, 1),
		taken:   make(map[place]*job),
		latest:  make(map[msisdn.Number]*job),
	}
}

// Run sends until ctx ends. It then waits, until grace ends, for the answers to
// what it has sent, and hands the other replies back to the queue.
func (s *Sender) Run(ctx, grace context.Context) {
	defer s.jobs.Wait()
	retry := backoff.Backoff{First: firstRetry, Limit: beat}
	for {
		err := s.consume(ctx, grace)
		if ctx.Err() != nil {
			return
		}
		s.config.Log.Warn().Err(err).Msg("cannot read the link's queue of replies")
		s.renew()
		retry.Wait(ctx)
	}
}

func (s *Sender) consume(ctx, grace context.Context) error {
	open, cancel := context.WithTimeout(ctx, beat)
	defer cancel()
	consumer, err := s.config.Private.CreateOrUpdateConsumer(open, bus.Links.Name, jetstream.ConsumerConfig{
		Durable:       "consent-smpp-" + s.config.Link,
		FilterSubject: bus.SubjectLink + s.config.Link,
		AckPolicy:     jetstream.AckExplicitPolicy,
		AckWait:       ackWait,
		MaxAckPending: s.config.Window + spare,
	})
	for err == nil {
		err = s.fetch(ctx, grace, consumer)
		s.renew()
	}
	return fmt.Errorf("consume the stream %s: %w", bus.Links.Name, bus.Explain(err))
}

// fetch takes replies for the length of one beat.
func (s *Sender) fetch(ctx, grace context.Context, consumer jetstream.Consumer) error {
	round, cancel := context.WithTimeout(ctx, beat)
	defer cancel()
	info, err := consumer.Info(round)
	if err != nil {
		return err
	}
	s.config.Waiting(int(info.NumPending) + info.NumAckPending)
	batch, err := consumer.Fetch(s.config.Window+spare, jetstream.FetchContext(round))
	if err != nil {
		return err
	}
	for msg := range batch.Messages() {
		s.take(ctx, grace, msg)
	}
	if round.Err() != nil {
		return ctx.Err()
	}
	return batch.Error()
}

// take starts a job for msg, unless it is a second copy of one that we have.
func (s *Sender) take(ctx, grace context.Context, msg jetstream.Msg) {
	meta, err := msg.Metadata()
	if err != nil {
		return // not from a stream, so there is nothing to send or to acknowledge
	}
	at := place{meta.Sequence.Stream, meta.Timestamp.UnixNano()}
	r := s.read(msg.Data(), meta)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.taken[at] != nil {
		return
	}
	// A subscriber gets replies in order, or "resubscribed" could follow a STOP.
	j, earlier := &job{msg: msg, done: make(chan struct{})}, s.latest[r.to]
	s.taken[at], s.latest[r.to] = j, j
	s.jobs.Go(func() {
		defer close(j.done)
		if earlier != nil {
			<-earlier.done
		}
		if !s.settle(ctx, grace, r) || !acknowledge(grace, msg) {
			_ = msg.Nak() // only spares the next replica the ackWait
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if j.msg, j.finished = nil, time.Now(); s.latest[r.to] == j {
			delete(s.latest, r.to)
		}
	})
}

// acknowledge insists, because a reply that stays on the queue is sent again.
func acknowledge(ctx context.Context, msg jetstream.Msg) bool {
	for retry := (backoff.Backoff{First: firstRetry, Limit: beat}); ; {
		try, cancel := context.WithTimeout(ctx, beat)
		err := msg.DoubleAck(try)
		cancel()
		if err == nil || !retry.Wait(ctx) {
			return err == nil
		}
	}
}

// renew keeps the replies in hand from being delivered again, and forgets those
// of which no second copy can still be on its way.
func (s *Sender) renew() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for at, j := range s.taken {
		if j.finished.IsZero() {
			_ = j.msg.InProgress() // if this is lost, take drops the second copy
		} else if time.Since(j.finished) > beat {
			delete(s.taken, at)
		}
	}
}
