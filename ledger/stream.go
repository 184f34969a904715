package ledger

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/wait"
)

const (
	streamName = "CONSENT_LEDGER"
	subject    = "consentd.ledger.block"
	// newsSubject is where the server announces each block that it has stored.
	newsSubject = "consentd.ledger.stored"

	// requestTimeout bounds one exchange with the server.
	requestTimeout = 3 * time.Second
	// readAhead blocks are fetched at once, which hides the round trips.
	readAhead = 16
)

var errOvertaken = errors.New("another replica wrote first")

// stream is the log, as the sequencer sees it. A block's number is its sequence.
type stream struct {
	js       jetstream.JetStream
	replicas func() int
	handle   jetstream.Stream
	sub      *nats.Subscription
	// trustedOn is the connection, counted from 1, over which the stream was
	// last seen to hold this replica's head. After a reconnection the server may
	// be one that was restored from older files.
	trustedOn uint64
	// inspected is when a leader last described the stream.
	inspected time.Time
	news      news
}

func newStream(b *bus.Bus) *stream {
	return &stream{js: b.Private, replicas: b.Replicas, news: news{fresh: make(chan struct{}, 1)}}
}

func streamConfig(replicas int) jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name: streamName, Description: "consentd: the signed, hash-chained log", Subjects: []string{subject},
		Storage: jetstream.FileStorage, Replicas: replicas, Discard: jetstream.DiscardNew, DenyDelete: true,
		// On a cluster the announcement is the block itself, which spares each replica a fetch.
		RePublish: &jetstream.RePublish{Source: subject, Destination: newsSubject, HeadersOnly: replicas == 1},
	}
}

func (s *stream) close() {
	if s.sub != nil {
		_ = s.sub.Unsubscribe() // fails only on a closed connection
	}
}

func (s *stream) connection() uint64 { return s.js.Conn().Stats().Reconnects + 1 }

// distrust makes the next use of the stream compare hashes first.
func (s *stream) distrust() { s.trustedOn = 0; s.news.forget() }

// last returns the number of the log's last block, having made sure that the log
// still has head. It creates the stream only for a replica that has no blocks.
func (s *stream) last(ctx context.Context, head block.Head) (_ uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	connection := s.connection()
	if s.sub == nil {
		if s.sub, err = s.js.Conn().Subscribe(newsSubject, s.news.announce); err != nil {
			return 0, bus.Explain(err)
		}
	}
	handle, err := s.inspect(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		if head.Block > 0 {
			return 0, &block.Break{From: 1, To: head.Seq, Cause: errors.New("the ledger stream is gone; run `consentd ledger reseed`")}
		}
		if _, err = s.js.CreateStream(ctx, streamConfig(s.replicas())); err == nil {
			handle, err = s.inspect(ctx)
		}
	}
	if err != nil {
		return 0, bus.Explain(err)
	}
	s.handle = handle
	info := handle.CachedInfo()
	if info.State.LastSeq < head.Block {
		return 0, &block.Break{From: head.Seq, Cause: fmt.Errorf(
			"this replica has block %d, but the ledger stream ends at %d: it was rolled back or cut off; run `consentd ledger reseed`", head.Block, info.State.LastSeq)}
	}
	// A replica that is behind compares hashes as it applies the next block.
	if s.trustedOn != connection && info.State.LastSeq == head.Block && head.Block > 0 {
		raw, err := s.get(ctx, head.Block, head.Seq)
		if err != nil {
			return 0, err
		}
		if b, err := block.Parse(raw); err != nil || b.Head != head {
			return 0, &block.Break{From: head.Seq, Cause: fmt.Errorf("block %d of the ledger stream is not the one that this replica has: the log has forked", head.Block)}
		}
	}
	if info.State.LastSeq == head.Block {
		s.trustedOn = connection
	}
	return info.State.LastSeq, nil
}

