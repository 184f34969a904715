package store

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/dgraph-io/badger/v4"

	"github.com/ghasi/consentd/internal/consent"
)

// View is the store at one moment. It is a consent.Store.
type View struct {
	txn     *badger.Txn
	release func()
}

// View returns the store as it is now. The caller closes it.
func (s *Store) View() View {
	s.swap.RLock()
	return View{s.db.NewTransaction(false), s.swap.RUnlock}
}

// Close releases the view.
func (v View) Close() {
	v.txn.Discard()
	v.release()
}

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
	return v.pairs(prefix, from, func(p Pair) bool { return visit(p.Key, p.Value) })
}

func (v View) pairs(prefix, from []byte, visit func(Pair) bool) error {
	it := v.txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
	defer it.Close()
	if bytes.Compare(from, prefix) < 0 {
		from = prefix
	}
	more := true
	read := func(value []byte) error {
		more = visit(Pair{it.Item().Key(), value, it.Item().ExpiresAt()})
		return nil
	}
	for it.Seek(from); more && it.Valid(); it.Next() {
		if err := it.Item().Value(read); err != nil {
			return err
		}
	}
	return nil
}

// walk is pairs for a visitor that ends with an error.
func (v View) walk(prefix, from []byte, visit func(Pair) error) error {
	var stop error
	err := v.pairs(prefix, from, func(p Pair) bool { stop = visit(p); return stop == nil })
	return cmp.Or(stop, err)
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
