// Package ledger keeps consent in one signed, hash-chained log on JetStream, and
// gives each replica its own copy of the log and of the state that follows.
//
// [Open] a Ledger and keep [Ledger.Run] going. Change the state with
// [Ledger.Do], which runs a rule and returns once its entries are durable. Ask
// [Ledger.Check] whether a message may go. Read the state with [Ledger.View] and
// the past with [Ledger.History].
package ledger

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/cores"
	"github.com/ghasi/consentd/internal/ledger/archive"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/dndlist"
	"github.com/ghasi/consentd/internal/ledger/history"
	"github.com/ghasi/consentd/internal/ledger/index"
	"github.com/ghasi/consentd/internal/ledger/store"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/wait"
)

var (
	// ErrUnavailable means that the log cannot be written just now. It says
	// nothing about the rule, whose entries may or may not have been committed.
	ErrUnavailable = errors.New("the ledger is unavailable")

	errWrongSecrets = errors.New("the ledger was created with other secrets; restore the secrets file that belongs to it, for with these every opted-out number would look unknown")
)

// Options are what a Ledger is opened with.
type Options struct {
	// Dir holds this replica's store. No other process may use it.
	Dir  string
	Keys *secrets.Keys
	// Bus holds the log. A Ledger that is never run needs none.
	Bus *bus.Bus
	// MaxStaleness is how long the veto trusts the state without word from the log.
	MaxStaleness time.Duration
	// NeedDND makes the veto fail closed until there is a do-not-disturb list.
	NeedDND bool
	// Archive keeps old entries. With none, they all stay in the store.
	Archive archive.Shelf
	// Cores, if set, is told of each job that reads the whole store.
	Cores *cores.Reserve
	Log   zerolog.Logger
}

// Ledger is one replica. Its methods are safe for concurrent use.
type Ledger struct {
	opts    Options
	store   *store.Store
	history *history.History
	opened  time.Time // the zero of trustedUntil

	// What the veto reads. The sequencer alone writes it.
	index atomic.Pointer[index.Index]
	list  atomic.Pointer[dndlist.List] // nil until there is a list
	// trustedUntil is how long after opened the state counts as current.
	trustedUntil atomic.Int64
	loaded       atomic.Bool

	checks   [consent.Reasons][consent.Emergency + 1]atomic.Uint64
	bypasses chan bypass
	overflow atomic.Uint64 // bypasses that found the queue full

	// wake tells the sequencer that the queue has work.
	wake chan struct{}
	// jobs are run by the sequencer between commits.
	jobs chan func(*sequencer)
	// replacing is held while the store is rewritten or replaced.
	replacing sync.Mutex

	mu      sync.Mutex // guards the rest
	queue   []*request
	stopped bool
	status  Status        // the sequencer alone changes it
	changed chan struct{} // closed and replaced when status changes
}

// Exists reports whether a ledger has been begun, in the store or in the log.
// Only if not may new secrets be made.
func Exists(ctx context.Context, dir string, b *bus.Bus) (bool, error) {
	s, meta, err := openStore(dir, zerolog.Nop())
	if err != nil {
		return false, err
	}
	if err := s.Close(); err != nil || meta.Head.Block > 0 {
		return true, err
	}
	stream, err := bus.Inspect(ctx, b.Private, streamName)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return false, nil
	} else if err != nil {
		return false, fmt.Errorf("%w: %w", ErrUnavailable, bus.Explain(err))
	}
	return stream.CachedInfo().State.LastSeq > 0, nil
}

func openStore(dir string, log zerolog.Logger) (*store.Store, store.Meta, error) {
	s, err := store.Open(dir, log)
	if err != nil {
		return nil, store.Meta{}, err
	}
	view := s.View()
	meta, err := view.Meta()
	view.Close()
	if err != nil {
		return nil, meta, errors.Join(err, s.Close())
	}
	return s, meta, nil
}

// Open opens the store. Until Run has loaded it and heard from the log, the veto
// fails closed. A Ledger that is never run still serves View and History.
func Open(opts Options) (*Ledger, error) {
	s, meta, err := openStore(opts.Dir, opts.Log)
	if err != nil {
		return nil, err
	}
	if meta.Head.Block > 0 && meta.Secrets != block.IDOf(opts.Keys) {
		return nil, errors.Join(errWrongSecrets, s.Close())
	}
	past, err := history.New(s, opts.Keys, opts.Archive)
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	l := &Ledger{
		opts: opts, store: s, history: past, opened: time.Now(),
		bypasses: make(chan bypass, bypassQueue), wake: make(chan struct{}, 1), jobs: make(chan func(*sequencer)),
		status: Status{Head: meta.Head, Loading: true}, changed: make(chan struct{}),
	}
	l.index.Store(new(index.Index))
	if err := l.View(func(tx *consent.Tx) error { l.status.Global = tx.Global(); return nil }); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return l, nil
}

// Close closes the store, once Run has returned.
func (l *Ledger) Close() error { return l.store.Close() }

// Run follows the log and commits to it, until ctx ends. It outlasts any outage
// of the log, and fails only if the secrets are wrong or the store cannot be used.
func (l *Ledger) Run(ctx context.Context) error {
	// The sequencer outlives ctx until the last bypasses have been written.
	sequencing, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	peers, err := l.opts.Bus.Private.Conn().Subscribe(headsSubject, l.answerPeers)
	if err != nil {
		return err
	}
	defer func() { _ = peers.Unsubscribe() }()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return (&sequencer{Ledger: l}).run(sequencing) })
	group.Go(func() error { defer stop(); l.auditBypasses(ctx); return nil })
	group.Go(func() error { l.collectGarbage(ctx); return nil })
	return group.Wait()
}

func (l *Ledger) collectGarbage(ctx context.Context) {
	const interval = 5 * time.Minute
	for wait.For(ctx, interval) {
		if err := l.store.CollectGarbage(); err != nil {
			l.opts.Log.Warn().Err(err).Msg("cannot collect the store's garbage")
		}
	}
}

// Hash returns the hash under which a number is kept.
func (l *Ledger) Hash(n msisdn.Number) msisdn.Hash { return l.opts.Keys.Hash(n) }

// PublicID returns the form in which another system's id about a number is kept.
func (l *Ledger) PublicID(id string, n msisdn.Number) string {
	return consent.PublicID(l.opts.Keys, id, n)
}

// History returns this replica's copy of the entries.
func (l *Ledger) History() *history.History { return l.history }

// View runs a rule on this replica's state, and throws away what it appends.
func (l *Ledger) View(rule Rule) error {
	view := l.store.View()
	defer view.Close()
	meta, err := view.Meta()
	if err != nil {
		return err
	}
	global, err := consent.LoadGlobal(view)
	if err != nil {
		return err
	}
	return rule(consent.Begin(view, l.opts.Keys, global, meta.Head.Seq, consent.At(time.Now())))
}
