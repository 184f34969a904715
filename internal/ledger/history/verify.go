package history

import (
	"context"
	"errors"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/store"
)

// Verify checks every block's signature, every entry's hash and sealed part, and
// that nothing is missing up to the store's head, which it returns. With state,
// it also checks that the store holds just what the entries lead to. Damage is
// reported as a *block.Break, with the head of what precedes it.
func (h *History) Verify(ctx context.Context, state bool) (good block.Head, err error) {
	view := h.store.View()
	defer view.Close()
	if !state {
		return h.verifyChain(ctx, view, func([]*consent.Entry) error { return nil })
	}
	r, err := h.newReplay()
	if err != nil {
		return good, err
	}
	defer r.close()
	if good, err = h.verifyChain(ctx, view, r.apply); err != nil {
		return good, err
	}
	return good, r.compare(view, good)
}

func (h *History) verifyChain(ctx context.Context, view store.View, each func([]*consent.Entry) error) (good block.Head, err error) {
	meta, err := view.Meta()
	if err != nil {
		return good, err
	}
	err = h.blocksIn(view, 1, func(raw []byte) error {
		b, entries, err := block.Open(raw, good, h.keys)
		if err != nil {
			return err
		}
		good = b.Head
		return errors.Join(each(entries), ctx.Err())
	})
	if err == nil && good != meta.Head {
		err = &block.Break{From: good.Seq + 1, To: meta.Head.Seq, Cause: errors.New("cut off: the store's head is beyond its last block")}
	}
	return good, err
}

// Dump visits what a snapshot of a view holds, without what has been erased.
func (h *History) Dump(ctx context.Context, view store.View, add func(store.Pair) error) error {
	return view.Dump(func(p store.Pair) (err error) {
		if p.IsBlock() {
			p.Value, err = h.Scrub(p.Value)
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		return add(p)
	})
}
