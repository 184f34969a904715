package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/snapshot"
	"github.com/ghasi/consentd/internal/ledger/store"
)

// Each snapshot has an object store of its own. Deleting one then removes its
// files, where deleting an object can leave its bytes in a file that is shared.
const (
	snapshotBucket = "CONSENT_SNAPSHOT_%d_%d"
	snapshotObject = "store"
	// snapshotTimeout bounds one transfer, at the size of a country.
	snapshotTimeout = 6 * time.Hour
	// The wait after a failed load doubles between these. The limit is short,
	// because the replica fails closed all the while.
	firstLoadPause, lastLoadPause = time.Second, 16 * time.Second
)

// errInterrupted says nothing against a snapshot: its servers are away, a newer
// one has just replaced it, or this replica's disk cannot take it.
var errInterrupted = errors.New("the transfer was interrupted")

// snapshotID is the head that a snapshot stands at.
type snapshotID struct{ block, seq uint64 }

func (id snapshotID) String() string { return fmt.Sprintf(snapshotBucket, id.block, id.seq) }

// snapshots lists them newest first. Some may be unfinished.
func (l *Ledger) snapshots(ctx context.Context) (ids []snapshotID, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	names := l.opts.Bus.Private.StreamNames(ctx)
	for name := range names.Name() {
		var id snapshotID
		if _, err := fmt.Sscanf(name, "OBJ_"+snapshotBucket, &id.block, &id.seq); err == nil {
			ids = append(ids, id)
		}
	}
	slices.SortFunc(ids, func(a, b snapshotID) int { return cmp.Compare(b.block, a.block) })
	return ids, bus.Explain(names.Err())
}

// Backup writes this replica's whole store, as of one moment, while it runs.
func (l *Ledger) Backup(ctx context.Context, w io.Writer) error {
	defer l.opts.Cores.Job()()
	view := l.store.View()
	defer view.Close()
	return l.writeSnapshot(ctx, view, w)
}

func (l *Ledger) writeSnapshot(ctx context.Context, view store.View, w io.Writer) error {
	if err := l.damage(); err != nil {
		return err
	}
	return snapshot.Write(w, l.opts.Keys, func(add func(store.Pair) error) error { return l.history.Dump(ctx, view, add) })
}

// putSnapshot stores a snapshot in JetStream, and reads it back to verify it.
func (l *Ledger) putSnapshot(ctx context.Context) (id snapshotID, err error) {
	ctx, cancel := context.WithTimeout(ctx, snapshotTimeout)
	defer cancel()
	view := l.store.View()
	defer view.Close()
	meta, err := view.Meta()
	if err != nil {
		return id, err
	}
	id = snapshotID{meta.Head.Block, meta.Head.Seq}
	creating, created := context.WithTimeout(ctx, patience)
	defer created()
	_, err = l.opts.Bus.Private.CreateObjectStore(creating, jetstream.ObjectStoreConfig{Bucket: id.String(), Replicas: l.opts.Bus.Replicas()})
	if err != nil {
		return id, fmt.Errorf("create %s: %w", id, bus.Explain(err))
	}
	r, w := io.Pipe()
	written := make(chan struct{})
	go func() { defer close(written); w.CloseWithError(l.writeSnapshot(ctx, view, w)) }()
	err = l.opts.Bus.PutObject(ctx, id.String(), snapshotObject, r)
	r.CloseWithError(err)
	<-written
	if err == nil {
		err = l.readSnapshot(ctx, id, func(...store.Pair) error { return nil })
	}
	if err != nil {
		return id, errors.Join(fmt.Errorf("write %s: %w", id, err), l.dropSnapshots(ctx, func(other snapshotID) bool { return other == id }))
	}
	return id, nil
}

func (l *Ledger) readSnapshot(ctx context.Context, id snapshotID, visit func(...store.Pair) error) error {
	ctx, cancel := context.WithTimeout(ctx, snapshotTimeout)
	defer cancel()
	object, err := l.opts.Bus.GetObject(ctx, id.String(), snapshotObject, patience)
	if errors.Is(err, jetstream.ErrObjectNotFound) {
		return err
	} else if err != nil {
		return fmt.Errorf("%w: %w", errInterrupted, err)
	}
	return snapshot.Read(transfer{object}, l.opts.Keys, visit)
}

// transfer tells a failure to read apart from damage in what was read.
type transfer struct{ io.Reader }

func (t transfer) Read(b []byte) (int, error) {
	n, err := t.Reader.Read(b)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("%w: %w", errInterrupted, err)
	}
	return n, err
}

