package history

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/proof"
)

// checkpointEvery lines of an export carry a checkpoint, which confines a forgery
// that has recomputed the hashes to that many entries.
const checkpointEvery = 4 * tileSize

// Export writes the entries from one on as JSON Lines, each payload exactly as
// it was hashed. Sealed parts are left out. The last line has a checkpoint.
func (h *History) Export(ctx context.Context, w io.Writer, from uint64) error {
	t, err := h.tree(ctx)
	if err != nil {
		return err
	}
	if from > t.head.Seq {
		return fmt.Errorf("the log ends at entry %d", t.head.Seq)
	}
	out := bufio.NewWriterSize(w, 1<<16)
	err = h.links(ctx, from, t.head.Seq, func(l link) (err error) {
		line := l.line()
		if final := l.Seq == t.head.Seq; final || l.Seq%checkpointEvery == 0 {
			line.Checkpoint, err = t.sign(proof.Checkpoint{Size: l.Seq, Head: l.recordHash, From: from, Partial: !final})
		}
		return errors.Join(err, line.Write(out))
	})
	if err != nil {
		return err
	}
	return out.Flush()
}

func (l link) line() proof.Line {
	return proof.Line{Seq: l.Seq, Payload: l.Payload, PayloadHash: l.payloadHash, PrevHash: &l.prevHash, RecordHash: l.recordHash}
}

// link is a stored entry with its hashes.
type link struct {
	block.Stored
	payloadHash, prevHash, recordHash consent.Digest
}

// links visits a range of entries. It fails after a block whose entries do
// not lead to the hash in its header, so damage is not passed on in silence.
func (h *History) links(ctx context.Context, from, to uint64, visit func(link) error) error {
	return h.blocks(from, func(raw []byte) error {
		b, err := block.Parse(raw)
		if err != nil {
			return err
		}
		l := link{recordHash: b.Previous.Hash}
		err = b.Each(func(s block.Stored) error {
			l.Stored, l.payloadHash, l.prevHash = s, sha256.Sum256(s.Payload), l.recordHash
			if l.recordHash = block.Link(l.payloadHash, l.prevHash); s.Seq < from || s.Seq > to {
				return nil
			}
			return visit(l)
		})
		if err == nil && l.recordHash != b.Head.Hash {
			err = &block.Break{From: b.Previous.Seq + 1, To: b.Head.Seq, Cause: fmt.Errorf("block %d is damaged", b.Head.Block)}
		}
		if err != nil {
			return err
		}
		if b.Head.Seq >= to {
			return errEnough
		}
		return ctx.Err()
	})
}
