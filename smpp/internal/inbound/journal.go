package inbound

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
)

const (
	partsStream  = "CONSENT_SMPP_PARTS"
	partsSubject = bus.SubjectParts
	recordFormat = 1
)

// record is one step in the history of a link's long messages.
type record struct {
	Format int      `json:"format"`
	Parts  []piece  `json:"parts,omitempty"`
	Passed []string `json:"passed,omitempty"` // ids of messages whose event is stored
}

// journal keeps a link's records in a stream, so that a part that was
// acknowledged outlives the replica that took it.
type journal struct {
	js       jetstream.JetStream
	replicas func() int
	subject  string

	stream      jetstream.Stream
	first, last uint64 // stream sequences of our records
}

// replay reads every record. It comes before append and trim, and again after
// an append has failed.
func (j *journal) replay(ctx context.Context, apply func(r record, sequence uint64)) error {
	if err := j.open(ctx); err != nil {
		return fmt.Errorf("open the stream %s: %w", partsStream, err)
	}
	for j.first, j.last = 0, 0; ; {
		get, cancel := context.WithTimeout(ctx, storeTimeout)
		msg, err := j.stream.GetMsg(get, j.last+1, jetstream.WithGetMsgSubject(j.subject))
		cancel()
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("read the stream %s: %w", partsStream, err)
		}
		var r record
		if json.Unmarshal(msg.Data, &r) != nil || r.Format != recordFormat {
			return fmt.Errorf("message %d of the stream %s is not in format %d; it is damaged, or from a newer consentd", msg.Sequence, partsStream, recordFormat)
		}
		j.last = msg.Sequence
		apply(r, msg.Sequence)
	}
}

func (j *journal) open(ctx context.Context) (err error) {
	if !j.js.Conn().IsConnected() {
		return nats.ErrDisconnected // at once, since deliveries wait behind this
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	parts := bus.Stream{Name: partsStream, Subjects: []string{partsSubject + "*"}, MaxAge: bus.Inbound.MaxAge}
	j.stream, err = parts.Open(ctx, j.js, j.replicas())
	return err
}

// append fails if another replica has written since we last looked, as it can
// while a lease moves. So neither trims away a part that it has not seen.
func (j *journal) append(ctx context.Context, r record) error {
	r.Format = recordFormat
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	ack, err := j.js.Publish(ctx, j.subject, data, jetstream.WithExpectLastSequencePerSubject(j.last))
	if err != nil {
		return fmt.Errorf("write to the stream %s: %w", partsStream, err)
	}
	j.last = ack.Sequence
	return nil
}

// trim removes the records before keep. The last stays, for append to expect.
func (j *journal) trim(ctx context.Context, keep uint64) error {
	// To the server, a purge up to 0 or 1 can mean everything.
	if keep = min(keep, j.last); keep <= max(j.first, 1) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if err := j.stream.Purge(ctx, jetstream.WithPurgeSubject(j.subject), jetstream.WithPurgeSequence(keep)); err != nil {
		return fmt.Errorf("trim the stream %s: %w", partsStream, err)
	}
	j.first = keep
	return nil
}
