package history

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
)

// Pick visits some entries, given in ascending order, until visit returns an
// error. Unlike a call of Entry for each, it walks a block only once.
func (h *History) Pick(seqs []uint64, visit func(i int, e *consent.Entry) error) error {
	for i := 0; i < len(seqs); {
		first := i
		err := h.blocks(seqs[i], func(raw []byte) error {
			b, err := block.Parse(raw)
			if err != nil {
				return err
			}
			return cmp.Or(b.Each(func(s block.Stored) error {
				if s.Seq != seqs[i] {
					return nil
				}
				e, err := consent.Decode(bytes.Clone(s.Payload), bytes.Clone(s.Sealed), h.keys)
				if err != nil {
					return &block.Break{From: s.Seq, Cause: err}
				}
				err = visit(i, e)
				if i++; i == len(seqs) || seqs[i] > b.Head.Seq {
					return cmp.Or(err, errEnough)
				}
				return err
			}), errEnough)
		})
		if err != nil {
			return err
		}
		if i == first {
			return fmt.Errorf("there is no entry %d", seqs[i])
		}
	}
	return nil
}
