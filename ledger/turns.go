package ledger

import (
	"cmp"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	turnsSubject = "consentd.ledger.turns"
	// claimLife is how long a replica that dies in the queue holds up the others.
	claimLife = 500 * time.Millisecond
)

// claim is a place in the queue, as replicas tell each other of it.
type claim struct {
	Replica uint64
	// Ticket is higher than any that the replica had heard of, or zero to leave.
	Ticket uint64
	// Block is one that the log is known to have.
	Block uint64
}

// turns queues the replicas that want to write. In a plain race the last winner
// wins again, for the others must first apply its block, and each loser's work is
// wasted. Turns are only a courtesy: the log alone decides who has written.
type turns struct {
	conn *nats.Conn // nil if there can be no other replica
	// own is this replica's claim. Only the sequencer uses its Ticket and Block.
	own claim

	mu      sync.Mutex // guards the rest
	highest uint64
	others  map[uint64]heardClaim
}

type heardClaim struct {
	claim
	at time.Time
}

// joinTurns listens for claims, until the returned function is called.
func (s *sequencer) joinTurns() (leave func(), err error) {
	t := &s.turns
	if s.opts.Bus.Address() != "" {
		return func() {}, nil
	}
	t.conn, t.own.Replica, t.others = s.opts.Bus.Private.Conn(), rand.Uint64(), map[uint64]heardClaim{}
	sub, err := t.conn.Subscribe(turnsSubject, func(m *nats.Msg) {
		var c claim
		if _, err := binary.Decode(m.Data, binary.BigEndian, &c); err == nil && c.Replica != t.own.Replica {
			s.stream.news.tell(c.Block, nil) // first, so that whoever is next knows of it
			t.hear(c)
			signal(s.stream.news.fresh)
		}
	})
	return func() { _ = sub.Unsubscribe() }, err
}

func (t *turns) hear(c claim) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.highest, t.others[c.Replica] = max(t.highest, c.Ticket), heardClaim{c, time.Now()}
}

// enter takes a place in the queue, unless this replica has one.
func (t *turns) enter(block uint64) {
	if t.own.Ticket == 0 {
		t.mu.Lock()
		t.highest++
		ticket := t.highest
		t.mu.Unlock()
		t.say(ticket, block)
	}
}

// leave gives up this replica's place, if it has one.
func (t *turns) leave(block uint64) {
	if t.own.Ticket != 0 {
		t.say(0, block)
	}
}

func (t *turns) say(ticket, block uint64) {
	if t.own.Ticket, t.own.Block = ticket, block; t.conn != nil {
		data, _ := binary.Append(nil, binary.BigEndian, t.own) // it has a fixed size
		_ = t.conn.Publish(turnsSubject, data)                 // or else the replicas race
	}
}

// ahead returns for how long, at most, another replica comes before this one.
func (t *turns) ahead() (longest time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id, c := range t.others {
		if left := claimLife - time.Since(c.at); left <= 0 || c.Ticket == 0 {
			delete(t.others, id)
		} else if cmp.Or(cmp.Compare(c.Ticket, t.own.Ticket), cmp.Compare(id, t.own.Replica)) < 0 {
			longest = max(longest, left)
		}
	}
	return longest
}

// awaitTurn follows the log until no other replica comes before this one.
func (s *sequencer) awaitTurn(ctx context.Context) error {
	if s.broken != nil {
		return s.broken
	}
	s.turns.enter(s.head.Block)
	for {
		left := s.turns.ahead()
		if err := s.follow(ctx, s.stream.news.take()); err != nil || left <= 0 {
			return err
		}
		select {
		case <-s.stream.news.fresh:
		case <-time.After(min(left, s.turns.ahead())):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
