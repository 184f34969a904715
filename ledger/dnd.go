package ledger

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/dndlist"
	"github.com/ghasi/consentd/internal/msisdn"
)

// dndPart is how many changes one entry stages: 272 KiB of them.
const dndPart = 1 << 14

// DND describes the do-not-disturb list in force.
func (l *Ledger) DND() consent.DNDState {
	s, _ := l.Status()
	return s.Global.DND
}

func (l *Ledger) listOrEmpty() *dndlist.List {
	if list := l.list.Load(); list != nil {
		return list
	}
	return dndlist.New(nil)
}

// DiffDND counts what ReplaceDND would change.
func (l *Ledger) DiffDND(sorted []msisdn.Hash) (added, removed int) {
	for part := range l.listOrEmpty().Diff(sorted, dndPart) {
		added, removed = added+part.Added, removed+part.Removed
	}
	return added, removed
}

// ReplaceDND puts a new list in force, on every replica at the same entry, or
// not at all. The hashes are in byte order, without repeats.
func (l *Ledger) ReplaceDND(ctx context.Context, run consent.DNDRun, sorted []msisdn.Hash) error {
	digest, err := dndlist.DigestOf(sorted)
	if err != nil {
		return err
	}
	// Inside a rule nothing is being installed, so the list and its digest agree.
	var old *dndlist.List
	whole := consent.DNDFacts{DNDRun: run, Total: len(sorted), List: digest}
	err = l.Do(ctx, func(*consent.Tx) error {
		old, whole.Base = l.listOrEmpty(), l.DND().List
		return nil
	})
	if err != nil {
		return err
	}
	for part := range old.Diff(sorted, dndPart) {
		facts := whole
		facts.Added, facts.Removed = part.Added, part.Removed
		changes := bytes.Clone(part.Changes) // the history keeps the entry, and Diff reuses the part
		if err := l.Do(ctx, func(tx *consent.Tx) error { return tx.ContinueDND(consent.DNDStaged, facts, changes) }); err != nil {
			return err
		}
		whole.Parts, whole.Added, whole.Removed = whole.Parts+1, whole.Added+part.Added, whole.Removed+part.Removed
	}
	return l.Do(ctx, func(tx *consent.Tx) error { return tx.ContinueDND(consent.DNDApplied, whole, nil) })
}

// RejectDND records a refused run. The cause must hold no number.
func (l *Ledger) RejectDND(ctx context.Context, run consent.DNDRun, cause string) error {
	return l.Do(ctx, func(tx *consent.Tx) error { return tx.RejectDND(run, cause) })
}

// switchList builds the list that a block puts in force, if it does, stores it
// and gives it to the veto. It returns the generation that is then in force. A
// run's parts are always in earlier blocks, as ReplaceDND waits for each.
func (s *sequencer) switchList(tx *consent.Tx) (uint64, error) {
	generation := s.listGeneration
	for _, e := range tx.Entries() {
		if e.Type != consent.DNDApplied || e.List == e.Base {
			continue
		}
		next := s.listOrEmpty().Next(e.Added, e.At)
		for _, seq := range s.global.DND.Staged[:min(e.Parts, len(s.global.DND.Staged))] {
			part, err := s.history.Entry(seq)
			if err != nil {
				return 0, err
			}
			next.Apply(part.Private.Bulk)
		}
		list := next.List()
		if list.Digest() != e.List {
			return 0, &block.Break{From: e.Seq, To: e.Seq, Cause: errors.New("the staged changes do not give the list that it commits to")}
		}
		s.list.Store(list)
		if err := s.store.PutList(e.Seq, list.Bytes()); err != nil {
			return 0, fatal{fmt.Errorf("store the do-not-disturb list: %w", err)}
		}
		generation = e.Seq
	}
	return generation, nil
}
