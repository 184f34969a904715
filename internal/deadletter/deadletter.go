// Package deadletter keeps the MOs that could not be handled, and sends them
// round again on request.
package deadletter

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
)

// The reasons.
const (
	Failed     = "consent_stop_processor_failed"
	Unreadable = "consent_stop_event_unreadable"
)

// StoredAtHeader carries, on a replayed MO, when the stream first stored it. An
// old START without receivedAt would otherwise beat every STOP since.
const StoredAtHeader = "Consent-Stored-At"

// maxCopy is the largest event that a letter holds. The MO stream keeps a larger
// one, which is hundreds of times the size of any real MO, until it ages out.
const maxCopy = 512 << 10

// Letter is a message on sms.mo.deadletter.
type Letter struct {
	Reason   string    `json:"reason"`
	Cause    string    `json:"cause"`
	Attempts int       `json:"attempts"`
	FailedAt time.Time `json:"failedAt"`
	MOID     string    `json:"moId,omitempty"`
	// StreamSeq and StoredAt are the event's place in the MO stream.
	StreamSeq uint64    `json:"streamSeq"`
	StoredAt  time.Time `json:"storedAt"`
	// Event is the event's own bytes, which hold a number and a message.
	Event []byte `json:"event,omitempty"`
	Size  int    `json:"eventSize"`
	// ID is the letter's sequence in its own stream. It is not stored.
	ID uint64 `json:"id,omitempty"`
}

// Box is the stream of dead letters.
type Box struct{ Bus *bus.Bus }

// Post stores a letter durably. Posting one delivery twice stores it once.
func (b Box) Post(ctx context.Context, l Letter) error {
	if l.FailedAt, l.Size = time.Now().UTC(), len(l.Event); l.Size > maxCopy {
		l.Event = nil
	}
	data, err := json.Marshal(l)
	if err != nil {
		return err
	}
	m := &nats.Msg{Subject: bus.SubjectDeadLetter, Data: data, Header: nats.Header{"Consent-Reason": {l.Reason}}}
	id := jetstream.WithMsgID(fmt.Sprint("consentd-", l.StreamSeq, "-", l.StoredAt.UnixNano()))
	if _, err = b.Bus.Public.PublishMsg(ctx, m, id); errors.Is(err, jetstream.ErrNoStreamResponse) {
		_, _ = b.open(ctx) // for the next delivery
	}
	return bus.Explain(err)
}

func (b Box) open(ctx context.Context) (jetstream.Stream, error) {
	return bus.DeadLetters.Open(ctx, b.Bus.Public, b.Bus.Replicas())
}

// Count returns how many letters there are. It creates the stream if need be.
func (b Box) Count(ctx context.Context) (uint64, error) {
	stream, err := b.open(ctx)
	if err != nil {
		return 0, err
	}
	info, err := stream.Info(ctx, jetstream.WithSubjectFilter(bus.SubjectDeadLetter))
	if err != nil {
		return 0, bus.Explain(err)
	}
	return info.State.Subjects[bus.SubjectDeadLetter], nil
}

// Each visits the letters that are there now, oldest first, until visit fails.
// It passes over those of other services.
func (b Box) Each(ctx context.Context, visit func(Letter) error) error {
	stream, err := b.open(ctx)
	if err != nil {
		return err
	}
	for next, last := uint64(1), stream.CachedInfo().State.LastSeq; ; {
		m, err := stream.GetMsg(ctx, next, jetstream.WithGetMsgSubject(bus.SubjectDeadLetter))
		if errors.Is(err, jetstream.ErrMsgNotFound) || err == nil && m.Sequence > last {
			return nil
		} else if err != nil {
			return bus.Explain(err)
		}
		next = m.Sequence + 1
		var l Letter
		if json.Unmarshal(m.Data, &l) != nil || l.Reason != Failed && l.Reason != Unreadable {
			continue
		}
		l.ID = m.Sequence
		if err := visit(l); err != nil {
			return err
		}
	}
}

// Replay publishes a letter's event again, and then removes the letter if the
// stream is consentd's own. An event that fails again becomes a new letter.
func (b Box) Replay(ctx context.Context, l Letter) error {
	js := b.Bus.Public
	if l.Size > len(l.Event) {
		inbound, err := bus.Inbound.Open(ctx, js, b.Bus.Replicas())
		if err != nil {
			return err
		}
		original, err := inbound.GetMsg(ctx, l.StreamSeq)
		if err != nil {
			return fmt.Errorf("letter %d is too large to hold its event, and the MO stream no longer has it: %w", l.ID, err)
		}
		l.Event = original.Data
	}
	m := &nats.Msg{Subject: bus.SubjectMO, Data: l.Event, Header: nats.Header{StoredAtHeader: {l.StoredAt.Format(time.RFC3339Nano)}}}
	if _, err := js.PublishMsg(ctx, m); err != nil {
		return bus.Explain(err)
	}
	stream, err := b.open(ctx)
	if err != nil || !bus.Owned(stream.CachedInfo().Config) {
		return err
	}
	// Overwritten now, because an erasure can no longer find it later.
	return bus.Explain(stream.SecureDeleteMsg(ctx, l.ID))
}
