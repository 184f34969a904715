// Package history reads and verifies the entries that a replica has stored. It
// needs no connection, so it also serves a daemon that is stopped.
package history

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/archive"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/store"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/secrets"
)

// recentBytes bounds the newest entries that are kept decoded, so that those who
// follow the log closely do not each decode it again.
const recentBytes = 4 << 20

// errEnough ends a walk early.
var errEnough = errors.New("enough")

// History is safe for concurrent use. The entries that it hands out may be
// shared, and must not be changed.
type History struct {
	store *store.Store
	keys  *secrets.Keys
	shelf archive.Shelf // or nil

	// archivedSeq is the last entry that may be in the archive alone.
	archivedSeq atomic.Uint64
	lastSegment atomic.Pointer[segment]
	growing     sync.Mutex // held while the Merkle tree is extended

	mu         sync.Mutex // guards the rest
	recent     []*consent.Entry
	recentSize int
	erased     map[msisdn.Hash]uint64 // the Seq of each one's last erasure
}

// New returns the history in a store, and in the archive on a shelf if there is one.
func New(s *store.Store, keys *secrets.Keys, shelf archive.Shelf) (*History, error) {
	h := &History{store: s, keys: keys, shelf: shelf}
	return h, h.Reload()
}

// Reload is called when the store's content has been replaced.
func (h *History) Reload() error {
	view := h.store.View()
	defer view.Close()
	global, err := consent.LoadGlobal(view)
	if err != nil {
		return err
	}
	h.archivedSeq.Store(global.ArchivedSeq)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.recent, h.recentSize = nil, 0
	h.erased, err = consent.Erased(view)
	return err
}

// Remember is told of each block's entries once they are stored.
func (h *History) Remember(entries []*consent.Entry) {
	// The decoded fields weigh about as much as the text.
	weight := func(e *consent.Entry) int { return 2 * (len(e.Raw) + len(e.Sealed)) }
	h.mu.Lock()
	defer h.mu.Unlock()
	h.recent = append(h.recent, entries...)
	for _, e := range entries {
		h.recentSize += weight(e)
	}
	for _, e := range entries {
		switch e.Type {
		case consent.HistoryArchived:
			h.archivedSeq.Store(e.ToSeq)
		case consent.ErasureCompleted:
			h.erased[e.Hash], h.recent, h.recentSize = e.Seq, nil, 0
		}
	}
	if h.recentSize > 2*recentBytes {
		drop := 0
		for ; h.recentSize > recentBytes; drop++ {
			h.recentSize -= weight(h.recent[drop])
		}
		h.recent = slices.Clone(h.recent[drop:])
	}
}

// recentFrom returns the entries from one on, if they are all still at hand.
func (h *History) recentFrom(from uint64) ([]*consent.Entry, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.recent) == 0 || from < h.recent[0].Seq {
		return nil, false
	}
	return h.recent[min(from-h.recent[0].Seq, uint64(len(h.recent))):], true
}

// Read visits entries in order, from the entry from, while visit returns true.
// Given types, it visits only those. It returns the last Seq that it passed.
func (h *History) Read(from uint64, types []consent.Type, visit func(*consent.Entry) bool) (last uint64, err error) {
	from = max(from, 1)
	last = from - 1
	pass := func(e *consent.Entry) bool {
		last = e.Seq
		return len(types) > 0 && !slices.Contains(types, e.Type) || visit(e)
	}
	if entries, ok := h.recentFrom(from); ok {
		for _, e := range entries {
			if !pass(e) {
				break
			}
		}
		return last, nil
	}
	err = h.blocks(from, func(raw []byte) error {
		b, err := block.Parse(raw)
		if err != nil || b.Previous.Seq > last {
			return &block.Break{From: last + 1, Cause: errors.Join(errors.New("it is not in the store"), err)}
		}
		return b.Each(func(s block.Stored) error {
			if s.Seq < from {
				return nil
			}
			if len(types) > 0 && !slices.ContainsFunc(types, func(t consent.Type) bool { return t.MayBe(s.Payload) }) {
				last = s.Seq
				return nil
			}
			if len(s.Sealed) > 0 && h.isErased(s) {
				s.Sealed = nil
			}
			e, err := consent.Decode(bytes.Clone(s.Payload), bytes.Clone(s.Sealed), h.keys)
			if err == nil && e.Seq != s.Seq {
				err = fmt.Errorf("it calls itself entry %d", e.Seq)
			}
			if err != nil {
				return &block.Break{From: s.Seq, Cause: err}
			}
			if !pass(e) {
				return errEnough
			}
			return nil
		})
	})
	return last, err
}

// blocks visits the blocks from the one that holds the entry from, until visit
// returns an error. errEnough is no error.
func (h *History) blocks(from uint64, visit func(raw []byte) error) error {
	view := h.store.View()
	defer view.Close()
	return ignoreEnough(h.blocksIn(view, from, visit))
}

func ignoreEnough(err error) error {
	if err == errEnough { //nolint:errorlint // joined with another error, it is that error
		return nil
	}
	return err
}

// Entry returns one entry.
func (h *History) Entry(seq uint64) (found *consent.Entry, err error) {
	_, err = h.Read(seq, nil, func(e *consent.Entry) bool { found = e; return false })
	if err == nil && (found == nil || found.Seq != seq) {
		return nil, fmt.Errorf("there is no entry %d", seq)
	}
	return found, err
}

// Back visits one subscriber's entries, newest first, from their entry seq (such
// as Subscriber.LastSeq), while visit returns true.
func (h *History) Back(seq uint64, visit func(*consent.Entry) bool) error {
	for seq != 0 {
		e, err := h.Entry(seq)
		if err != nil || !visit(e) {
			return err
		}
		if e.PreviousSeq >= seq {
			return &block.Break{From: seq, Cause: errors.New("it names a later entry as its previous one")}
		}
		seq = e.PreviousSeq
	}
	return nil
}
