package erasure

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	// fetchSize messages are read at a time.
	fetchSize  = 1000
	everything = math.MaxUint64
)

// sweep is one run's pass over the streams. It knows its subscribers by hash
// alone, so it works after the ledger has forgotten their numbers.
type sweep struct {
	*Worker
	result          *Result
	hashes, waiting map[msisdn.Hash]bool
}

// named returns the erased subscribers whom a message names.
func (s *sweep) named(data []byte) (found []msisdn.Hash) {
	for _, number := range numbersIn(s.Plan, data) {
		if hash := s.Ledger.Hash(number); s.hashes[hash] {
			found = append(found, hash)
		}
	}
	return found
}

// replayFailed gives one more try to MOs that were understood and could not be applied.
func (s *sweep) replayFailed(ctx context.Context) error {
	box := deadletter.Box{Bus: s.Bus}
	return box.Each(ctx, func(l deadletter.Letter) error {
		if l.Reason != deadletter.Failed || len(s.named(l.Event)) == 0 {
			return nil
		}
		return box.Replay(ctx, l)
	})
}

// settle waits until the MOs that are in the stream now are handled, and returns the last of them.
func (s *sweep) settle(ctx context.Context) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	stream, err := bus.Inbound.Open(ctx, s.Bus.Public, s.Bus.Replicas())
	if err != nil {
		return 0, err
	}
	last, err := stream.GetLastMsgForSubject(ctx, bus.SubjectMO)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return 0, nil
	}
	if err == nil {
		err = s.AwaitMOs(ctx, last.Sequence)
	}
	if err != nil {
		return 0, fmt.Errorf("the MOs that came before the erasure are not all handled; see `consentd status`: %w", err)
	}
	return last.Sequence, nil
}

func (s *sweep) streams(ctx context.Context) error {
	// A reply that was read from the log before the erasure may be on its way to a stream.
	status, _ := s.Ledger.Status()
	soon, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := s.AwaitReplies(soon, status.Global.ErasedSeq); err != nil {
		return fmt.Errorf("the replies that came before the erasure are not all queued; see `consentd status`: %w", err)
	}
	handled, err := s.settle(ctx)
	if err != nil {
		return err
	}
	public, private := s.Bus.Public, s.Bus.Private
	return errors.Join(
		s.clear(ctx, public, bus.SubjectMO, handled),
		s.clear(ctx, public, bus.SubjectDeadLetter, everything),
		s.clear(ctx, public, bus.SubjectMT, everything),
		s.clear(ctx, private, bus.SubjectLink+"*", everything),
		s.parts(ctx),
	)
}

// own returns the stream of a subject, or nil if there is none or it is another team's.
func (s *sweep) own(ctx context.Context, js jetstream.JetStream, subject string) (jetstream.Stream, error) {
	name, err := js.StreamNameBySubject(ctx, subject)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("find the stream of %s: %w", subject, bus.Explain(err))
	}
	stream, err := js.Stream(ctx, name)
	if err != nil {
		return nil, fmt.Errorf("open the stream %s: %w", name, bus.Explain(err))
	}
	if !bus.Owned(stream.CachedInfo().Config) {
		if !slices.Contains(s.result.Foreign, name) {
			s.result.Foreign = append(s.result.Foreign, name)
		}
		return nil, nil
	}
	return stream, nil
}

// clear overwrites the messages, up to a sequence, that name an erased subscriber.
func (s *sweep) clear(ctx context.Context, js jetstream.JetStream, subject string, last uint64) error {
	stream, err := s.own(ctx, js, subject)
	if stream == nil {
		return err
	}
	var doomed []uint64
	err = scan(ctx, stream, last, func(seq uint64, m jetstream.Msg) {
		found := len(s.named(m.Data())) > 0
		for _, values := range m.Headers() {
			// A gateway's message id may be made from the number.
			found = found || len(s.named([]byte(strings.Join(values, ",")))) > 0
		}
		if found {
			doomed = append(doomed, seq)
		}
	})
	for _, seq := range doomed {
		if failed := stream.SecureDeleteMsg(ctx, seq); failed == nil {
			s.result.Messages++
		} else if _, gone := stream.GetMsg(ctx, seq); !errors.Is(gone, jetstream.ErrMsgNotFound) {
			err = failed
			break
		}
	}
	if err != nil {
		return fmt.Errorf("clear the stream %s: %w", stream.CachedInfo().Config.Name, bus.Explain(err))
	}
	return nil
}

// parts looks at the long messages that SMPP links are joining. One record has
// parts of several subscribers, so none is deleted here: its link soon trims it.
// That leaves the bytes in the stream's file, which only a purge of it all removes.
func (s *sweep) parts(ctx context.Context) error {
	stream, err := s.own(ctx, s.Bus.Private, bus.SubjectParts+"*")
	if stream == nil {
		return err
	}
	s.waiting = map[msisdn.Hash]bool{}
	needed := false
	err = scan(ctx, stream, everything, func(_ uint64, m jetstream.Msg) {
		var e envelope
		needed = needed || json.Unmarshal(m.Data(), &e) != nil || len(e.Parts) > 0
		for _, hash := range s.named(m.Data()) {
			s.waiting[hash] = true
		}
	})
	if last := stream.CachedInfo().State.LastSeq; err == nil && !needed && last > 0 {
		err = stream.Purge(ctx, jetstream.WithPurgeSequence(last+1))
	}
	if err != nil {
		return fmt.Errorf("clear the stream %s: %w", stream.CachedInfo().Config.Name, bus.Explain(err))
	}
	return nil
}

// scan visits the messages that a stream had when it was opened, up to a sequence.
func scan(ctx context.Context, stream jetstream.Stream, last uint64, visit func(uint64, jetstream.Msg)) error {
	last = min(last, stream.CachedInfo().State.LastSeq)
	for next := uint64(1); next <= last; {
		// The server's own word that nothing is left is the only end: a read that
		// comes back empty may have lost its messages on the way.
		m, err := stream.GetMsg(ctx, next, jetstream.WithGetMsgSubject(">"))
		if errors.Is(err, jetstream.ErrMsgNotFound) || err == nil && m.Sequence > last {
			return nil
		} else if err != nil {
			return err
		}
		if next, err = read(ctx, stream, m.Sequence, last, visit); err != nil {
			return err
		}
	}
	return nil
}

// read visits messages from one on until none comes or one is missed, and returns where to go on.
func read(ctx context.Context, stream jetstream.Stream, next, last uint64, visit func(uint64, jetstream.Msg)) (uint64, error) {
	c, err := stream.CreateConsumer(ctx, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: next, AckPolicy: jetstream.AckNonePolicy,
		MemoryStorage: true, Replicas: 1, InactiveThreshold: time.Minute,
	})
	if err != nil {
		return next, err
	}
	defer stream.DeleteConsumer(ctx, c.CachedInfo().Name) //nolint:errcheck // otherwise the server removes it
	for delivered := uint64(0); ctx.Err() == nil; {
		batch, err := c.FetchNoWait(fetchSize)
		if err != nil {
			return next, err
		}
		before := delivered
		for m := range batch.Messages() {
			meta, err := m.Metadata()
			if delivered++; err != nil || meta.Sequence.Consumer != delivered || meta.Sequence.Stream > last {
				return next, err
			}
			visit(meta.Sequence.Stream, m)
			next = meta.Sequence.Stream + 1
		}
		if delivered == before {
			return next, batch.Error()
		}
	}
	return next, ctx.Err()
}
