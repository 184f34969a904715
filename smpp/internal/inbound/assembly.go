package inbound

import (
	"bytes"
	"cmp"
	"slices"
	"time"
)

const (
	// maxPartBytes is twice what short_message holds. It keeps the event for 255
	// parts within the size of a NATS message.
	maxPartBytes = 512
	// partOverhead is the memory that a part takes beside its data, rounded up.
	partOverhead = 1 << 10
	// assemblyBytes is the memory, some 28,000 parts, past which the oldest
	// messages stop waiting. If they cannot be passed on either, parts are refused
	// at twice as much.
	assemblyBytes = 32 << 20
	// repeatMemory is how long the parts of a completed message are recognised,
	// should the SMSC have missed our answer and send one again.
	repeatMemory = 10 * time.Minute
)

// thread is what the parts of one long message have in common.
type thread struct {
	from, to string
	ref      uint16
	total    byte
}

// content tells one part from every other.
type content struct {
	thread
	index byte
	data  string
}

func (p piece) thread() thread   { return thread{p.From, p.To, p.Ref, p.Total} }
func (p piece) content() content { return content{p.thread(), p.Index, string(p.Data)} }
func (p piece) cost() int        { return len(p.Data) + partOverhead }

// message is a long message. It is open while it takes parts, then due until its
// event is stored, and then passed.
type message struct {
	id     string
	parts  []piece // by index
	since  time.Time
	record uint64 // no part is earlier in the journal than this
	passed bool
}

func (m *message) complete() bool { return len(m.parts) == int(m.parts[0].Total) }

func (m *message) find(index byte) (int, bool) {
	return slices.BinarySearchFunc(m.parts, index, func(p piece, index byte) int { return cmp.Compare(p.Index, index) })
}

// stray reports whether m is only the SMSC's second copy of parts that were
// passed on in a whole message. Alone, such a part could read as a STOP.
func (m *message) stray() bool {
	return !m.complete() && !slices.ContainsFunc(m.parts, func(p piece) bool { return !p.Repeat })
}

// assembly sorts parts into messages. It does no I/O and reads no clock.
type assembly struct {
	messages []*message // oldest first
	byID     map[string]*message
	open     map[thread]*message
	due      []*message
	seen     map[content]int // parts of the complete messages
	size     int
}

func newAssembly() *assembly {
	return &assembly{byID: map[string]*message{}, open: map[thread]*message{}, seen: map[content]int{}}
}

// place decides which message a new part belongs to. It reports false for a part
// that is already held.
func (a *assembly) place(p *piece) bool {
	p.Message, p.Repeat = p.ID, a.seen[p.content()] > 0
	m := a.open[p.thread()]
	if m == nil {
		return true
	}
	i, taken := m.find(p.Index)
	if !taken {
		p.Message = m.id
	}
	// Other text in a taken place starts a new message with the same reference.
	return !taken || !bytes.Equal(m.parts[i].Data, p.Data)
}

// add takes a part that has been placed, now or before a restart.
func (a *assembly) add(p piece, record uint64, now time.Time) *message {
	m := a.byID[p.Message]
	if m == nil {
		if earlier := a.open[p.thread()]; earlier != nil {
			a.close(earlier)
		}
		m = &message{id: p.Message, since: now, record: record}
		a.messages, a.byID[m.id], a.open[p.thread()] = append(a.messages, m), m, m
	}
	i, _ := m.find(p.Index)
	m.parts = slices.Insert(m.parts, i, p)
	a.size += p.cost()
	if m.complete() {
		a.close(m)
		for _, p := range m.parts {
			a.seen[p.content()]++
		}
	}
	return m
}

// close makes m due if it is open.
func (a *assembly) close(m *message) {
	if t := m.parts[0].thread(); a.open[t] == m {
		delete(a.open, t)
		a.due = append(a.due, m)
	}
}

// pass notes that nothing more is owed for the message id.
func (a *assembly) pass(id string) {
	if m := a.byID[id]; m != nil {
		a.close(m)
		m.passed = true
	}
}

// pending returns the messages that are due, and is valid until the next call.
func (a *assembly) pending() []*message {
	a.due = slices.DeleteFunc(a.due, func(m *message) bool { return m.passed })
	return a.due
}

// tidy closes the messages that have waited for timeout and forgets those long
// passed. When memory is short it does both early, to a quarter of the limit at
// a time, and forgets all that it can before it cuts any wait short.
func (a *assembly) tidy(now time.Time, timeout time.Duration) {
	goal := assemblyBytes
	if a.size > goal {
		goal -= assemblyBytes / 4
	}
	a.pending()
	a.messages = slices.DeleteFunc(a.messages, func(m *message) bool {
		if !m.passed || a.size <= goal && m.complete() && now.Sub(m.since) < repeatMemory {
			return false
		}
		a.forget(m)
		return true
	})
	excess := a.size - goal
	for _, m := range a.messages {
		if excess <= 0 && now.Sub(m.since) < timeout {
			break
		}
		a.close(m)
		for _, p := range m.parts {
			excess -= p.cost()
		}
	}
}

func (a *assembly) forget(m *message) {
	delete(a.byID, m.id)
	for _, p := range m.parts {
		a.size -= p.cost()
		if c := p.content(); m.complete() {
			if a.seen[c]--; a.seen[c] == 0 {
				delete(a.seen, c)
			}
		}
	}
}
