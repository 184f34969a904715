package ledger

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
)

const (
	// A block is closed once it has fullBlock bytes. With one more rule's worth,
	// it is still within the 1 MiB that NATS allows a message by default.
	fullBlock   = 512 << 10
	maxRuleSize = 400 << 10
	// patience is how long one block is tried before its callers are told that
	// the ledger is unavailable. It outlasts the election of a stream leader.
	patience = 10 * time.Second
)

// sequencer is the one goroutine that changes a replica. It owns these fields.
type sequencer struct {
	*Ledger
	stream *stream
	turns  turns
	head   block.Head
	global consent.Global
	// listGeneration names the stored do-not-disturb list that is in force.
	listGeneration uint64
	// broken is why nothing may be written, until the log is repaired.
	broken     error
	failedLoad failedLoad
}

// fatal wraps an error after which the replica cannot go on.
type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

func (s *sequencer) run(ctx context.Context) error {
	defer s.stop()
	if err := s.loadAndTidy(ctx); err != nil {
		return ignoreCancel(ctx, err)
	}
	s.stream = newStream(s.opts.Bus)
	defer s.stream.close()
	leave, err := s.joinTurns()
	if err != nil {
		return err
	}
	defer leave()
	heartbeat := time.NewTicker(min(time.Second, s.opts.MaxStaleness/4))
	defer heartbeat.Stop()

	err = s.sync(ctx)
	for {
		if ctx.Err() != nil {
			return nil
		}
		if f, ok := errors.AsType[fatal](err); ok {
			return f.error
		}
		s.report(err)
		select {
		case <-ctx.Done():
		case <-heartbeat.C:
			err = s.sync(ctx)
		case <-s.stream.news.fresh:
			if last := s.stream.news.take(); s.broken == nil && last > s.head.Block {
				err = s.follow(ctx, last)
			}
		case job := <-s.jobs:
			job(s)
			err = s.sync(ctx)
		case <-s.wake:
			err = s.commitAll(ctx)
		}
	}
}

// commitAll commits what has gathered by this replica's turn, in as many blocks
// as it takes.
func (s *sequencer) commitAll(ctx context.Context) error {
	err := s.awaitTurn(ctx)
	batch := s.gather()
	for err == nil && len(batch) > 0 {
		var n int
		if n, err = s.commit(ctx, batch); err == nil {
			finish(batch[:n], nil)
			batch = batch[n:]
		}
	}
	if s.turns.leave(s.head.Block); err != nil {
		s.report(err) // the veto closes before any caller hears of a break
		finish(batch, fmt.Errorf("%w: %w", ErrUnavailable, err))
	}
	return err
}

// commit decides as many requests as fit in a block, appends the block to the
// log if nobody else has got there first, and applies it. It returns how many it
// decided. Nobody is answered before it returns.
func (s *sequencer) commit(ctx context.Context, batch []*request) (int, error) {
	if s.head.Block == 0 {
		if err := s.sync(ctx); err != nil {
			return 0, err
		}
	}
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if err := s.awaitTurn(ctx); err != nil {
			return 0, err
		}
		base := s.head
		tx, n := s.decide(batch)
		if len(tx.Entries()) == 0 {
			// "Nothing to change" is an answer too, and holds only if the state
			// that it came from was the latest.
			if err := s.catchUp(ctx); err != nil || s.head == base {
				return n, err
			}
			continue
		}
		if err := s.append(ctx, tx, deadline); !errors.Is(err, errOvertaken) {
			return n, err
		}
		if err := s.catchUp(ctx); err != nil {
			return 0, err
		}
	}
	return 0, errOvertaken
}

// append publishes the entries of tx as the next block, and then applies it.
func (s *sequencer) append(ctx context.Context, tx *consent.Tx, deadline time.Time) error {
	b, asked := block.Pack(s.head, tx.Entries(), s.opts.Keys), time.Now()
	if err := s.stream.append(ctx, b, deadline); err != nil {
		return err
	}
	s.turns.leave(b.Head.Block)
	if err := s.install(b, tx); err != nil {
		return err
	}
	s.confirm(asked)
	return nil
}

// decide runs rules in order until the block is full, and returns how many.
func (s *sequencer) decide(batch []*request) (tx *consent.Tx, n int) {
	view := s.store.View()
	defer view.Close()
	for tx = s.begin(view); n < len(batch) && tx.Size() < fullBlock; n++ {
		r, before := batch[n], tx.Size()
		if r.spoiled {
			continue
		}
		r.err = r.run(tx)
		if r.err == nil {
			r.err = tx.Err()
		}
		if size := tx.Size() - before; size > maxRuleSize {
			r.err = fmt.Errorf("the change takes %d bytes, and at most %d fit in a block", size, maxRuleSize)
		}
		// A Tx cannot be rolled back. Rules rarely fail after they have appended,
		// so the batch simply starts again without this one.
		if r.spoiled = r.spoiled || tx.Err() != nil || r.err != nil && tx.Size() > before; r.spoiled {
			tx, n = s.begin(view), -1
		}
	}
	return tx, n
}

func (s *sequencer) begin(view consent.Store) *consent.Tx {
	return consent.Begin(view, s.opts.Keys, s.global, s.head.Seq, consent.At(time.Now()))
}

// create writes the first entry, which commits the ledger to its secrets.
func (s *sequencer) create(ctx context.Context) error {
	keys, tx := s.opts.Keys, s.begin(nil)
	err := tx.Append(&consent.Entry{Payload: consent.Payload{Type: consent.LedgerCreated, Genesis: &consent.Genesis{
		Commitment: keys.Commitment,
		LedgerKey:  keys.Ledger.Public().(ed25519.PublicKey),
		ReplyKey:   keys.Reply.Public().(ed25519.PublicKey),
	}}})
	if err != nil {
		return fatal{err}
	}
	return s.append(ctx, tx, time.Now().Add(patience))
}

// confirm notes that the replica had the whole log at some time after asked.
func (s *sequencer) confirm(asked time.Time) {
	s.update(func(st *Status) { st.ConfirmedAt, st.Loading, st.Behind = asked, false, 0 })
}

// report makes the result of the last contact with the log known.
func (s *sequencer) report(err error) {
	var outage error
	if _, ok := errors.AsType[*block.Break](err); ok || errors.Is(err, consent.ErrNewerFormat) {
		s.broken = err
	} else {
		outage = err
	}
	was, _ := s.Status()
	if fmt.Sprint(was.Broken, was.Outage) == fmt.Sprint(s.broken, outage) {
		return
	}
	s.update(func(st *Status) { st.Broken, st.Outage = s.broken, outage })
	switch log := s.opts.Log; {
	case outage != nil:
		log.Warn().Err(outage).Msg("cannot reach the ledger stream")
	case s.broken != nil:
		log.Error().Err(s.broken).Msg("the chain is broken: this replica writes nothing and fails closed until the log is repaired")
	default:
		log.Info().Uint64("seq", s.head.Seq).Msg("in step with the ledger stream again")
	}
}

func ignoreCancel(ctx context.Context, err error) error {
	if errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}
