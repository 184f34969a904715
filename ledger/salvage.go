package ledger

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
)

// orphans returns the entries of the signed blocks at the stream's end that this
// replica does not have: those of a fork, or those behind a damaged block.
func (s *sequencer) orphans(ctx context.Context) ([]*consent.Entry, error) {
	stream, err := s.opts.Bus.Private.Stream(ctx, streamName)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, bus.Explain(err)
	}
	var blocks [][]*consent.Entry
	for state, n := stream.CachedInfo().State, stream.CachedInfo().State.LastSeq; n >= max(state.FirstSeq, 1); n-- {
		m, err := stream.GetMsg(ctx, n)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			continue
		} else if err != nil {
			return nil, bus.Explain(err)
		}
		b, err := block.Parse(m.Data)
		if err != nil {
			continue
		}
		if s.has(b.Head) {
			break
		}
		if _, entries, err := block.Open(m.Data, b.Previous, s.opts.Keys); err == nil {
			blocks = append(blocks, entries)
		}
	}
	slices.Reverse(blocks)
	return slices.Concat(blocks...), nil
}

// has reports whether this replica's chain passes through a head.
func (s *sequencer) has(head block.Head) (found bool) {
	view := s.store.View()
	defer view.Close()
	_ = view.Blocks(head.Seq, func(raw []byte) error {
		b, err := block.Parse(raw)
		found = err == nil && b.Head == head
		return io.EOF // one is enough
	})
	return found
}

func writePayloads(w io.Writer, entries []*consent.Entry) error {
	for _, e := range entries {
		if _, err := fmt.Fprintf(w, "%s\n", e.Raw); err != nil {
			return err
		}
	}
	return nil
}

// recordRepair adds to this replica's chain, without the stream, the break, the
// opt-outs among the orphans, and the repair. It returns how many opt-outs.
func (s *sequencer) recordRepair(cause error, orphans []*consent.Entry) (salvaged int, err error) {
	rules := []Rule{func(tx *consent.Tx) error { return tx.Append(&consent.Entry{Payload: BreakPayload(cause)}) }}
	for _, e := range orphans {
		if e.OptsOut() {
			rules = append(rules, func(tx *consent.Tx) error { return tx.Salvage(e) })
			salvaged++
		}
	}
	rules = append(rules, func(tx *consent.Tx) error {
		return tx.Append(&consent.Entry{Payload: consent.Payload{Type: consent.Reseeded, Count: uint64(len(orphans))}})
	})
	batch := make([]*request, len(rules))
	for i, rule := range rules {
		batch[i] = &request{call: new(call), rule: rule}
	}
	for len(batch) > 0 {
		tx, n := s.decide(batch)
		for _, r := range batch[:n] {
			err = errors.Join(err, r.err)
		}
		if err == nil && len(tx.Entries()) > 0 {
			err = s.install(block.Pack(s.head, tx.Entries(), s.opts.Keys), tx)
		}
		if err != nil {
			return 0, err
		}
		batch = batch[n:]
	}
	return salvaged, nil
}
