package relay

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/ledger"
)

// fewest messages are sent one by one. The server stages a batch in files of its
// own, which takes as long as storing about this many.
const fewest = 12

// item is a message, and the entry that it comes from.
type item struct {
	*nats.Msg
	seq uint64
}

// cursor is one route, on the replica that holds its lease.
type cursor struct {
	Route
	js   jetstream.JetStream
	mark bookmark
	// own is the stream that consentd owns, or nil. The subjects in foreign are
	// held by other streams.
	own     *ownStream
	foreign []string
}

// open finds the route's streams and its place in them.
func (r *Relay) open(ctx context.Context, route Route) (*cursor, error) {
	c := &cursor{Route: route, js: r.opts.Bus.Public}
	if route.Private {
		c.js = r.opts.Bus.Private
	}
	finding, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	holders, err := route.Stream.Ensure(finding, c.js, r.opts.Bus.Replicas())
	if err != nil {
		return nil, err
	}
	for subject, name := range holders {
		stream, err := c.js.Stream(finding, name)
		if err != nil {
			return nil, fmt.Errorf("open the stream %s: %w", name, bus.Explain(err))
		}
		// Without atomic batches a failed publish can leave a gap behind the last message.
		if config := stream.CachedInfo().Config; bus.Owned(config) && config.AllowAtomicPublish && (c.own == nil || c.own.name == name) {
			c.own = &ownStream{name: name, handle: stream, js: c.js, mac: hmac.New(sha256.New, r.opts.Key), mark: &c.mark}
		} else {
			c.foreign = append(c.foreign, subject)
		}
	}
	kv, err := r.opts.Bus.Places(finding)
	if err != nil {
		return nil, err
	}
	c.mark = bookmark{kv: kv, key: "relay." + route.Stream.Name}
	if err := c.mark.load(finding); err != nil {
		return nil, err
	}
	// Saving tells a former holder that it has been replaced.
	if err := c.mark.save(ctx); err != nil || c.own == nil {
		return c, err
	}
	return c, c.own.locate(ctx)
}

// rewind goes back after a repair of the log. The route's place may count entries
// that were dropped, and it would then pass over those that have their numbers.
func (c *cursor) rewind(ctx context.Context, g consent.Global) error {
	if g.RepairedAt <= c.mark.RepairedAt {
		return nil
	}
	c.mark.Seq, c.mark.RepairedAt = min(c.mark.Seq, g.RepairedFrom-1), g.RepairedAt
	if c.own != nil {
		c.own.has, c.mark.StreamSeq = min(c.own.has, g.RepairedFrom-1), c.own.end
		if len(c.foreign) == 0 {
			c.mark.Seq = max(c.mark.Seq, c.own.has)
		}
	}
	return c.mark.save(ctx)
}

// advance publishes the next batch, and returns its size.
func (c *cursor) advance(ctx context.Context, l *ledger.Ledger, head uint64) (int, error) {
	if len(c.Types) == 0 {
		c.mark.pass(head)
		return 0, nil
	}
	var own, foreign []item
	var bad error
	last, err := l.History().Read(c.mark.Seq+1, c.Types, func(e *consent.Entry) bool {
		m, err := c.Render(e)
		switch {
		case err != nil:
			bad = fmt.Errorf("entry %d: %w", e.Seq, err)
		case m == nil:
		case c.own == nil || slices.Contains(c.foreign, m.Subject):
			foreign = append(foreign, item{m, e.Seq})
		case e.Seq > c.own.has:
			own = append(own, item{m, e.Seq})
		}
		return bad == nil && len(own)+len(foreign) < batchSize
	})
	if err = errors.Join(err, bad); err != nil {
		return 0, err
	}
	size := max(len(own), 1)
	if size <= fewest {
		size = 1
	}
	for batch := range slices.Chunk(own, size) {
		if err == nil {
			err = c.own.publish(ctx, batch)
		}
	}
	if err = errors.Join(err, publishEach(ctx, c.js, foreign)); err != nil {
		return 0, fmt.Errorf("publish to %s: %w", c.Stream.Name, bus.Explain(err))
	}
	// What locate found must stay findable until the route has passed it.
	if c.own != nil && last >= c.own.has {
		c.mark.StreamSeq = c.own.end
	}
	c.mark.pass(last)
	return len(own) + len(foreign), nil
}

// publishEach sends messages without waiting between them, then waits for all.
func publishEach(ctx context.Context, js jetstream.JetStream, items []item) error {
	acks := make([]jetstream.PubAckFuture, len(items))
	for i, it := range items {
		var err error
		if acks[i], err = js.PublishMsgAsync(it.Msg); err != nil {
			return err
		}
	}
	for _, ack := range acks {
		select {
		case <-ack.Ok():
		case err := <-ack.Err():
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
