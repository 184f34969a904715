package inbound

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/ghasi/consentd/internal/bus"
)

var errFull = errors.New("too many parts of long messages are waiting to be passed on")

// parts keeps an assembly and its journal in step.
type parts struct {
	journal journal
	timeout time.Duration

	// assembly is nil whenever it may differ from the journal.
	assembly *assembly
	// passed is what the journal has yet to be told. If that is lost, the same
	// events are published again, with the same ids.
	passed []string
}

// load rebuilds the assembly if need be. Open messages get their full time
// again, because nobody was there to take their other parts.
func (ps *parts) load(ctx context.Context) error {
	if ps.assembly != nil {
		return nil
	}
	a, now := newAssembly(), time.Now()
	if err := ps.journal.replay(ctx, func(r record, sequence uint64) {
		for _, p := range r.Parts {
			a.add(p, sequence, now)
		}
		for _, id := range r.Passed {
			a.pass(id)
		}
	}); err != nil {
		return err
	}
	ps.assembly, ps.passed = a, nil
	return nil
}

// store makes pieces durable, all or none, and returns each one's message, or nil
// for a piece that was already held.
func (ps *parts) store(ctx context.Context, pieces []piece) ([]*message, error) {
	messages, err := ps.tryStore(ctx, pieces)
	if bus.WrongSequence(err) {
		// The last holder has written since we looked, or our last record has aged out.
		return ps.tryStore(ctx, pieces)
	}
	return messages, err
}

func (ps *parts) tryStore(ctx context.Context, pieces []piece) ([]*message, error) {
	if err := ps.load(ctx); err != nil {
		return nil, err
	}
	if ps.assembly.size >= 2*assemblyBytes {
		return nil, errFull
	}
	var (
		r        record
		messages = make([]*message, len(pieces))
	)
	for i, p := range pieces {
		if ps.assembly.place(&p) {
			r.Parts = append(r.Parts, p)
			messages[i] = ps.assembly.add(p, ps.journal.last+1, time.Now())
		}
	}
	if len(r.Parts) == 0 {
		return messages, nil
	}
	return messages, ps.append(ctx, r)
}

func (ps *parts) append(ctx context.Context, r record) error {
	err := ps.journal.append(ctx, r)
	if err != nil {
		ps.assembly = nil
	}
	return err
}

func (ps *parts) pass(m *message) {
	ps.assembly.pass(m.id)
	ps.passed = append(ps.passed, m.id)
}

// crowded reports whether tidy should not wait for its turn.
func (ps *parts) crowded() bool { return ps.assembly != nil && ps.assembly.size > assemblyBytes }

// flush records what has been passed on.
func (ps *parts) flush(ctx context.Context) error {
	const idsPerRecord = 10_000 // a third of the largest NATS message
	passed := ps.passed
	ps.passed = nil
	for ids := range slices.Chunk(passed, idsPerRecord) {
		if err := ps.append(ctx, record{Passed: ids}); err != nil {
			return err
		}
	}
	return nil
}

// tidy ends the waits that are over, and drops what is no longer needed from
// memory and from the journal.
func (ps *parts) tidy(ctx context.Context) error {
	if err := ps.load(ctx); err != nil {
		return err
	}
	if err := ps.flush(ctx); err != nil {
		return err
	}
	ps.assembly.tidy(time.Now(), ps.timeout)
	keep := uint64(math.MaxUint64)
	if len(ps.assembly.messages) > 0 {
		keep = ps.assembly.messages[0].record
	}
	return ps.journal.trim(ctx, keep)
}
