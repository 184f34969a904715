package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/ghasi/consentd/internal/atomicfile"
	"github.com/ghasi/consentd/internal/wait"
)

// A replacement is built in a directory beside the store. Once it is whole and
// synced it is renamed, and from then on a crash finishes the swap.
const (
	draftSuffix = ".draft"
	wholeSuffix = ".next"
)

// Dump visits every pair that another replica could start from, until visit
// returns an error. A pair is valid only during its visit.
func (v View) Dump(visit func(Pair) error) error {
	return v.copyAll(func(p Pair) error {
		if p.Key[0] == noteTag {
			return nil
		}
		return visit(p)
	})
}

// copyAll visits every pair for a copy that will be trusted in the store's place.
// Badger gives a value that it cannot read as an empty one, with no error.
func (v View) copyAll(visit func(Pair) error) error {
	return v.walk(nil, nil, func(p Pair) error {
		if len(p.Value) == 0 {
			if item, err := v.txn.Get(p.Key); err == nil && item.ValueSize() > 0 {
				return errors.New("a value in this replica's store cannot be read; stop it, and move the store away so that it is rebuilt")
			}
		}
		return visit(p)
	})
}

// Draft is a store that is being filled, beside the real one. It is not synced.
// One goroutine uses it.
type Draft struct {
	dir   string
	db    *badger.DB
	batch *badger.WriteBatch
}

// Draft starts an empty one. The caller discards it, adopted or not.
func (s *Store) Draft() (*Draft, error) {
	dir, err := os.MkdirTemp(filepath.Dir(s.dir), filepath.Base(s.dir)+draftSuffix)
	if err != nil {
		return nil, err
	}
	db, err := openBadger(dir, false, s.log)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return &Draft{dir, db, db.NewWriteBatch()}, nil
}

// Put adds pairs, and keeps their memory.
func (d *Draft) Put(pairs ...Pair) error { return put(d.batch, pairs) }

// View returns the draft with all that has been put. The caller closes it.
func (d *Draft) View() (View, error) {
	err := d.batch.Flush()
	if d.batch = d.db.NewWriteBatch(); err != nil {
		return View{}, err
	}
	return View{d.db.NewTransaction(false), func() {}}, nil
}

// Discard deletes the draft, unless it has been adopted.
func (d *Draft) Discard() {
	if !d.db.IsClosed() {
		d.batch.Cancel()
		_ = d.db.Close()
	}
	_ = os.RemoveAll(d.dir) // or else the next Open does
}

// Adopt replaces the store's whole content with a draft's. It waits for a moment
// when no view is open. If it fails after that, the store cannot be used.
func (s *Store) Adopt(ctx context.Context, d *Draft) error {
	if !s.awaitNoViews(ctx) {
		return ctx.Err()
	}
	defer s.swap.Unlock()
	if err := errors.Join(d.Put(s.mirror...), d.batch.Flush(), d.db.Close()); err != nil {
		return err
	}
	if err := errors.Join(atomicfile.SyncDir(d.dir), os.Rename(d.dir, s.dir+wholeSuffix)); err != nil {
		return err
	}
	if err := errors.Join(s.db.Close(), swapIn(s.dir)); err != nil {
		return err
	}
	return s.reopen()
}

// Unmap lets go of the pages that a scan has brought in. Badger keeps them mapped,
// where they count as the process's memory, until it is closed. If ctx ends
// before a moment when no view is open, it does nothing.
func (s *Store) Unmap(ctx context.Context) error {
	if !s.awaitNoViews(ctx) {
		return nil
	}
	defer s.swap.Unlock()
	if err := s.db.Close(); err != nil {
		return err
	}
	return s.reopen()
}

// awaitNoViews reports whether it has locked swap.
func (s *Store) awaitNoViews(ctx context.Context) bool {
	for !s.swap.TryLock() {
		if !wait.For(ctx, time.Millisecond) {
			return false
		}
	}
	return true
}

func (s *Store) reopen() error {
	db, err := openBadger(s.dir, true, s.log)
	if err == nil {
		s.db, s.paging = db, paging{}
	}
	return err
}

// Rewrite copies the store into new files while it stays in use, passing each
// block through edit, and deletes the old ones. Badger keeps overwritten values
// for as long as it likes, so this is the one way to be sure that they are gone.
// It must not run beside another Rewrite or an Adopt.
func (s *Store) Rewrite(ctx context.Context, edit func(block []byte) ([]byte, error)) error {
	d, err := s.Draft()
	if err != nil {
		return err
	}
	defer d.Discard()
	setMirroring := func(on bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.mirror, s.mirroring = nil, on
	}
	setMirroring(true)
	defer setMirroring(false)
	view := s.View()
	err = view.copyAll(func(p Pair) (err error) {
		if p.IsBlock() {
			p.Value, err = edit(p.Value)
		}
		return errors.Join(err, d.Put(Pair{bytes.Clone(p.Key), append([]byte{}, p.Value...), p.Expires}), ctx.Err())
	})
	view.Close()
	if err != nil {
		return err
	}
	return s.Adopt(ctx, d)
}

// Bloated reports whether the value log is mostly dead, and so worth a Rewrite.
// CollectGarbage learns what is dead only from compactions, and a quiet store can
// go for months without one while each day's list replaces the last.
func (s *Store) Bloated() (bool, error) {
	view := s.View()
	defer view.Close()
	var live, files int64
	it := view.txn.NewIterator(badger.IteratorOptions{})
	defer it.Close()
	for it.Rewind(); it.Valid(); it.Next() {
		live += it.Item().ValueSize()
	}
	entries, err := os.ReadDir(s.dir)
	var newest int64 // it is padded to its full size
	for _, f := range entries {
		if info, err := f.Info(); err == nil && filepath.Ext(f.Name()) == ".vlog" {
			files, newest = files+newest, info.Size()
		}
	}
	return files > 2*live+valueLogSize, err
}

// finishSwap clears up after a process that died with a draft open.
func finishSwap(dir string) error {
	siblings, _ := os.ReadDir(filepath.Dir(dir)) // there may be none yet
	for _, f := range siblings {
		if strings.HasPrefix(f.Name(), filepath.Base(dir)+draftSuffix) {
			if err := os.RemoveAll(filepath.Join(filepath.Dir(dir), f.Name())); err != nil {
				return err
			}
		}
	}
	if _, err := os.Stat(dir + wholeSuffix); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return swapIn(dir)
}

func swapIn(dir string) error {
	if err := atomicfile.SyncDir(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.RemoveAll(dir); err != nil {
		return fmt.Errorf("remove the old store: %w", err)
	}
	if err := os.Rename(dir+wholeSuffix, dir); err != nil {
		return err
	}
	return atomicfile.SyncDir(filepath.Dir(dir))
}
