// Package store keeps a replica's copy of the log, and the state that follows
// from it, in Badger. Each block goes in with its changes in one transaction.
package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
)

// The store's own keys. Those of the rules start with a lower-case letter.
const (
	metaKey  = "H" // → Meta, as JSON
	blockTag = 'B' // Seq of its last entry → block
	listTag  = 'D' // generation, number → a piece of the do-not-disturb list
	treeTag  = 'T' // tlog's index of a stored hash → that hash
	noteTag  = 'N' // name → what this replica has noted about itself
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

// Store is safe for concurrent use.
type Store struct {
	dir string
	log zerolog.Logger

	// swap is held for reading by every view and write, and for writing while db
	// is replaced. The writer only ever tries for it, so views may nest.
	swap sync.RWMutex
	db   *badger.DB

	mu sync.Mutex // guards the rest, and puts writes in order
	// mirror collects the writes that are made while mirroring is set.
	mirror    []Pair
	mirroring bool
	paging    paging
}

// Pair is a key and its value. As a write, a nil Value deletes the key.
type Pair struct {
	Key, Value []byte
	// Expires is in seconds since 1970, or zero for never.
	Expires uint64
}

// Pairs returns the rules' writes as the store takes them.
func Pairs(writes map[string]consent.Write) []Pair {
	pairs := make([]Pair, 0, len(writes)+2)
	for key, w := range writes {
		pairs = append(pairs, Pair{[]byte(key), w.Value, uint64(w.Forget.Std().Unix())})
	}
	// In order, each key finds the path of the one before in the processor's cache.
	slices.SortFunc(pairs, func(a, b Pair) int { return bytes.Compare(a.Key, b.Key) })
	return pairs
}

// Open opens or creates the store in dir. The caller must keep other processes
// out of it.
func Open(dir string, log zerolog.Logger) (*Store, error) {
	if err := finishSwap(dir); err != nil {
		return nil, err
	}
	db, err := openBadger(dir, true, log)
	return &Store{dir: dir, log: log, db: db}, err
}

// Close flushes and closes the store.
func (s *Store) Close() error { return s.db.Close() }

// Commit stores a block, what it changes, and the new Meta, all or nothing.
func (s *Store) Commit(b *block.Block, writes map[string]consent.Write, list uint64) error {
	meta, err := json.Marshal(Meta{Version: version, Secrets: b.Secrets, Head: b.Head, List: list})
	if err != nil {
		return err
	}
	return s.write(append(Pairs(writes), Pair{Key: blockKey(b.Head.Seq), Value: b.Raw}, Pair{Key: []byte(metaKey), Value: meta})...)
}

// write makes one transaction. It keeps the pairs' memory.
func (s *Store) write(pairs ...Pair) error {
	s.swap.RLock()
	defer s.swap.RUnlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.paging.beforeWrite(s.dir)
	err := s.db.Update(func(txn *badger.Txn) error { return put(txn, pairs) })
	if err == nil && s.mirroring {
		s.mirror = append(s.mirror, pairs...)
	}
	return err
}

// writeMany writes more than one transaction can hold, and not all or nothing.
func (s *Store) writeMany(pairs []Pair) error {
	const most = 10_000
	for some := range slices.Chunk(pairs, most) {
		if err := s.write(some...); err != nil {
			return err
		}
	}
	return nil
}

// writer is a Badger transaction or batch.
type writer interface {
	SetEntry(*badger.Entry) error
	Delete(key []byte) error
}

func put(w writer, pairs []Pair) (err error) {
	for _, p := range pairs {
		if p.Value == nil {
			err = w.Delete(p.Key)
		} else {
			err = w.SetEntry(&badger.Entry{Key: p.Key, Value: p.Value, ExpiresAt: p.Expires})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// CollectGarbage rewrites value-log files that are mostly dead, which Badger
// never does by itself.
func (s *Store) CollectGarbage() error {
	const deadShare = 0.5
	s.swap.RLock()
	defer s.swap.RUnlock()
	for {
		if err := s.db.RunValueLogGC(deadShare); errors.Is(err, badger.ErrNoRewrite) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
