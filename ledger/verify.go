package ledger

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
)

// damageNote keeps what a verification found, so that a restart does not make a
// damaged store trusted again.
const damageNote = "damage"

// Verify checks this replica's copy of the chain, the archive included; with
// state, that its state is what the entries lead to; and, if the Ledger has a
// Bus, what the stream holds. It returns the head that it verified.
//
// Damage is reported as a *block.Break, and recorded in the log. A replica whose
// own store is damaged fails closed until it is rebuilt.
func (l *Ledger) Verify(ctx context.Context, state bool) (block.Head, error) {
	defer l.opts.Cores.Job()()
	head, err := l.history.Verify(ctx, state)
	if IsBreak(err) && l.opts.Bus != nil {
		// Failing closed is drastic, and an erasure may have changed the archive meanwhile.
		head, err = l.history.Verify(ctx, state)
	}
	broken, _ := errors.AsType[*block.Break](err)
	status, _ := l.Status()
	switch {
	case broken != nil && broken.To <= status.Global.ArchivedSeq && broken.From <= status.Global.ArchivedSeq:
		return head, l.recordBreak(ctx, fmt.Errorf("in the archive: %w", err))
	case broken != nil:
		err = l.recordBreak(ctx, fmt.Errorf("in this replica's store: %w", err))
		return head, errors.Join(err, l.setDamage(ctx, broken))
	case err == nil && state:
		err = l.setDamage(ctx, nil)
	}
	if err != nil || l.opts.Bus == nil {
		return head, err
	}
	if err := l.verifyStream(ctx, head); err != nil {
		return head, l.recordBreak(ctx, fmt.Errorf("in the ledger stream: %w", err))
	}
	return head, nil
}

// IsBreak reports whether an error means damage, and not a failure to check.
func IsBreak(err error) bool {
	_, ok := errors.AsType[*block.Break](err)
	return ok
}

// recordBreak appends a break to the log, if that can still be written.
func (l *Ledger) recordBreak(ctx context.Context, err error) error {
	if l.opts.Bus != nil && IsBreak(err) {
		_ = l.Do(ctx, func(tx *consent.Tx) error { return tx.Append(&consent.Entry{Payload: BreakPayload(err)}) })
	}
	return err
}

// BreakPayload describes what has broken the chain, as its entry and event do.
func BreakPayload(err error) consent.Payload {
	span := new(consent.Span)
	if b, ok := errors.AsType[*block.Break](err); ok {
		span.FromSeq, span.ToSeq = b.From, max(b.From, b.To)
	}
	return consent.Payload{Type: consent.ChainBroken, Cause: err.Error(), Span: span}
}

// setDamage closes the veto and stops writes, or with nil allows them again.
func (l *Ledger) setDamage(ctx context.Context, broken *block.Break) error {
	if broken == nil {
		return l.store.PutNote(damageNote, nil)
	}
	if err := l.store.PutNote(damageNote, []byte(broken.Error())); err != nil || l.opts.Bus == nil {
		return err
	}
	// The sequencer must know too, or its next commit would open the veto again.
	return l.inTurn(ctx, func(s *sequencer) error { s.report(s.damage()); return nil })
}

// errDamaged is why a replica with a damaged store fails closed.
var errDamaged = errors.New("this replica's store is damaged; stop it, and move the store away so that it is rebuilt")

func (l *Ledger) damage() error {
	note, err := l.store.Note(damageNote)
	if note != nil {
		return &block.Break{Cause: fmt.Errorf("%w (%s)", errDamaged, note)}
	}
	return err
}

// verifyStream checks the blocks up to head, and that a snapshot has those that
// have been trimmed.
func (l *Ledger) verifyStream(ctx context.Context, head block.Head) error {
	log := newStream(l.opts.Bus)
	defer log.close()
	for first := uint64(0); ; {
		if _, err := log.last(ctx, head); err != nil {
			return err
		}
		if log.handle.CachedInfo().Config.Subjects[0] != subject {
			return &block.Break{From: head.Seq, Cause: errors.New("a reseed is under way or was cut short; run `consentd ledger reseed` to finish it")}
		}
		was := first
		first = max(log.handle.CachedInfo().State.FirstSeq, 1)
		err := l.verifyFrom(ctx, log, first, head)
		if !errors.Is(err, jetstream.ErrMsgNotFound) || first == was {
			return err
		}
		// The stream may have been trimmed meanwhile.
	}
}

func (l *Ledger) verifyFrom(ctx context.Context, log *stream, first uint64, head block.Head) error {
	var at block.Head
	if first > 1 {
		snapshots, err := l.snapshots(ctx)
		if err != nil {
			return err
		}
		if len(snapshots) == 0 || snapshots[0].block+1 < first {
			return &block.Break{From: 1, To: head.Seq, Cause: fmt.Errorf("it starts at block %d, and no snapshot has the blocks before; run `consentd ledger reseed`", first)}
		}
		raw, err := log.get(ctx, first, snapshots[0].seq)
		if err != nil || first > head.Block {
			return err
		}
		if b, err := block.Parse(raw); err == nil {
			at = b.Previous
		}
		at.Block = first - 1
	}
	for at.Block < head.Block {
		blocks, err := log.read(ctx, at, head.Block)
		if err != nil {
			return err
		}
		for _, raw := range blocks {
			b, _, err := block.Open(raw, at, l.opts.Keys)
			if err != nil {
				return err
			}
			at = b.Head
		}
	}
	if at != head {
		return &block.Break{From: 1, To: head.Seq, Cause: fmt.Errorf("its block %d is not the one that this replica has", head.Block)}
	}
	return nil
}
