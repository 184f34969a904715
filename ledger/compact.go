package ledger

import (
	"context"
	"errors"
	"fmt"
	"sort"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
)

// Archive moves the entries from before a time to the archive, and takes what
// has been erased out of it. One replica at a time should run it.
func (l *Ledger) Archive(ctx context.Context, before time.Time) error {
	defer l.opts.Cores.Job()()
	if l.opts.Archive == nil {
		return nil
	}
	for {
		var g consent.Global
		if err := l.Do(ctx, func(tx *consent.Tx) error { g = tx.Global(); return nil }); err != nil {
			return err
		}
		p := consent.Payload{Type: consent.HistoryArchived}
		var err error
		if g.ErasedSeq > g.ScrubbedSeq && g.ArchivedSeq > 0 {
			p = consent.Payload{Type: consent.ArchiveScrubbed, Span: &consent.Span{FromSeq: g.ScrubbedSeq + 1, ToSeq: g.ErasedSeq}}
			err = l.history.ScrubArchive(ctx, g.ScrubbedSeq)
		} else {
			p.Span, err = l.history.ArchiveNext(ctx, g.ArchivedSeq, consent.At(before))
		}
		if err != nil || p.Span == nil {
			return err
		}
		err = l.Do(ctx, func(tx *consent.Tx) error {
			if tx.Global().ArchivedSeq != g.ArchivedSeq {
				return errors.New("another replica has archived these entries")
			}
			return tx.Append(&consent.Entry{Payload: p})
		})
		if err != nil {
			return err
		}
	}
}

// Trim stores and verifies a snapshot, deletes the older ones, and removes from
// the stream the blocks that it covers and that are older than keep. One replica
// at a time should run it, after a Verify.
func (l *Ledger) Trim(ctx context.Context, keep time.Duration) error {
	defer l.opts.Cores.Job()()
	older, err := l.snapshots(ctx)
	if err != nil {
		return err
	}
	if status, _ := l.Status(); status.Global.ErasedSeq > append(older, snapshotID{})[0].seq {
		if err := l.pad(ctx); err != nil {
			return err
		}
	}
	// The stream always keeps its last block, so that must be one with nothing to erase.
	if err := l.Do(ctx, note(consent.SnapshotBegun, nil)); err != nil {
		return err
	}
	id, err := l.putSnapshot(ctx)
	if err != nil {
		return err
	}
	if err := l.dropSnapshots(ctx, func(other snapshotID) bool { return other.block < id.block }); err != nil {
		return err
	}
	return bus.Explain(l.purge(ctx, id.block, time.Now().Add(-keep)))
}

func note(t consent.Type, bulk []byte) Rule {
	return func(tx *consent.Tx) error {
		return tx.Append(&consent.Entry{Payload: consent.Payload{Type: t}, Private: consent.Private{Bulk: bulk}})
	}
}

// pad fills the stream's current file. NATS frees a stream's space by whole files
// of 8 MB, so without this the bytes of a trimmed block, and the erased numbers in
// it, could stay on its disk for as long as the log is quiet. A store drops the
// padding when it is next rewritten.
func (l *Ledger) pad(ctx context.Context) error {
	const file, piece = 8 << 20, 384 << 10
	zeros := make([]byte, piece)
	for padded := 0; padded < file; padded += piece {
		if err := l.Do(ctx, note(consent.LogPadded, zeros)); err != nil {
			return err
		}
	}
	return nil
}

// purge removes the blocks before last that were stored before a time.
func (l *Ledger) purge(ctx context.Context, last uint64, before time.Time) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	stream, err := l.opts.Bus.Private.Stream(ctx, streamName)
	if err != nil {
		return err
	}
	first := stream.CachedInfo().State.FirstSeq
	old := sort.Search(int(max(last, first)-first), func(i int) bool {
		m, bad := stream.GetMsg(ctx, first+uint64(i))
		if bad != nil && !errors.Is(bad, jetstream.ErrMsgNotFound) {
			err = bad
		}
		return bad == nil && m.Time.After(before)
	})
	if err != nil || old == 0 {
		return err
	}
	return stream.Purge(ctx, jetstream.WithPurgeSequence(first+uint64(old)))
}

// rewrittenNote is the last erasure whose bytes are gone from the store's files.
const rewrittenNote = "rewritten"

// Tidy frees this replica's disk of what is in the archive. It rewrites the store
// if anyone has been erased since the last time, or if it is mostly dead space.
func (l *Ledger) Tidy(ctx context.Context) error {
	defer l.opts.Cores.Job()()
	var dropping error
	if l.opts.Archive != nil {
		dropping = l.history.DropArchived(ctx)
	}
	status, _ := l.Status()
	erased := strconv.FormatUint(status.Global.ErasedSeq, 10)
	done, err := l.store.Note(rewrittenNote)
	bloated, bad := l.store.Bloated()
	if err = errors.Join(err, bad); err != nil || !bloated && (status.Global.ErasedSeq == 0 || string(done) == erased) {
		return errors.Join(dropping, err)
	}
	l.replacing.Lock()
	defer l.replacing.Unlock()
	if err := l.store.Rewrite(ctx, l.history.Scrub); err != nil {
		return errors.Join(dropping, fmt.Errorf("rewrite the store: %w", err))
	}
	return errors.Join(dropping, l.store.PutNote(rewrittenNote, []byte(erased)))
}
