// Package inbound turns what an SMSC delivers into events on sms.mo.inbound, and
// answers each delivery with success only once it is durable.
package inbound

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/oklog/ulid/v2"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/pdu"
)

const (
	// maxBatch is the most deliveries that are stored together, and that queue
	// behind them. The record for that many parts fits one NATS message.
	maxBatch = 256
	// storeTimeout is well below the time that an SMSC waits for an answer.
	storeTimeout = 5 * time.Second
	tidyEvery    = time.Second
	// linger is a fraction of what one atomic batch takes to store.
	linger = time.Millisecond
)

// What became of a delivery, as the metric's label says it.
const (
	stored    = "stored"
	deferred  = "deferred"
	receipt   = "receipt"
	malformed = "malformed"
)

// Config is what an Inbox needs.
type Config struct {
	Link         string
	Senders      []string
	Alphabet     pdu.Alphabet
	PartsTimeout time.Duration
	Plan         *msisdn.Plan

	Public, Private jetstream.JetStream
	Replicas        func() int

	Log        zerolog.Logger
	Deliveries *prometheus.CounterVec // by result
	Incomplete prometheus.Counter
}

// Inbox stores the deliveries of one link.
type Inbox struct {
	config  Config
	senders map[msisdn.Number]string // those of the link's senders that are full numbers
	queue   chan delivery

	// Run owns these.
	publisher publisher
	parts     parts
	inFlight  int // deliveries that awaited an answer after the last write
}

type delivery struct {
	pdu    pdu.PDU
	at     time.Time
	answer func(pdu.Status)
}

// New returns an Inbox, which does nothing until Run.
func New(c Config) (*Inbox, error) {
	js, err := jetstream.New(c.Public.Conn(), jetstream.WithPublishAsyncTimeout(storeTimeout))
	if err != nil {
		return nil, err
	}
	// In an outage every delivery fails, and the metric counts them all.
	c.Log = c.Log.Sample(&zerolog.BurstSampler{Burst: 2, Period: storeTimeout})
	in := &Inbox{
		config:    c,
		senders:   make(map[msisdn.Number]string),
		queue:     make(chan delivery, maxBatch),
		publisher: publisher{js: js},
		parts: parts{
			journal: journal{js: c.Private, replicas: c.Replicas, subject: partsSubject + c.Link},
			timeout: c.PartsTimeout,
		},
	}
	for _, sender := range c.Senders {
		if n, err := c.Plan.Parse(sender); err == nil {
			in.senders[n] = sender
		}
	}
	for _, result := range []string{stored, deferred, receipt, malformed} {
		c.Deliveries.WithLabelValues(result)
	}
	return in, nil
}

// Deliver queues a deliver_sm or data_sm, and waits while the queue is full.
// Deliveries are answered in order.
func (in *Inbox) Deliver(p pdu.PDU, answer func(pdu.Status)) {
	in.queue <- delivery{p, time.Now().UTC(), answer}
}

// Close makes Run return. It must follow the last Deliver.
func (in *Inbox) Close() { close(in.queue) }

// Run works until Close. Once ctx has ended, it refuses what is delivered.
func (in *Inbox) Run(ctx context.Context) {
	defer in.publisher.js.CleanupPublisher()
	ticker := time.NewTicker(min(tidyEvery, in.config.PartsTimeout))
	defer ticker.Stop()
	for {
		select {
		case d, open := <-in.queue:
			if !open {
				in.warn(ctx, in.parts.flush(ctx))
				return
			}
			batch := in.gather(d)
			in.handle(ctx, batch)
			if !in.parts.crowded() {
				continue
			}
		case <-ticker.C:
		}
		in.warn(ctx, in.parts.tidy(ctx))
		in.warn(ctx, in.passDue(ctx))
	}
}

// gather makes a batch of what came during the last write, so an idle link stores
// at once. A busy one lingers while the SMSC refills its window, which would
// otherwise be stored in halves, at twice the syncs.
func (in *Inbox) gather(first delivery) []delivery {
	batch := []delivery{first}
	if in.inFlight >= minAtomic {
		refilled := time.After(linger)
		for waiting := true; waiting && len(batch) < min(in.inFlight, maxBatch); {
			select {
			case d, open := <-in.queue:
				if waiting = open; open {
					batch = append(batch, d)
				}
			case <-refilled:
				waiting = false
			}
		}
	}
	for len(batch) < maxBatch && len(in.queue) > 0 {
		batch = append(batch, <-in.queue)
	}
	return batch
}

func (in *Inbox) warn(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		in.config.Log.Warn().Err(err).Msg("cannot store what the SMSC delivers; it is kept or asked for again")
	}
}

