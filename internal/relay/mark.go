package relay

import (
	"context"
	"slices"
	"time"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/ledger"
)

// Unfinished is an entry that has been passed, and still needs work.
type Unfinished struct {
	Seq uint64 `json:"n"`
	// Since is when it first went wrong, if it has.
	Since consent.Time `json:"t,omitzero"`
}

// Mark is the place in the log of a follower that is not a route, and that may
// finish with entries out of order. One goroutine uses it, under a lease.
type Mark struct{ b bookmark }

// OpenMark takes a place over from its last holder, and goes back if the log has
// been repaired since. A place that is new begins with the entries from a time on.
func OpenMark(ctx context.Context, b *bus.Bus, l *ledger.Ledger, key string, from time.Time) (*Mark, error) {
	finding, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	kv, err := b.Places(finding)
	if err != nil {
		return nil, err
	}
	m := &Mark{bookmark{kv: kv, key: key}}
	if err := m.b.load(finding); err != nil {
		return nil, err
	}
	status, _ := l.Status()
	switch g := status.Global; {
	case m.b.revision == 0:
		m.b.RepairedAt = g.RepairedAt
		if m.b.Seq, err = lastBefore(l, status.Head.Seq, consent.At(from)); err != nil {
			return nil, err
		}
	case m.Outdated(g):
		m.b.Seq, m.b.RepairedAt = min(m.b.Seq, g.RepairedFrom-1), g.RepairedAt
		m.b.Open = slices.DeleteFunc(m.b.Open, func(u Unfinished) bool { return u.Seq > m.b.Seq })
	}
	return m, m.b.save(ctx)
}

// lastBefore searches back from the head, near which the answer is, so it stays out of the archive.
func lastBefore(l *ledger.Ledger, head uint64, at consent.Time) (uint64, error) {
	from := head
	for step := uint64(1); from > 0; from, step = from-min(from, step), 2*step {
		e, err := l.History().Entry(from)
		if err != nil {
			return 0, err
		}
		if e.At < at {
			break
		}
	}
	_, err := l.History().Read(from+1, nil, func(e *consent.Entry) bool {
		if e.At < at {
			from = e.Seq
		}
		return e.At < at
	})
	return from, err
}

// Place returns the last entry passed, and those up to it that are unfinished.
func (m *Mark) Place() (uint64, []Unfinished) { return m.b.Seq, m.b.Open }

// Outdated reports whether the log has been repaired, so that the Mark must be opened again.
func (m *Mark) Outdated(g consent.Global) bool { return g.RepairedAt > m.b.RepairedAt }

// Save fails once another replica has opened the Mark.
func (m *Mark) Save(ctx context.Context, seq uint64, open []Unfinished) error {
	m.b.Seq, m.b.Open = seq, open
	return m.b.save(ctx)
}
