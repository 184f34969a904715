// Package store keeps a replica's copy of the log, and the state that follows
// from it, in Badger. Each block goes in with its changes in one transaction.
package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
)

// The store's own keys. Those of the rules start with a lower-case letter.
const (
	metaKey  = "H" // → Meta, as JSON
	blockTag = 'B' // Seq of its last entry → block
	listTag  = 'D' // generation, number → a piece of the do-not-disturb list
)

const version = 1

// Meta says what the store holds.
type Meta struct {
	Version int             `json:"version"`
	Secrets block.SecretsID `json:"secrets"`
	Head    block.Head      `json:"head"`
	// List is the generation of the do-not-disturb list in force, or zero.
	List uint64 `json:"list,omitempty"`
}

// Store is safe for concurrent use, with one writer.
type Store struct{ db *badger.DB }

// Open opens or creates the store in dir. The caller must keep other processes
// out of it.
func Open(dir string, log zerolog.Logger) (*Store, error) {
	if err := removeUnborn(dir); err != nil {
		return nil, err
	}
	db, err := badger.Open(badger.DefaultOptions(dir).
		WithLogger(badgerLog{log}).
		WithMetricsEnabled(false).
		WithDetectConflicts(false).
		// Unsynced, a power cut can keep a key and lose its value. Synced, the
		// store is also a copy from which a damaged stream can be repaired.
		WithSyncWrites(true).
		// Blocks go to the value log, where compaction does not rewrite them. A
		// transaction counts only the values below this size, which keeps the
		// largest block's within the 15% of a memtable that Badger allows.
		WithValueThreshold(1 << 10).
		WithValueLogFileSize(64 << 20).
		WithMemTableSize(32 << 20).
		WithNumMemtables(3).
		WithBaseTableSize(8 << 20).
		WithBaseLevelSize(64 << 20).
		WithNumCompactors(2).
		// Hashes do not compress. Plain tables are read in place from the page
		// cache, so Badger needs no cache of its own.
		WithCompression(options.None).
		WithBlockCacheSize(0))
	if err != nil {
		return nil, fmt.Errorf("open the store in %s: %w", dir, err)
	}
	return &Store{db}, nil
}

// removeUnborn deletes the empty log files that a kill leaves between Badger's
// creating a file and sizing it. Badger refuses to open with one there.
func removeUnborn(dir string) error {
	files, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, f := range files {
		if ext := filepath.Ext(f.Name()); ext != ".mem" && ext != ".vlog" {
			continue
		}
		if info, err := f.Info(); err == nil && info.Size() == 0 {
			if err := os.Remove(filepath.Join(dir, f.Name())); err != nil {
				return err
			}
		}
	}
	return err
}

// Close flushes and closes the store.
func (s *Store) Close() error { return s.db.Close() }

// Commit stores a block, what it changes, and the new Meta, all or nothing.
func (s *Store) Commit(b *block.Block, writes map[string]consent.Write, list uint64) error {
	meta, err := json.Marshal(Meta{Version: version, Secrets: b.Secrets, Head: b.Head, List: list})
	if err != nil {
		return err
	}
	return s.db.Update(func(txn *badger.Txn) error {
		for key, w := range writes {
			if w.Value == nil {
				err = txn.Delete([]byte(key))
			} else {
				err = txn.SetEntry(&badger.Entry{Key: []byte(key), Value: w.Value, ExpiresAt: uint64(w.Forget.Std().Unix())})
			}
			if err != nil {
				return err
			}
		}
		return errors.Join(txn.Set(blockKey(b.Head.Seq), b.Raw), txn.Set([]byte(metaKey), meta))
	})
}

// CollectGarbage rewrites value-log files that are mostly dead, which Badger
// never does by itself.
func (s *Store) CollectGarbage() error {
	const deadShare = 0.5
	for {
		if err := s.db.RunValueLogGC(deadShare); errors.Is(err, badger.ErrNoRewrite) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// View is the store at one moment. It is a consent.Store.
type View struct{ txn *badger.Txn }

// View returns the store as it is now. The caller closes it.
func (s *Store) View() View { return View{s.db.NewTransaction(false)} }

// Close releases the view.
func (v View) Close() { v.txn.Discard() }

// Get returns a copy of a value, or nil if there is none.
func (v View) Get(key []byte) ([]byte, error) {
	item, err := v.txn.Get(key)
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	value := []byte{}
	err = item.Value(func(stored []byte) error { value = append(value, stored...); return nil })
	return value, err
}

// Scan visits the keys that start with prefix and are not before from.
func (v View) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	it := v.txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
	defer it.Close()
	if bytes.Compare(from, prefix) < 0 {
		from = prefix
	}
	more := true
	read := func(value []byte) error { more = visit(it.Item().Key(), value); return nil }
	for it.Seek(from); more && it.Valid(); it.Next() {
		if err := it.Item().Value(read); err != nil {
			return err
		}
	}
	return nil
}

// Meta returns what the store holds, which is the zero Meta in a new one.
func (v View) Meta() (m Meta, err error) {
	value, err := v.Get([]byte(metaKey))
	if err != nil || value == nil {
		return m, err
	}
	if err := json.Unmarshal(value, &m); err != nil {
		return m, fmt.Errorf("the store's head is damaged: %w", err)
	}
	if m.Version != version {
		return m, fmt.Errorf("the store has format version %d: %w", m.Version, consent.ErrNewerFormat)
	}
	return m, nil
}

// badgerLog passes on Badger's warnings and errors.
type badgerLog struct{ log zerolog.Logger }

func (l badgerLog) Errorf(format string, args ...any) {
	l.log.Error().Msgf("badger: "+strings.TrimSpace(format), args...)
}

func (l badgerLog) Warningf(format string, args ...any) {
	l.log.Warn().Msgf("badger: "+strings.TrimSpace(format), args...)
}

func (badgerLog) Infof(string, ...any)  {}
func (badgerLog) Debugf(string, ...any) {}
