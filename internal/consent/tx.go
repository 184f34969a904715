package consent

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/secrets"
)

// ErrNewerFormat is the error for data that only a later version can read.
var ErrNewerFormat = errors.New("a newer consentd wrote it; upgrade this replica")

// Store is the committed state.
type Store interface {
	// Get returns a value that the caller may keep, or nil if there is none.
	// An empty value is not nil.
	Get(key []byte) ([]byte, error)
	// Scan visits the keys that start with prefix and are not before from, in
	// order, while visit returns true. Key and value are valid only during it.
	Scan(prefix, from []byte, visit func(key, value []byte) bool) error
}

// Write is a change to one key. A nil Value deletes it.
type Write struct {
	Value []byte
	// Forget, if set, is when the store may drop the key.
	Forget Time
}

// Global is the state that belongs to no one subscriber. It is small, and every
// replica keeps it in memory. Copies share memory, so applying an entry replaces
// a slice in it and never changes one.
type Global struct {
	DND DNDState `json:"dnd"`
	// HeldStops and HeldStarts count what waits for a sender to be registered.
	HeldStops  int `json:"heldStops"`
	HeldStarts int `json:"heldStarts"`
	// VerifiedAt is when the whole chain was last verified, whatever the result.
	VerifiedAt Time `json:"verifiedAt,omitzero"`
	// CreatedAt is when the ledger began, and SnapshotAt when its last snapshot did.
	CreatedAt  Time `json:"createdAt,omitzero"`
	SnapshotAt Time `json:"snapshotAt,omitzero"`
	// RepairedAt is when the log was last reseeded. From the entry RepairedFrom on,
	// the log that it replaced may have had other entries under the same numbers.
	RepairedAt   Time   `json:"repairedAt,omitzero"`
	RepairedFrom uint64 `json:"repairedFrom,omitempty"`
	// ArchivedSeq is the last entry that is safely in the archive.
	ArchivedSeq uint64 `json:"archivedSeq,omitempty"`
	// ErasedSeq is the last erasure, and ScrubbedSeq the last that has reached the archive.
	ErasedSeq   uint64 `json:"erasedSeq,omitempty"`
	ScrubbedSeq uint64 `json:"scrubbedSeq,omitempty"`
	// RegistrySeq is the last entry that changed the registry of tenants.
	RegistrySeq uint64 `json:"registrySeq,omitempty"`
}

// LoadGlobal reads the Global of a store.
func LoadGlobal(store Store) (g Global, err error) {
	value, err := store.Get([]byte(globalKey))
	if err != nil || value == nil {
		return g, err
	}
	err = json.Unmarshal(value, &g)
	return g, err
}

// Tx is the committed state with some entries applied on top. One goroutine
// uses it. Its methods that look up one key see those entries; scans do not.
type Tx struct {
	// Now is the time of the entries that are appended.
	Now Time

	store Store
	keys  *secrets.Keys
	next  uint64 // the next entry's Seq

	global      Global
	globalDirty bool
	subscribers map[msisdn.Hash]*Subscriber
	changed     []*Subscriber
	writes      map[string]Write
	entries     []*Entry
	size        int
	memo        memo
	err         error
}

// Begin starts on the state that follows the entry lastSeq.
func Begin(store Store, keys *secrets.Keys, global Global, lastSeq uint64, now Time) *Tx {
	return &Tx{
		Now: now, store: store, keys: keys, next: lastSeq + 1, global: global,
		subscribers: map[msisdn.Hash]*Subscriber{}, writes: map[string]Write{},
	}
}

// Hash returns the hash of a number.
func (tx *Tx) Hash(n msisdn.Number) msisdn.Hash { return tx.keys.Hash(n) }

// Global returns the global state.
func (tx *Tx) Global() Global { return tx.global }

// editGlobal is for Apply alone.
func (tx *Tx) editGlobal() *Global {
	tx.globalDirty = true
	return &tx.global
}

// Subscriber returns a number's state, which is empty if it is unknown. It
// changes as entries are appended, and in no other way.
func (tx *Tx) Subscriber(hash msisdn.Hash) (*Subscriber, error) {
	if s, ok := tx.subscribers[hash]; ok {
		return s, nil
	}
	value, err := tx.store.Get(key(subscriberTag, hash[:]))
	if err != nil {
		return nil, err
	}
	s := &Subscriber{Hash: hash}
	if value != nil {
		if err := s.unmarshal(hash, value, tx.keys); err != nil {
			return nil, fmt.Errorf("subscriber %s: %w", hash, err)
		}
	}
	tx.subscribers[hash] = s
	return s, nil
}

// EachSubscriber visits the committed subscribers in order of hash, from one
// on, while visit returns true. The Subscriber is valid only during the visit.
func (tx *Tx) EachSubscriber(from msisdn.Hash, visit func(*Subscriber) bool) error {
	var s Subscriber
	var bad error
	err := tx.store.Scan([]byte{subscriberTag}, key(subscriberTag, from[:]), func(k, value []byte) bool {
		bad = s.unmarshal(msisdn.Hash(k[1:]), value, tx.keys)
		return bad == nil && visit(&s)
	})
	return errors.Join(err, bad)
}

func (tx *Tx) get(key []byte) ([]byte, error) {
	if w, ok := tx.writes[string(key)]; ok {
		return w.Value, nil
	}
	return tx.store.Get(key)
}

// put is for Apply alone.
func (tx *Tx) put(key []byte, w Write) { tx.writes[string(key)] = w }

// Append adds an entry to the log and applies it. It sets Seq and At, and Actor
// to the system if there is none.
func (tx *Tx) Append(e *Entry) error {
	e.Seq, e.At = tx.next, tx.Now
	if e.Actor == "" {
		e.Actor = BySystem
	}
	if err := e.encode(tx.keys); err != nil {
		return fmt.Errorf("encode %s: %w", e.Type, err)
	}
	return tx.Apply(e)
}

// AppendAbout adds an entry to a subscriber's history. The number is sealed in
// the first such entry, and may be zero if the caller has only the hash.
func (tx *Tx) AppendAbout(s *Subscriber, number msisdn.Number, e *Entry) error {
	if s.Number == 0 {
		e.Private.Number = number
	}
	e.Subject = Subject{Hash: s.Hash, Masked: max(number, s.Number).String(), PreviousSeq: s.LastSeq}
	return tx.Append(e)
}

// Err returns the error of an entry that failed to apply, after which the Tx
// must be dropped.
func (tx *Tx) Err() error { return tx.err }

// Entries returns the entries that have been applied.
func (tx *Tx) Entries() []*Entry { return tx.entries }

// Size returns how many bytes the entries take.
func (tx *Tx) Size() int { return tx.size }

// Changed returns the subscribers that the entries concern.
func (tx *Tx) Changed() []*Subscriber { return tx.changed }

// Writes returns what the store must do to hold the new state.
func (tx *Tx) Writes() (map[string]Write, error) {
	for _, s := range tx.changed {
		tx.put(key(subscriberTag, s.Hash[:]), Write{Value: s.marshal(tx.keys)})
	}
	tx.putTallies()
	if tx.globalDirty {
		value, err := json.Marshal(tx.global)
		if err != nil {
			return nil, err
		}
		tx.put([]byte(globalKey), Write{Value: value})
	}
	return tx.writes, nil
}
