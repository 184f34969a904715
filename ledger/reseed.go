package ledger

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/atomicfile"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/ledger/block"
)

const (
	// reseedSubject fills a new stream. Until the stream takes the usual subject
	// too, no replica can write to it and fork the part that is there.
	reseedSubject = "consentd.ledger.reseed"
	// headsSubject is where replicas say how far they have come.
	headsSubject = "consentd.ledger.heads"
)

// Reseeding says what a Reseed did.
type Reseeding struct {
	Head block.Head `json:"head"`
	// Orphans counts the entries that the old stream had and this replica lacks.
	// They are saved in OrphanFile, and the opt-outs among them are applied again.
	Orphans    int    `json:"orphans"`
	Salvaged   int    `json:"salvaged"`
	OrphanFile string `json:"orphanFile,omitempty"`
}

// Reseed replaces a lost, cut-off or damaged stream with this replica's chain.
// Without force it refuses if that would drop entries: those of a replica that is
// further on, or those in the stream that this one does not have.
func (l *Ledger) Reseed(ctx context.Context, force bool) (r Reseeding, err error) {
	status, _ := l.Status()
	cause := status.Broken
	if err := l.damage(); err != nil {
		return r, err
	}
	if cause == nil {
		if cause = l.verifyStream(ctx, status.Head); !IsBreak(cause) {
			return r, errors.Join(errors.New("the ledger stream is not known to be damaged, so there is nothing to repair"), cause)
		}
	}
	if _, err := l.history.Verify(ctx, true); err != nil {
		return r, fmt.Errorf("this replica cannot be the source: %w", err)
	}
	err = l.inTurn(ctx, func(s *sequencer) (err error) { r, err = s.reseed(ctx, force, cause); return err })
	return r, err
}

// inTurn runs a job in the sequencer, and waits for it.
func (l *Ledger) inTurn(ctx context.Context, job func(*sequencer) error) error {
	done := make(chan error, 1)
	select {
	case l.jobs <- func(s *sequencer) { done <- job(s) }:
		return <-done
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *sequencer) reseed(ctx context.Context, force bool, cause error) (r Reseeding, err error) {
	if s.head.Block == 0 {
		return r, errors.New("this replica has no entries; use one that has, or restore a backup")
	}
	// Other replicas may still be writing to a stream that is damaged further back.
	// If this ends before it has changed anything, they may go on.
	_ = s.setSubject(ctx, reseedSubject)
	changed := false
	defer func() {
		if !changed {
			_ = s.setSubject(context.WithoutCancel(ctx), subject)
		}
	}()
	_ = s.catchUp(ctx)
	if ahead := s.furthestPeer(ctx); ahead > s.head.Seq && !force {
		return r, fmt.Errorf("another replica is at entry %d, and this one at %d; run this on that one, or add --force", ahead, s.head.Seq)
	}
	orphans, unreadable, err := s.orphans(ctx)
	if r.Orphans = len(orphans); err != nil {
		return r, err
	}
	if unreadable > 0 && !force {
		return r, fmt.Errorf("%d blocks beyond this replica's last cannot be read, and may hold STOPs; run this on a replica that has them, or add --force and have the router publish the MOs of that time again", unreadable)
	}
	if len(orphans) > 0 {
		if !force {
			return r, fmt.Errorf("the stream has %d entries that this replica lacks; run this on a replica that has them, or add --force to drop them and apply the opt-outs among them again", len(orphans))
		}
		r.OrphanFile = fmt.Sprintf("%s-orphans-%d.jsonl", s.opts.Dir, time.Now().Unix())
		if err := atomicfile.Create(r.OrphanFile, func(w io.Writer) error { return writePayloads(w, orphans) }); err != nil {
			return r, err
		}
	}
	// The repair's own entries are stored here first, so that the opt-outs are
	// safe before the old stream goes.
	changed = true
	if r.Salvaged, err = s.recordRepair(cause, orphans); err != nil {
		return r, err
	}
	if err := s.refill(ctx); err != nil {
		return r, fmt.Errorf("%w; run this again", bus.Explain(err))
	}
	r.Head = s.head
	err = s.sync(ctx)
	s.report(err)
	return r, err
}

func (s *sequencer) setSubject(ctx context.Context, to string) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	stream, err := s.opts.Bus.Private.Stream(ctx, streamName)
	if err != nil {
		return err
	}
	config := stream.CachedInfo().Config
	if config.Subjects, config.RePublish = []string{to}, nil; to == subject {
		config.RePublish = streamConfig(config.Replicas).RePublish
	}
	_, err = s.opts.Bus.Private.UpdateStream(ctx, config)
	return err
}

