package history

import (
	"bufio"
	"context"
	"crypto/sha256"
	"fmt"
	"io"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
)

// Export writes the entries from one on as JSON Lines, each payload exactly as
// it was hashed. Sealed parts are left out.
func (h *History) Export(ctx context.Context, w io.Writer, from uint64) error {
	out := bufio.NewWriterSize(w, 1<<16)
	err := h.links(ctx, from, func(l link) error {
		_, err := fmt.Fprintf(out, `{"seq":%d,"payload":%s,"payloadHash":"%s","prevHash":"%s","recordHash":"%s"}`+"\n",
			l.Seq, l.Payload, l.payloadHash, l.prevHash, l.recordHash)
		return err
	})
	if err != nil {
		return err
	}
	return out.Flush()
}

// link is a stored entry with its hashes.
type link struct {
	block.Stored
	payloadHash, prevHash, recordHash consent.Digest
}

// links visits the entries from one on. It fails after a block whose entries do
// not lead to the hash in its header, so damage is not passed on in silence.
func (h *History) links(ctx context.Context, from uint64, visit func(link) error) error {
	return h.blocks(from, func(raw []byte) error {
		b, err := block.Parse(raw)
		if err != nil {
			return err
		}
		l := link{recordHash: b.Previous.Hash}
		err = b.Each(func(s block.Stored) error {
			l.Stored, l.payloadHash, l.prevHash = s, sha256.Sum256(s.Payload), l.recordHash
			if l.recordHash = block.Link(l.payloadHash, l.prevHash); s.Seq < from {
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
		return ctx.Err()
	})
}
