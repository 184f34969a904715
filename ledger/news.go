package ledger

import (
	"strconv"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// news is what a replica has been told of the log without asking. It saves time,
// and may be lost. Any goroutine may use it.
type news struct {
	// fresh tells the sequencer that there is some.
	fresh chan struct{}

	mu   sync.Mutex // guards the rest
	last uint64
	// recent has the latest blocks, each at its number modulo the length.
	recent [readAhead]struct {
		number uint64
		raw    []byte
	}
}

// announce takes the server's word that it has stored a block.
func (n *news) announce(m *nats.Msg) {
	if number, err := strconv.ParseUint(m.Header.Get(jetstream.SequenceHeader), 10, 64); err == nil {
		n.tell(number, m.Data)
		signal(n.fresh)
	}
}

// tell notes that the log has a block, with its bytes if they are known.
func (n *news) tell(number uint64, raw []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.last = max(n.last, number); len(raw) > 0 {
		slot := &n.recent[number%readAhead]
		slot.number, slot.raw = number, raw
	}
}

// take returns the highest block told of since the last call, or zero.
func (n *news) take() (last uint64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	last, n.last = n.last, 0
	return last
}

// block returns a block's bytes at most once, so that a bad copy is fetched anew.
func (n *news) block(number uint64) (raw []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if slot := &n.recent[number%readAhead]; slot.number == number {
		raw, slot.raw = slot.raw, nil
	}
	return raw
}

// forget drops the blocks, for the log may no longer be the one that had them.
func (n *news) forget() {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.recent[:])
}
