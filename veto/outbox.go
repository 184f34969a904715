package veto

import (
	"net"
	"sync"
	"sync/atomic"
	"syscall"
)

// maxUnread is how many bytes of answers may wait for all clients together:
// about two million verdicts. The client that goes past it is disconnected.
const maxUnread = 128 << 20

// outbox sends answers without ever blocking the reader. Most Redis clients
// write a whole pipeline before they read, so a server that waited for room to
// write would deadlock with them once the pipeline outgrew the socket's buffer.
type outbox struct {
	conn   *net.UnixConn
	raw    syscall.RawConn
	unread *atomic.Int64
	// attempt writes what fits of pending. It is made once, so as not to allocate.
	attempt func(fd uintptr) bool
	pending []byte

	writer sync.WaitGroup
	mu     sync.Mutex // guards the rest
	// backlog waits for the writer, which runs for as long as writing is set.
	backlog []byte
	writing bool
}

func newOutbox(conn *net.UnixConn, unread *atomic.Int64) (*outbox, error) {
	raw, err := conn.SyscallConn()
	o := &outbox{conn: conn, raw: raw, unread: unread}
	o.attempt = func(fd uintptr) bool {
		// A real error comes up again in the writer.
		if n, _ := syscall.Write(int(fd), o.pending); n > 0 {
			o.pending = o.pending[n:]
		}
		return true
	}
	return o, err
}

// send queues answers, and reports whether the connection can go on.
func (o *outbox) send(answers []byte) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.pending = answers; !o.writing && len(answers) > 0 && o.raw.Write(o.attempt) != nil {
		return false
	}
	if len(o.pending) == 0 {
		return true
	}
	if o.unread.Add(int64(len(o.pending))) > maxUnread {
		o.unread.Add(-int64(len(o.pending)))
		_ = o.conn.Close()
		return false
	}
	o.backlog = append(o.backlog, o.pending...)
	if !o.writing {
		o.writing = true
		o.writer.Go(o.drain)
	}
	return true
}

func (o *outbox) drain() {
	for {
		o.mu.Lock()
		chunk := o.backlog
		o.backlog, o.writing = nil, len(chunk) > 0
		o.mu.Unlock()
		if len(chunk) == 0 {
			return
		}
		if _, err := o.conn.Write(chunk); err != nil {
			_ = o.conn.Close()
		}
		o.unread.Add(-int64(len(chunk)))
	}
}

// wait returns once everything is sent, or the connection has failed.
func (o *outbox) wait() { o.writer.Wait() }