func (l *Ledger) dropSnapshots(ctx context.Context, drop func(snapshotID) bool) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	ids, err := l.snapshots(ctx)
	for _, id := range ids {
		if err == nil && drop(id) {
			err = l.opts.Bus.Private.DeleteObjectStore(ctx, id.String())
		}
	}
	return bus.Explain(err)
}

// replace puts what fill gives in place of the store's content, unless this
// replica has entries that it lacks: those may have been acknowledged.
func (l *Ledger) replace(ctx context.Context, head block.Head, fill func(put func(...store.Pair) error) error) error {
	draft, err := l.store.Draft()
	if err != nil {
		return fmt.Errorf("%w: %w", errInterrupted, err)
	}
	defer draft.Discard()
	agrees, archived := head.Block == 0, true
	err = fill(func(pairs ...store.Pair) error {
		if b, err := block.Parse(pairs[0].Value); pairs[0].IsBlock() && err == nil {
			agrees, archived = agrees || b.Previous == head || b.Head == head, archived && b.Previous.Block > head.Block
		}
		if err := draft.Put(pairs...); err != nil {
			return fmt.Errorf("%w: %w", errInterrupted, err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if !agrees && !archived {
		return &block.Break{From: head.Seq, Cause: errors.New("the snapshot does not have this replica's last block: the log has forked")}
	}
	l.replacing.Lock()
	defer l.replacing.Unlock()
	if err := errors.Join(l.store.Adopt(ctx, draft), l.history.Reload()); err != nil {
		return fatal{fmt.Errorf("replace the store: %w", err)}
	}
	return nil
}

// failedLoad is the last try to load a snapshot, if it failed. Without it each
// new block would start the whole transfer again.
type failedLoad struct {
	newest snapshotID
	err    error
	at     time.Time
	pause  time.Duration
}

// skipToSnapshot is for a replica whose next block is no longer in the stream.
// If no snapshot has it either, it returns missing.
func (s *sequencer) skipToSnapshot(ctx context.Context, missing error) error {
	ids, err := s.snapshots(ctx)
	if err != nil {
		return err
	}
	ids = slices.DeleteFunc(ids, func(id snapshotID) bool { return id.block <= s.head.Block })
	if len(ids) == 0 {
		return missing
	}
	last := s.failedLoad
	if last.newest == ids[0] && time.Since(last.at) < last.pause {
		return last.err
	}
	s.failedLoad = failedLoad{}
	if err = s.loadSnapshot(ctx, ids, missing); err != nil {
		s.failedLoad = failedLoad{ids[0], err, time.Now(), min(max(2*last.pause, firstLoadPause), lastLoadPause)}
	}
	return err
}

// loadSnapshot loads the first of ids that can be used, or adds why none can to missing.
func (s *sequencer) loadSnapshot(ctx context.Context, ids []snapshotID, missing error) error {
	for _, id := range ids {
		s.opts.Log.Info().Uint64("seq", id.seq).Msg("loading a snapshot")
		s.update(func(st *Status) { st.Behind = id.block - s.head.Block })
		err := s.replace(ctx, s.head, func(put func(...store.Pair) error) error { return s.readSnapshot(ctx, id, put) })
		switch _, isFatal := errors.AsType[fatal](err); {
		case err == nil:
			if err := s.loadAndTidy(ctx); err != nil {
				return fatal{err}
			}
			return nil
		case errors.Is(err, snapshot.ErrOtherSecrets):
			return fatal{errWrongSecrets}
		case isFatal || IsBreak(err):
			return err
		case errors.Is(err, errInterrupted):
			missing = errors.New("the next block has been trimmed")
		}
		missing = fmt.Errorf("%w; and %s cannot be used: %s", missing, id, err.Error())
	}
	return missing
}

// restoredNote lets a restored replica fill a stream that has no blocks.
const restoredNote = "restored"

// Restore fills the empty store of a Ledger that is not running from a backup.
func (l *Ledger) Restore(ctx context.Context, backup io.Reader) error {
	if s, _ := l.Status(); s.Head.Block > 0 {
		return fmt.Errorf("%s already holds a ledger of %d entries; move it away first", l.opts.Dir, s.Head.Seq)
	}
	err := l.replace(ctx, block.Head{}, func(put func(...store.Pair) error) error { return snapshot.Read(backup, l.opts.Keys, put) })
	if err != nil {
		return fmt.Errorf("the backup cannot be used: %w", err)
	}
	return l.store.PutNote(restoredNote, []byte{1})
}