// item follows one delivery through handle.
type item struct {
	result  string
	piece   piece
	message *message // the long message that piece was added to
}

func (it *item) isPart() bool { return it.piece.Total > 0 && len(it.piece.Data) <= maxPartBytes }

func (in *Inbox) handle(ctx context.Context, batch []delivery) {
	items := make([]*item, len(batch))
	for i, d := range batch {
		items[i] = in.read(d)
	}
	if ctx.Err() == nil {
		in.warn(ctx, in.storeParts(ctx, items))
		in.warn(ctx, in.storeEvents(ctx, items))
	}
	in.inFlight = len(batch) + len(in.queue)
	for i, it := range items {
		in.config.Deliveries.WithLabelValues(it.result).Inc()
		switch it.result {
		case deferred:
			batch[i].answer(pdu.TemporaryAppError)
		case malformed:
			batch[i].answer(pdu.InvalidCommandLength)
		default:
			batch[i].answer(pdu.OK)
		}
	}
}

// read decodes a delivery. An MO counts as deferred until it is stored.
func (in *Inbox) read(d delivery) *item {
	m, err := d.pdu.Message()
	if err != nil {
		in.config.Log.Warn().Err(err).Stringer("command", d.pdu.Command).Uint32("sequence", d.pdu.Sequence).Msg("the SMSC sent a PDU that cannot be read")
		return &item{result: malformed}
	}
	if m.IsReceipt() {
		return &item{result: receipt}
	}
	c := m.Content(in.config.Alphabet)
	p := piece{
		ID: "mo_" + ulid.Make().String(), At: d.at, From: m.Source.Value, To: m.Dest.Value,
		Ref: c.Part.Reference, Total: c.Part.Total, Index: c.Part.Index,
		Coding: c.Coding, Data: bytes.Clone(c.Data), // or a small part could pin a large PDU
	}
	if n, ok := number(in.config.Plan, m.Source); ok {
		p.From = n.E164()
	}
	if n, ok := number(in.config.Plan, m.Dest); ok {
		if p.To, ok = in.senders[n]; !ok {
			p.To = m.Dest.Value
		}
	}
	return &item{result: deferred, piece: p}
}

func (in *Inbox) storeParts(ctx context.Context, items []*item) error {
	items = slices.DeleteFunc(slices.Clone(items), func(it *item) bool { return !it.isPart() })
	if len(items) == 0 {
		return nil
	}
	pieces := make([]piece, len(items))
	for i, it := range items {
		pieces[i] = it.piece
	}
	messages, err := in.parts.store(ctx, pieces)
	if err != nil {
		return err
	}
	for i, it := range items {
		it.result, it.message = stored, messages[i]
	}
	return nil
}

// storeEvents publishes whole messages, and the long ones that items complete.
// Those are safe in the journal even if this fails, and passDue tries them again.
func (in *Inbox) storeEvents(ctx context.Context, items []*item) (failure error) {
	var (
		events []event
		owners []*item
	)
	for _, it := range items {
		switch m := it.message; {
		case it.result == deferred && !it.isPart():
			events, owners = append(events, join(in.config.Link, it.piece)), append(owners, it)
		case m != nil && m.complete():
			if e := join(in.config.Link, m.parts...); e.MOID == it.piece.ID {
				events, owners = append(events, e), append(owners, it)
			}
		}
	}
	for i, err := range in.publisher.publish(ctx, events) {
		switch it := owners[i]; {
		case err != nil:
			failure = fmt.Errorf("publish to %s: %w", bus.SubjectMO, bus.Explain(err))
		case it.message != nil:
			in.parts.pass(it.message)
		default:
			it.result = stored
		}
	}
	return failure
}

// passDue publishes the long messages that wait for no more parts.
func (in *Inbox) passDue(ctx context.Context) (failure error) {
	if in.parts.assembly == nil {
		return nil
	}
	var due []*message
	for _, m := range in.parts.assembly.pending() {
		if m.stray() {
			in.parts.pass(m)
		} else {
			due = append(due, m)
		}
	}
	for messages := range slices.Chunk(due, maxBatch) {
		events := make([]event, len(messages))
		for i, m := range messages {
			events[i] = join(in.config.Link, m.parts...)
		}
		for i, err := range in.publisher.publish(ctx, events) {
			if err != nil {
				failure = fmt.Errorf("publish to %s: %w", bus.SubjectMO, bus.Explain(err))
				continue
			}
			in.parts.pass(messages[i])
			if !messages[i].complete() {
				in.config.Incomplete.Inc()
			}
		}
		if failure != nil {
			break
		}
	}
	return failure
}
