package history

import (
	"bytes"
	"errors"
	"fmt"
	"iter"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/dndlist"
	"github.com/ghasi/consentd/internal/ledger/store"
	"github.com/ghasi/consentd/internal/secrets"
)

// replayBatch bytes of entries are applied in memory between writes.
const replayBatch = 4 << 20

// replay builds the state again from the entries, in a scratch store.
type replay struct {
	keys  *secrets.Keys
	draft *store.Draft
	view  store.View
	tx    *consent.Tx
	seq   uint64
}

func (h *History) newReplay() (*replay, error) {
	draft, err := h.store.Draft()
	if err != nil {
		return nil, err
	}
	r := &replay{keys: h.keys, draft: draft}
	if r.view, err = draft.View(); err != nil {
		draft.Discard()
		return nil, err
	}
	r.tx = consent.Begin(r.view, r.keys, consent.Global{}, 0, 0)
	return r, nil
}

func (r *replay) close() {
	r.view.Close()
	r.draft.Discard()
}

func (r *replay) apply(entries []*consent.Entry) error {
	for _, e := range entries {
		if err := r.tx.Apply(e); err != nil {
			return &block.Break{From: e.Seq, Cause: err}
		}
		r.seq = e.Seq
	}
	if r.tx.Size() < replayBatch {
		return nil
	}
	return r.flush()
}

func (r *replay) flush() error {
	writes, err := r.tx.Writes()
	if err = errors.Join(err, r.draft.Put(store.Pairs(writes)...)); err != nil {
		return err
	}
	view, err := r.draft.View()
	if err == nil {
		r.view.Close()
		r.view, r.tx = view, consent.Begin(view, r.keys, r.tx.Global(), r.seq, 0)
	}
	return err
}

// lasting yields the rules' pairs that never expire, in order.
func lasting(view store.View, failure *error) iter.Seq[store.Pair] {
	return func(yield func(store.Pair) bool) {
		*failure = ignoreEnough(view.Dump(func(p store.Pair) error {
			if consent.Derived(p.Key) && p.Expires == 0 && !yield(p) {
				return errEnough
			}
			return nil
		}))
	}
}

// compare checks a store's state against the one that was built.
func (r *replay) compare(actual store.View, head block.Head) error {
	if err := r.flush(); err != nil {
		return err
	}
	differs := func(how string) error {
		return &block.Break{From: 1, To: head.Seq, Cause: errors.New("the state is not what they lead to: " + how)}
	}
	var failures [2]error
	next, stop := iter.Pull(lasting(actual, &failures[0]))
	defer stop()
	for want := range lasting(r.view, &failures[1]) {
		if got, _ := next(); !bytes.Equal(got.Key, want.Key) || !consent.Agree(want.Key, got.Value, want.Value) {
			if failures[0] != nil {
				return failures[0]
			}
			return differs(fmt.Sprintf("it departs at the key %c/%x", want.Key[0], want.Key[1:]))
		}
	}
	extra, more := next()
	if err := errors.Join(failures[:]...); err != nil {
		return err
	} else if more {
		return differs(fmt.Sprintf("it has the extra key %c/%x", extra.Key[0], extra.Key[1:]))
	}
	meta, err := actual.Meta()
	if d := r.tx.Global().DND; err == nil && d.Present {
		var rows []byte
		if rows, err = actual.List(meta.List); err == nil && dndlist.New(rows).Digest() != d.List {
			return differs("the do-not-disturb list differs")
		}
	}
	return err
}
