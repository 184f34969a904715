package ledger

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/dndlist"
	"github.com/ghasi/consentd/internal/ledger/index"
	"github.com/ghasi/consentd/internal/msisdn"
)

// install makes a block that is in the log this replica's head. The index goes
// first, so that a stall in the store never delays a revocation.
func (s *sequencer) install(b *block.Block, tx *consent.Tx) error {
	x := s.index.Load()
	x.Raise(tx.RaisedMajors())
	for _, subscriber := range tx.Changed() {
		x.Put(subscriber)
	}
	generation, err := s.switchList(tx)
	if err != nil {
		return err
	}
	writes, err := tx.Writes()
	if err == nil {
		err = s.store.Commit(b, writes, generation)
	}
	if err == nil && generation != s.listGeneration {
		err = s.store.DropOtherLists(generation)
	}
	if err != nil {
		return fatal{fmt.Errorf("store block %d: %w", b.Head.Block, err)}
	}
	s.head, s.global, s.listGeneration = b.Head, tx.Global(), generation
	s.history.Remember(tx.Entries())
	s.update(func(st *Status) { st.Head, st.Global, st.Behind = s.head, s.global, max(st.Behind, 1)-1 })
	return nil
}

// load fills the veto's memory from the store.
func (s *sequencer) load(ctx context.Context) error {
	view := s.store.View()
	defer view.Close()
	meta, err := view.Meta()
	if err != nil {
		return err
	}
	if s.global, err = consent.LoadGlobal(view); err != nil {
		return err
	}
	s.head, s.listGeneration = meta.Head, meta.List
	if s.global.DND.Present {
		rows, err := view.List(meta.List)
		if err != nil {
			return err
		}
		list := dndlist.New(rows)
		if list.Digest() != s.global.DND.List {
			return errors.New("the stored do-not-disturb list is damaged; rebuild this replica's store")
		}
		s.list.Store(list)
	}
	x, err := s.loadIndex(ctx)
	if err != nil {
		return err
	}
	majors, err := consent.Begin(view, nil, s.global, 0, 0).MajorsInForce()
	if err != nil {
		return err
	}
	x.Raise(majors)
	s.index.Store(x)
	s.update(func(st *Status) { st.Head, st.Global = s.head, s.global })
	return nil
}

// loadAndTidy is load, after which a large replica gives back what that took.
func (s *sequencer) loadAndTidy(ctx context.Context) error {
	const large = 50_000 // records
	if err := s.load(ctx); err != nil || s.index.Load().Len() < large {
		return err
	}
	defer debug.FreeOSMemory()
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	return s.store.Unmap(ctx)
}

// loadIndex reads the subscribers on every core, a share of first bytes each.
func (s *sequencer) loadIndex(ctx context.Context) (*index.Index, error) {
	const firstBytes, share = 256, 8
	x := new(index.Index)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.NumCPU())
	for first := 0; first < firstBytes; first += share {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			view := s.store.View()
			defer view.Close()
			// Without keys the numbers stay encrypted, which saves time.
			tx := consent.Begin(view, nil, consent.Global{}, 0, 0)
			return tx.EachSubscriber(msisdn.Hash{byte(first)}, func(subscriber *consent.Subscriber) bool {
				if int(subscriber.Hash[0]) >= first+share {
					return false
				}
				x.Put(subscriber)
				return true
			})
		})
	}
	return x, group.Wait()
}
