package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/ledger/block"
)

// sync proves that the log holds this replica's chain, and catches up with it.
// It is how a replica starts, stays trusted while idle, and recovers.
func (s *sequencer) sync(ctx context.Context) error {
	s.stream.distrust()
	if err := s.damage(); err != nil {
		s.report(err) // before catching up could open the veto
		_ = s.catchUp(ctx)
		return err
	}
	err := s.catchUp(ctx)
	if refilled, bad := s.refillRestored(ctx, err); refilled || bad != nil {
		err = cmp.Or(bad, s.catchUp(ctx))
	}
	if err == nil && s.head.Block == 0 {
		err = s.found(ctx)
	}
	if err == nil {
		s.broken = nil
	}
	return err
}

// found starts a new ledger, unless there are signs of one whose stream is lost:
// an empty ledger in its place would allow what its subscribers have stopped.
func (s *sequencer) found(ctx context.Context) error {
	snapshots, err := s.snapshots(ctx)
	if err != nil {
		return err
	}
	if len(snapshots) == 0 && s.furthestPeer(ctx) == 0 {
		if err := s.create(ctx); !errors.Is(err, errOvertaken) {
			return err
		}
	}
	if err := s.catchUp(ctx); err != nil || s.head.Block > 0 {
		return err
	}
	return s.skipToSnapshot(ctx, &block.Break{From: 1, Cause: errors.New("the ledger stream is empty, but a ledger exists; run `consentd ledger reseed` on a replica that has it")})
}

// catchUp applies every block that the log has now.
func (s *sequencer) catchUp(ctx context.Context) error {
	asked := time.Now()
	last, err := s.stream.last(ctx, s.head)
	if err != nil {
		return err
	}
	if err := s.follow(ctx, last); err != nil {
		return err
	}
	if s.head.Block > 0 {
		s.confirm(asked)
	}
	return nil
}

// follow applies the blocks up to last. One that fails is never skipped, for it
// may be a damaged STOP.
func (s *sequencer) follow(ctx context.Context, last uint64) error {
	for s.head.Block < last {
		s.update(func(st *Status) { st.Behind = last - s.head.Block })
		blocks, err := s.stream.read(ctx, s.head, last)
		for _, raw := range blocks {
			if err := s.apply(raw); err != nil {
				return err
			}
		}
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			err = s.skipToSnapshot(ctx, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// apply checks a block that was read from the log, and installs it.
func (s *sequencer) apply(raw []byte) error {
	if b, err := block.Parse(raw); err == nil && s.head.Block == 0 && b.Secrets != block.IDOf(s.opts.Keys) {
		return fatal{errWrongSecrets}
	}
	b, entries, err := block.Open(raw, s.head, s.opts.Keys)
	if err != nil {
		return fmt.Errorf("in the ledger stream: %w", err)
	}
	view := s.store.View()
	defer view.Close()
	tx := s.begin(view)
	for _, e := range entries {
		if err := tx.Apply(e); err != nil {
			return &block.Break{From: e.Seq, To: e.Seq, Cause: err}
		}
	}
	return s.install(b, tx)
}
