package ledger

import (
	"context"
	"fmt"

	"github.com/ghasi/consentd/internal/ledger/block"
)

// Verify checks this replica's copy of the chain and then, if the Ledger has a
// connection, the log's. It returns the head that it verified. Damage is
// reported as a *block.Break.
func (l *Ledger) Verify(ctx context.Context) (block.Head, error) {
	head, err := l.history.Verify(ctx)
	if err != nil {
		return head, fmt.Errorf("in this replica's store: %w", err)
	}
	if l.opts.Bus == nil {
		return head, nil
	}
	if err := l.verifyStream(ctx, head); err != nil {
		return head, fmt.Errorf("in the ledger stream: %w", err)
	}
	return head, nil
}

func (l *Ledger) verifyStream(ctx context.Context, head block.Head) error {
	log := newStream(l.opts.Bus)
	defer log.close()
	if _, err := log.last(ctx, head); err != nil {
		return err
	}
	var at block.Head
	for at.Block < head.Block {
		blocks, err := log.read(ctx, at, head.Block)
		if err != nil {
			return err
		}
		for _, raw := range blocks {
			b, _, err := block.Open(raw, at, l.opts.Keys)
			if err != nil {
				return err
			}
			at = b.Head
		}
	}
	if at != head {
		return &block.Break{From: 1, To: head.Seq, Cause: fmt.Errorf("its block %d is not the one that this replica has", head.Block)}
	}
	return nil
}
