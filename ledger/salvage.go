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
// replica does not have: those of a fork, or those behind a damaged block. It also
// counts the blocks beyond its head that cannot be read, which may hold STOPs.
func (s *sequencer) orphans(ctx context.Context) (_ []*consent.Entry, unreadable uint64, err error) {
	stream, err := s.opts.Bus.Private.Stream(ctx, streamName)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, 0, nil
	} else if err != nil {
		return nil, 0, bus.Explain(err)
	}
	var blocks [][]*consent.Entry
	state := stream.CachedInfo().State
	unreadable = max(state.LastSeq, s.head.Block) - s.head.Block
	for n := state.LastSeq; n >= max(state.FirstSeq, 1); n-- {
		m, err := stream.GetMsg(ctx, n)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			continue
		} else if err != nil {
			return nil, 0, bus.Explain(err)
		}
		b, err := block.Parse(m.Data)
		if err != nil {
			continue
		}
		if s.has(b.Head) {
			break
		}
		if _, entries, err := block.Open(m.Data, b.Previous, s.opts.Keys); err == nil {
			if blocks = append(blocks, entries); n > s.head.Block {
				unreadable--
			}
		}
	}
	slices.Reverse(blocks)
	return slices.Concat(blocks...), unreadable, nil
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

// recordRepair adds to this replica's chain, without the stream, any break, the
// opt-outs among the orphans, and the repair. It returns how many opt-outs.
func (s *sequencer) recordRepair(cause error, orphans []*consent.Entry) (salvaged int, err error) {
	var rules []Rule
	if cause != nil {
		rules = append(rules, func(tx *consent.Tx) error { return tx.Append(&consent.Entry{Payload: BreakPayload(cause)}) })
	}
	replaced := &consent.Span{FromSeq: s.head.Seq + 1, ToSeq: s.head.Seq + 1}
	if n := len(orphans); n > 0 {
		replaced.FromSeq, replaced.ToSeq = min(replaced.FromSeq, orphans[0].Seq), orphans[n-1].Seq
	}
	for _, e := range orphans {
		if e.OptsOut() {
			rules = append(rules, func(tx *consent.Tx) error { return tx.Salvage(e) })
			salvaged++
		}
	}
	rules = append(rules, func(tx *consent.Tx) error {
		return tx.Append(&consent.Entry{Payload: consent.Payload{Type: consent.Reseeded, Count: uint64(len(orphans)), Span: replaced}})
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
