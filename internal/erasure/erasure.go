// Package erasure carries out subscribers' requests to be erased: on the ledger,
// and in the streams of messages that consentd owns. docs/privacy.md says what
// the ledger's own upkeep does after that.
package erasure

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/ledger"
)

const (
	// patience is how long a run waits for MOs to be handled, replies to be queued, or the ledger.
	patience = time.Minute
	// batchSize erasures are handed to the ledger together.
	batchSize = 100
)

// Worker is safe for concurrent use. Every step of a run can be repeated, so
// one that is cut short is finished by the next, on any replica.
type Worker struct {
	Ledger *ledger.Ledger
	Bus    *bus.Bus
	Leases *bus.Leases
	Plan   *msisdn.Plan
	// AwaitMOs returns once the MOs up to a sequence of their stream are handled.
	AwaitMOs func(ctx context.Context, seq uint64) error
	// AwaitReplies returns once the replies up to an entry are in their streams.
	AwaitReplies func(ctx context.Context, seq uint64) error
	Log          zerolog.Logger
}

// Result is what a run did.
type Result struct {
	Erased int `json:"erased"`
	// Messages were overwritten in consentd's own streams.
	Messages int `json:"messagesDeleted"`
	// Waiting stay queued, because an SMPP link still holds a part of a long message of theirs.
	Waiting int `json:"waiting"`
	// Foreign are other teams' streams, which may hold the numbers and are left alone.
	Foreign []string `json:"foreignStreams"`
}

// Run carries out every request that is queued. It waits for a run that is in progress.
func (w *Worker) Run(ctx context.Context) (r Result, err error) {
	r.Foreign = []string{}
	err = w.Leases.Await(ctx, "erasure", func(ctx context.Context) error { return w.run(ctx, &r) })
	return r, err
}

func (w *Worker) run(ctx context.Context, r *Result) error {
	queue, err := w.Queue(ctx)
	if err != nil || len(queue) == 0 {
		return err
	}
	s := &sweep{Worker: w, result: r, hashes: map[msisdn.Hash]bool{}}
	for _, e := range queue {
		s.hashes[e.Hash] = true
	}
	// A STOP of theirs that is still on its way must apply first: deleting it
	// would lose it, and applying it later would store the number again.
	if err := s.replayFailed(ctx); err != nil {
		return fmt.Errorf("replay their dead letters: %w", err)
	}
	if _, err := s.settle(ctx); err != nil {
		return err
	}
	if err := w.erase(ctx, queue); err != nil {
		return err
	}
	if err := s.streams(ctx); err != nil {
		return err
	}
	done := slices.DeleteFunc(slices.Clone(queue), func(e consent.Erasure) bool { return s.waiting[e.Hash] })
	r.Erased, r.Waiting = len(done), len(queue)-len(done)
	err = w.each(ctx, done, func(tx *consent.Tx, e consent.Erasure) error { return tx.StreamsCleared(e) })
	if err == nil {
		w.Log.Info().Int("erased", r.Erased).Int("messages", r.Messages).Int("waiting", r.Waiting).Strs("foreignStreams", r.Foreign).Msg("carried out erasures")
	}
	return err
}

// Queue catches up with the log, and returns the erasures that have a step left.
func (w *Worker) Queue(ctx context.Context) (queue []consent.Erasure, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := w.Ledger.Do(ctx, func(*consent.Tx) error { return nil }); err != nil {
		return nil, err
	}
	return w.Known()
}

// Known is Queue as this replica has it, without waiting for anything.
func (w *Worker) Known() (queue []consent.Erasure, err error) {
	err = w.Ledger.View(func(tx *consent.Tx) (err error) {
		queue, err = tx.QueuedErasures()
		return err
	})
	return queue, err
}

func (w *Worker) erase(ctx context.Context, queue []consent.Erasure) error {
	for len(queue) > 0 {
		// The ledger runs rules one at a time, and has finished with them when it answers.
		finished := map[msisdn.Hash]bool{}
		err := w.each(ctx, queue, func(tx *consent.Tx, e consent.Erasure) (err error) {
			finished[e.Hash], err = tx.Erase(e.Hash)
			return err
		})
		if err != nil {
			return err
		}
		queue = slices.DeleteFunc(slices.Clone(queue), func(e consent.Erasure) bool { return finished[e.Hash] })
	}
	return nil
}

func (w *Worker) each(ctx context.Context, queue []consent.Erasure, rule func(*consent.Tx, consent.Erasure) error) error {
	for batch := range slices.Chunk(queue, batchSize) {
		rules := make([]ledger.Rule, len(batch))
		for i, e := range batch {
			rules[i] = func(tx *consent.Tx) error { return rule(tx, e) }
		}
		soon, cancel := context.WithTimeout(ctx, patience)
		err := cmp.Or(w.Ledger.DoAll(soon, rules)...)
		cancel()
		if err != nil {
			return err
		}
	}
	return nil
}
