package history

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/archive"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/store"
)

// fetchTimeout bounds the reading of one segment.
const fetchTimeout = 2 * time.Minute

// blocksIn visits the blocks from the one that holds the entry from, reaching
// into the archive for those that the store has dropped.
func (h *History) blocksIn(view store.View, from uint64, visit func(raw []byte) error) error {
	if from <= h.archivedSeq.Load() {
		first, err := firstStored(view)
		for err == nil && from < first {
			var s consent.Segment
			var found bool
			if s, found, err = consent.SegmentOf(view, from); !found {
				break
			}
			err, from = h.visitSegment(s, from, visit), s.ToSeq+1
		}
		if err != nil {
			return err
		}
	}
	return view.Blocks(from, visit)
}

// firstStored returns the first entry that is in the store itself.
func firstStored(view store.View) (first uint64, err error) {
	err = view.Blocks(1, func(raw []byte) error {
		if b, err := block.Parse(raw); err == nil {
			first = b.Previous.Seq + 1
		}
		return errEnough
	})
	return first, ignoreEnough(err)
}

func (h *History) visitSegment(s consent.Segment, from uint64, visit func(raw []byte) error) error {
	blocks, err := h.segment(s, from == s.FromSeq)
	for _, raw := range blocks {
		if b, bad := block.Parse(raw); err == nil && (bad != nil || b.Head.Seq >= from || from == s.FromSeq) {
			err = visit(raw)
		}
	}
	return err
}

// segment returns a segment's blocks. The last one read is kept, as a
// subscriber's entries tend to lie together; a walk from its start reads afresh.
func (h *History) segment(s consent.Segment, fresh bool) ([][]byte, error) {
	if last := h.lastSegment.Load(); last != nil && last.Segment == s && !fresh {
		return last.blocks, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	blocks, err := archive.Read(ctx, h.shelf, s)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, &block.Break{From: s.FromSeq, To: s.ToSeq, Cause: err}
	} else if err != nil {
		return nil, err
	}
	h.lastSegment.Store(&segment{s, blocks})
	return blocks, nil
}

type segment struct {
	consent.Segment
	blocks [][]byte
}

// ArchiveNext copies the next run of blocks that are all older than a time to
// the archive, and returns it, or nil if there is none. The last block stays.
func (h *History) ArchiveNext(ctx context.Context, after uint64, before consent.Time) (*consent.Span, error) {
	view := h.store.View()
	defer view.Close()
	meta, err := view.Meta()
	if err != nil {
		return nil, err
	}
	var blocks [][]byte
	var at block.Head
	size := 0
	err = view.Blocks(after+1, func(raw []byte) error {
		if b, err := block.Parse(raw); err == nil && len(blocks) == 0 && b.Previous.Seq == after {
			at = b.Previous
		}
		b, entries, err := block.Open(raw, at, h.keys)
		if err != nil {
			return err
		}
		if b.Head == meta.Head || entries[len(entries)-1].At >= before || size >= archive.SegmentSize {
			return errEnough
		}
		raw, err = h.Scrub(raw)
		blocks, at, size = append(blocks, raw), b.Head, size+len(raw)
		return err
	})
	if err = ignoreEnough(err); err != nil || len(blocks) == 0 {
		return nil, err
	}
	span := &consent.Span{FromSeq: after + 1, ToSeq: at.Seq, Head: at.Hash}
	return span, archive.Write(ctx, h.shelf, consent.Segment{FromSeq: span.FromSeq, ToSeq: span.ToSeq}, blocks)
}

// DropArchived deletes from the store each segment that this replica can itself
// read from the archive and verify. So an archive that only another replica can
// reach costs disk here, and never history.
func (h *History) DropArchived(ctx context.Context) error {
	for ctx.Err() == nil {
		s, next, err := h.oldestArchived()
		if next == nil || err != nil {
			return err
		}
		blocks, err := h.segment(s, true)
		if err != nil {
			return err
		}
		at := *next
		for _, raw := range blocks {
			if b, err := block.Parse(raw); err == nil && b.Head.Seq <= next.Seq {
				continue // dropped by a run that was cut short
			}
			b, _, err := block.Open(raw, at, h.keys)
			if err != nil {
				return err
			}
			at = b.Head
		}
		if at.Seq != s.ToSeq {
			return &block.Break{From: at.Seq + 1, To: s.ToSeq, Cause: errors.New("cut off in the archive")}
		}
		if err := h.store.DropBlocks(s.ToSeq); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// oldestArchived returns the segment that the store starts with, if it starts
// with one, and the head before it.
func (h *History) oldestArchived() (s consent.Segment, previous *block.Head, err error) {
	view := h.store.View()
	defer view.Close()
	err = view.Blocks(1, func(raw []byte) error {
		b, err := block.Parse(raw)
		if err != nil {
			return err
		}
		var found bool
		if s, found, err = consent.SegmentOf(view, b.Head.Seq); found {
			previous = &b.Previous
		}
		return cmp.Or(err, errEnough)
	})
	return s, previous, ignoreEnough(err)
}

// ScrubArchive rewrites the segments that hold sealed parts of those who were
// erased after a given entry.
func (h *History) ScrubArchive(ctx context.Context, after uint64) error {
	view := h.store.View()
	defer view.Close()
	erased, err := consent.Erased(view)
	if err != nil {
		return err
	}
	touched := map[consent.Segment]bool{}
	for _, seq := range erased {
		if seq <= after {
			continue
		}
		var bad error
		err := h.Back(seq, func(e *consent.Entry) bool {
			s, found, err := consent.SegmentOf(view, e.Seq)
			if found {
				touched[s] = true
			}
			bad = err
			return err == nil
		})
		if err = errors.Join(err, bad); err != nil {
			return err
		}
	}
	defer h.lastSegment.Store(nil)
	for s := range touched {
		blocks, err := h.segment(s, true)
		scrubbed := make([][]byte, len(blocks))
		for i := 0; err == nil && i < len(blocks); i++ {
			scrubbed[i], err = h.Scrub(blocks[i])
		}
		if err == nil && !slices.EqualFunc(blocks, scrubbed, bytes.Equal) {
			err = archive.Write(ctx, h.shelf, s, scrubbed)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
