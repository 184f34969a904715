package history

import (
	"context"
	"errors"

	"github.com/ghasi/consentd/internal/ledger/block"
)

// Verify checks every stored block's signature, every entry's hash and sealed
// part, and that nothing is missing up to the store's head, which it returns.
// Damage is reported as a *block.Break, with the head of what precedes it.
func (h *History) Verify(ctx context.Context) (good block.Head, err error) {
	view := h.store.View()
	meta, err := view.Meta()
	view.Close()
	if err != nil || meta.Head.Seq == 0 {
		return good, err
	}
	err = h.blocks(1, func(raw []byte) error {
		b, _, err := block.Open(raw, good, h.keys)
		if err != nil {
			return err
		}
		if good = b.Head; good.Seq >= meta.Head.Seq {
			return errEnough
		}
		return ctx.Err()
	})
	if err == nil && good != meta.Head {
		err = &block.Break{From: good.Seq + 1, To: meta.Head.Seq, Cause: errors.New("cut off: the store's head is beyond its last block")}
	}
	return good, err
}