// refill makes a new stream of this replica's last block, behind a snapshot.
func (s *sequencer) refill(ctx context.Context) error {
	js := s.opts.Bus.Private
	id, err := s.putSnapshot(ctx)
	if err != nil {
		return err
	}
	if err := s.dropSnapshots(ctx, func(other snapshotID) bool { return other != id }); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := js.DeleteStream(ctx, streamName); err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return err
	}
	config := streamConfig(s.opts.Bus.Replicas())
	config.Subjects, config.RePublish, config.FirstSeq = []string{reseedSubject}, nil, s.head.Block
	if _, err := js.CreateStream(ctx, config); err != nil {
		return err
	}
	view := s.store.View()
	defer view.Close()
	err = view.Blocks(s.head.Seq, func(raw []byte) error {
		_, err := js.Publish(ctx, reseedSubject, raw, jetstream.WithExpectLastSequence(s.head.Block-1), jetstream.WithRetryAttempts(20))
		return err
	})
	if err != nil {
		return err
	}
	return s.setSubject(ctx, subject)
}

// refillRestored gives a replica that was restored from a backup a stream, if it
// finds none with any blocks. It is allowed once, and says whether it did.
func (s *sequencer) refillRestored(ctx context.Context, broken error) (bool, error) {
	restored, err := s.store.Note(restoredNote)
	if restored == nil || err != nil || broken != nil && !IsBreak(broken) {
		return false, err
	}
	stream, err := s.opts.Bus.Private.Stream(ctx, streamName)
	empty := errors.Is(err, jetstream.ErrStreamNotFound) || err == nil && stream.CachedInfo().State.Msgs == 0
	if empty {
		err = s.refillFromNewest(ctx, broken)
	}
	if err != nil {
		return false, bus.Explain(err)
	}
	return empty, s.store.PutNote(restoredNote, nil)
}

// refillFromNewest does not let a backup replace what has outlived the stream: a
// later snapshot, or another replica.
func (s *sequencer) refillFromNewest(ctx context.Context, broken error) error {
	if err := s.skipToSnapshot(ctx, io.EOF); err != nil && err != io.EOF { //nolint:errorlint // bare, it means that there is no later one
		return &block.Break{From: s.head.Seq + 1, Cause: fmt.Errorf("the ledger stream is gone; to do without the later snapshot, run `consentd ledger reseed`: %w", err)}
	}
	if s.furthestPeer(ctx) > s.head.Seq {
		return cmp.Or(broken, errors.New("another replica has more of the ledger than the backup"))
	}
	if _, err := s.recordRepair(nil, nil); err != nil {
		return err
	}
	return s.refill(ctx)
}

// answerPeers tells whoever asks how far this replica has come.
func (l *Ledger) answerPeers(m *nats.Msg) {
	status, _ := l.Status()
	if data, err := json.Marshal(status.Head); err == nil {
		_ = m.Respond(data)
	}
}

// furthestPeer returns the last entry of the replica that is furthest on, among
// those that answer.
func (l *Ledger) furthestPeer(ctx context.Context) (seq uint64) {
	if l.opts.Bus.Address() != "" {
		return 0 // the embedded server has no other replica
	}
	const wait = 300 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	conn := l.opts.Bus.Private.Conn()
	answers, err := conn.SubscribeSync(conn.NewInbox())
	if err != nil || conn.PublishRequest(headsSubject, answers.Subject, nil) != nil {
		return 0
	}
	defer func() { _ = answers.Unsubscribe() }()
	for {
		m, err := answers.NextMsgWithContext(ctx)
		if err != nil {
			return seq
		}
		var head block.Head
		if json.Unmarshal(m.Data, &head) == nil {
			seq = max(seq, head.Seq)
		}
	}
}
