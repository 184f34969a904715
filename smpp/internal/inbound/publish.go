package inbound

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
)

const (
	// minAtomic is where one atomic batch becomes cheaper than a sync per event.
	minAtomic = 12
	// atomicRest is how long batches are left alone after the stream refused one.
	atomicRest = 10 * time.Second
)

var errNoAtomic = errors.New("the stream did not take the batch")

// publisher stores events on the MO stream, in order.
type publisher struct {
	js        jetstream.JetStream // with a time-out for asynchronous publishing
	nextBatch time.Time
}

// publish returns, for each event, nil once it is durable.
func (p *publisher) publish(ctx context.Context, events []event) []error {
	errs := make([]error, len(events))
	all := func(err error) []error {
		for i := range errs {
			errs[i] = err
		}
		return errs
	}
	// What is published while reconnecting arrives long after we have refused it.
	if !p.js.Conn().IsConnected() {
		return all(nats.ErrDisconnected)
	}
	msgs := make([]*nats.Msg, len(events))
	for i, e := range events {
		data, err := json.Marshal(e)
		if err != nil {
			return all(err)
		}
		msgs[i] = &nats.Msg{Subject: bus.SubjectMO, Data: data, Header: nats.Header{jetstream.MsgIDHeader: {e.MOID}}}
	}
	if len(msgs) >= minAtomic && time.Now().After(p.nextBatch) {
		if err := p.atomically(ctx, msgs); !errors.Is(err, errNoAtomic) {
			return all(err)
		}
		// The ids make it safe to go on singly, whatever became of the batch.
		p.nextBatch = time.Now().Add(atomicRest)
	}

	futures := make([]jetstream.PubAckFuture, len(msgs))
	for i, msg := range msgs {
		futures[i], errs[i] = p.js.PublishMsgAsync(msg, jetstream.WithRetryAttempts(0))
	}
	for i, future := range futures {
		if errs[i] == nil {
			select {
			case <-future.Ok():
			case errs[i] = <-future.Err():
			case <-ctx.Done():
				errs[i] = ctx.Err()
			}
		}
	}
	return errs
}

// atomically stores msgs with one sync. It returns errNoAtomic if the stream says
// no, as another team's may, and as any does to a batch with an id that it knows.
func (p *publisher) atomically(ctx context.Context, msgs []*nats.Msg) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	batch := make([]*nats.Msg, len(msgs))
	for i, msg := range msgs {
		batch[i] = &nats.Msg{Subject: msg.Subject, Data: msg.Data, Header: maps.Clone(msg.Header)}
	}
	sequence, err := bus.PublishAtomic(ctx, p.js, batch)
	if _, refused := errors.AsType[*jetstream.APIError](err); refused || err == nil && sequence == 0 {
		return errNoAtomic
	}
	return err
}
