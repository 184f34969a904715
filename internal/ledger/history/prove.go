package history

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/proof"
)

// Prove writes one subscriber's entries, each with the proof that it is in the
// log, and a signed statement that they are all. It includes the notices that
// they name. Given an earlier checkpoint, it also proves that the log extends it.
func (h *History) Prove(ctx context.Context, w io.Writer, subscriber msisdn.Hash, earlier string) error {
	view := h.store.View()
	defer view.Close()
	meta, err := view.Meta()
	if err != nil {
		return err
	}
	tx := consent.Begin(view, h.keys, consent.Global{}, meta.Head.Seq, 0)
	s, err := tx.Subscriber(subscriber)
	if err != nil {
		return err
	}
	seqs, err := h.evidence(tx, s.LastSeq)
	if err != nil {
		return err
	}
	t, err := h.tree(ctx)
	if err != nil {
		return err
	}
	t.head = meta.Head // the log may have grown since the subscriber was read
	var last proof.Line
	if last.Checkpoint, err = t.sign(proof.Checkpoint{Size: t.head.Seq, Head: t.head.Hash, Subscriber: subscriber, LastSeq: s.LastSeq}); err != nil {
		return err
	}
	if last.Consistency, err = t.consistency(earlier); err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	for _, seq := range seqs {
		if err := t.prove(out, seq); err != nil {
			return err
		}
	}
	return errors.Join(last.Write(out), out.Flush())
}

// evidence returns a subscriber's entries and those of their notices, in order.
func (h *History) evidence(tx *consent.Tx, last uint64) (seqs []uint64, err error) {
	var bad error
	err = h.Back(last, func(e *consent.Entry) bool {
		if seqs = append(seqs, e.Seq); e.Change != nil && e.Notice != nil {
			var published uint64
			published, bad = tx.NoticeSeq(e.Tenant, e.Scope, e.Notice.Version)
			seqs = append(seqs, published)
		}
		return bad == nil
	})
	slices.Sort(seqs)
	return slices.Compact(seqs), errors.Join(err, bad)
}

func (t *tree) prove(w io.Writer, seq uint64) error {
	inclusion, err := tlog.ProveRecord(int64(t.head.Seq), int64(seq-1), t)
	if err != nil {
		return err
	}
	return t.links(t.ctx, seq, seq, func(l link) error {
		line := l.line()
		line.Inclusion = inclusion
		if consent.NoticePublished.MayBe(l.Payload) {
			e, err := consent.Decode(l.Payload, l.Sealed, t.keys)
			if err != nil {
				return err
			}
			line.Texts = e.Private.Bulk
		}
		return line.Write(w)
	})
}

func (t *tree) consistency(earlier string) (tlog.TreeProof, error) {
	if earlier == "" {
		return nil, nil
	}
	old, err := proof.OpenCheckpoint(earlier, t.Key())
	if err != nil {
		return nil, err
	}
	if old.Size > t.head.Seq {
		return nil, fmt.Errorf("the earlier checkpoint has %d entries, and this replica only %d", old.Size, t.head.Seq)
	}
	return tlog.ProveTree(int64(t.head.Seq), int64(old.Size), t)
}
