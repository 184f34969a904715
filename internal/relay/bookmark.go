package relay

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
)

// place is how far a route has come. The saved one may lag behind the truth.
type place struct {
	// Seq is the last entry passed.
	Seq uint64 `json:"seq"`
	// StreamSeq is where the route's own stream then ended.
	StreamSeq uint64 `json:"streamSeq"`
	// RepairedAt is the log's last repair that the place allows for.
	RepairedAt consent.Time `json:"repairedAt,omitzero"`
	// Open are the entries up to Seq that a Mark's holder has not finished with.
	Open []Unfinished `json:"open,omitempty"`
}

// bookmark keeps a place in a bucket. Each save expects the last one, so it
// fails once another replica has taken the route over.
type bookmark struct {
	place
	kv       jetstream.KeyValue
	key      string
	revision uint64
	savedAt  time.Time
	dirty    bool
}

func (b *bookmark) load(ctx context.Context) error {
	entry, err := b.kv.Get(ctx, b.key)
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		return nil
	} else if err != nil {
		return fmt.Errorf("read the relay's place: %w", bus.Explain(err))
	}
	b.revision = entry.Revision()
	return json.Unmarshal(entry.Value(), &b.place)
}

func (b *bookmark) pass(seq uint64) { b.Seq, b.dirty = seq, true }

func (b *bookmark) save(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	value, err := json.Marshal(b.place)
	if err != nil {
		return err
	}
	if b.revision == 0 {
		b.revision, err = b.kv.Create(ctx, b.key, value)
	} else {
		b.revision, err = b.kv.Update(ctx, b.key, value, b.revision)
	}
	if err != nil {
		return fmt.Errorf("save the relay's place: %w", bus.Explain(err))
	}
	b.savedAt, b.dirty = time.Now(), false
	return nil
}

func (b *bookmark) saveIfDue(ctx context.Context, now bool) error {
	if b.dirty && (now || time.Since(b.savedAt) >= saveInterval) {
		return b.save(ctx)
	}
	return nil
}

// due fires when the place should next be saved, if ever.
func (b *bookmark) due() <-chan time.Time {
	if !b.dirty {
		return nil
	}
	return time.After(saveInterval - time.Since(b.savedAt))
}
