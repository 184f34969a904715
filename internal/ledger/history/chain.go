package history

import (
	"context"
	"encoding/json"
	"math"

	"github.com/ghasi/consentd/internal/consent"
)

// Linked is an entry's public part, with its place in the chain.
type Linked struct {
	Seq                               uint64
	Payload                           json.RawMessage
	PayloadHash, PrevHash, RecordHash consent.Digest
}

// Chain visits the entries from one on, while visit returns true. The payload is valid only during the visit.
func (h *History) Chain(ctx context.Context, from uint64, visit func(Linked) bool) error {
	return h.links(ctx, from, math.MaxUint64, func(l link) error {
		if !visit(Linked{l.Seq, l.Payload, l.payloadHash, l.prevHash, l.recordHash}) {
			return errEnough
		}
		return nil
	})
}