// inspect asks the stream's leader for its state. A leader that wakes from a pause
// takes a moment to learn that it was replaced, so after a silence it is asked twice.
func (s *stream) inspect(ctx context.Context) (jetstream.Stream, error) {
	const moment = 100 * time.Millisecond
	handle, err := bus.Inspect(ctx, s.js, streamName)
	if err == nil && handle.CachedInfo().Config.Replicas > 1 && time.Since(s.inspected) > bus.Quorate {
		wait.For(ctx, moment)
		handle, err = bus.Inspect(ctx, s.js, streamName)
	}
	if err == nil {
		s.inspected = time.Now()
	}
	return handle, err
}

// get fetches a block. If it is not there, the break is placed at the entry near.
func (s *stream) get(ctx context.Context, number, near uint64) ([]byte, error) {
	if s.handle == nil {
		return nil, errors.New("the ledger stream has not been reached yet")
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	m, err := s.handle.GetMsg(ctx, number)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		// A deposed leader lacks the newest blocks, and that is no damage.
		if leader, err := bus.Inspect(ctx, s.js, streamName); err != nil {
			return nil, err
		} else if leader.CachedInfo().State.LastSeq < number {
			return nil, fmt.Errorf("the ledger stream does not have block %d yet", number)
		}
		m, err = s.handle.GetMsg(ctx, number)
	}
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, &block.Break{From: near, Cause: fmt.Errorf("block %d is missing from the ledger stream: %w", number, err)}
	} else if err != nil {
		return nil, bus.Explain(err)
	}
	return m.Data, nil
}

// read returns some of the blocks after head, up to last. With an error it
// returns those before the one that failed.
func (s *stream) read(ctx context.Context, head block.Head, last uint64) ([][]byte, error) {
	blocks := make([][]byte, min(last-head.Block, readAhead))
	errs := make([]error, len(blocks))
	var fetches sync.WaitGroup
	for i := range blocks {
		number := head.Block + 1 + uint64(i)
		if blocks[i] = s.news.block(number); blocks[i] == nil {
			fetches.Go(func() { blocks[i], errs[i] = s.get(ctx, number, head.Seq+1) })
		}
	}
	fetches.Wait()
	for i, err := range errs {
		if err != nil && i > 0 {
			return blocks[:i], nil // the next read starts at the failure, and places it
		} else if err != nil {
			return nil, err
		}
	}
	return blocks, nil
}

// append stores b if the log still ends where b begins, or returns errOvertaken.
//
// Only an acknowledgement proves anything. A publish that gets no answer may yet
// be stored, and so may one that is refused, for a deposed leader hears it too.
// Sending the same bytes again is safe, because the server takes only one block
// at that sequence; and once it has one, reading it tells whose it is.
func (s *stream) append(ctx context.Context, b *block.Block, deadline time.Time) error {
	const longestPause = 50 * time.Millisecond
	for pause := time.Millisecond; ; pause = min(2*pause, longestPause) {
		err := s.publish(ctx, b)
		if err == nil || IsBreak(err) {
			return err
		}
		wait.For(ctx, pause)
		stored, missing := s.get(ctx, b.Head.Block, 0)
		switch {
		case missing == nil && bytes.Equal(stored, b.Raw):
			return nil
		case missing == nil:
			return errOvertaken
		case IsBreak(missing), time.Now().After(deadline), ctx.Err() != nil:
			return fmt.Errorf("block %d is not known to be stored: %s", b.Head.Block, err.Error())
		}
		s.distrust()
	}
}

func (s *stream) publish(ctx context.Context, b *block.Block) error {
	if s.trustedOn != s.connection() {
		if last, err := s.last(ctx, b.Previous); err != nil {
			return err
		} else if last != b.Previous.Block {
			return errOvertaken
		}
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	_, err := s.js.Publish(ctx, subject, b.Raw, jetstream.WithExpectLastSequence(b.Previous.Block), jetstream.WithRetryAttempts(0))
	if bus.WrongSequence(err) {
		return errOvertaken
	} else if err != nil {
		s.distrust()
	}
	return bus.Explain(err)
}
