package veto

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxUnread is how many bytes of answers may wait for all clients together:
// about two million verdicts. The client that goes past it is disconnected.
const maxUnread = 128 << 20

// pipelineReplies is the size of about 25 verdicts, which take longer to reach
// than a loop takes to wake.
const pipelineReplies = 1 << 10

// loop serves connections from one goroutine, with epoll. A goroutine for each
// would cost a check a third system call and a trip through the scheduler, which
// together take longer than the check.
type loop struct {
	*Server
	epoll int
	// stop is an eventfd that ends the loop.
	stop int
	// input and replies are used for each client in turn.
	input, replies []byte

	mu      sync.Mutex // guards clients
	clients map[int32]*client
}

// client is one connection. Only the loop that has it uses it.
type client struct {
	session
	fd int
	// partial is the start of a command whose end has yet to come.
	partial []byte
	// backlog is the answers that the client has yet to make room for. Most Redis
	// clients write a whole pipeline before they read, so a server that stopped
	// reading until it could write would deadlock with them.
	backlog []byte
	events  uint32
	moved   bool
}

func newLoop(s *Server) (l *loop, err error) {
	l = &loop{Server: s, input: make([]byte, 4*maxCommand), clients: map[int32]*client{}}
	if l.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if l.stop, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return nil, errors.Join(err, unix.Close(l.epoll))
	}
	return l, l.watch(unix.EPOLL_CTL_ADD, l.stop, unix.EPOLLIN)
}

func (l *loop) watch(op, fd int, events uint32) error {
	return unix.EpollCtl(l.epoll, op, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}

// add takes over a client whose socket does not block. Any goroutine may call it, until close.
func (l *loop) add(c *client) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.watch(unix.EPOLL_CTL_ADD, c.fd, c.events); err != nil {
		c.hangUp()
		return err
	}
	l.clients[int32(c.fd)] = c
	return nil
}

// release lets go of a client, which must then be added to a loop or hung up on.
func (l *loop) release(c *client) *client {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.clients, int32(c.fd))
	// Closing is not enough: a child process that has not yet run exec would keep it in the set.
	_ = l.watch(unix.EPOLL_CTL_DEL, c.fd, 0)
	return c
}

func (c *client) hangUp() {
	_ = unix.Close(c.fd)
	c.unread.Add(-int64(len(c.backlog)))
	c.connections.Add(-1)
}

// move gives a client to the loop whose turn it is, for good.
func (l *loop) move(c *client) {
	c.moved = true
	if err := l.loops[l.spread.Add(1)%uint64(len(l.loops))].add(l.release(c)); err != nil {
		l.opts.Log.Error().Err(err).Msg("the veto socket has lost a connection")
	}
}

// end makes run return, once it has answered what is ready.
func (l *loop) end() { _, _ = unix.Write(l.stop, []byte{1, 0, 0, 0, 0, 0, 0, 1}) }

// close closes every connection, once run has returned.
func (l *loop) close() {
	for _, c := range l.clients {
		l.release(c).hangUp()
	}
	_, _ = unix.Close(l.epoll), unix.Close(l.stop)
}

func (l *loop) run() error {
	runtime.LockOSThread() // the thread ends with the loop
	defer l.opts.Cores.Enter()()
	askForShortTurns()
	events, ready := make([]unix.EpollEvent, 128), waiter{epoll: l.epoll}
	for ended := false; !ended; {
		n, err := ready.wait(events)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return fmt.Errorf("the veto socket: %w", err)
		}
		l.opts.Cores.Asked(n)
		for _, e := range events[:n] {
			l.mu.Lock()
			c := l.clients[e.Fd]
			l.mu.Unlock()
			switch {
			case c == nil:
				ended = true
			case !l.serve(c, e.Events):
				l.release(c).hangUp()
			case len(l.replies) >= pipelineReplies && !c.moved:
				l.move(c)
			}
		}
	}
	return nil
}

// serve answers the commands of one read with one write, and reports whether the
// connection goes on.
func (l *loop) serve(c *client, events uint32) bool {
	l.replies = l.replies[:0]
	if !c.closing && events != unix.EPOLLOUT && !l.read(c) {
		return false
	}
	pending, waited := l.replies, len(c.backlog)
	if waited > 0 {
		pending = append(c.backlog, l.replies...) //nolint:gocritic // what is not written becomes the backlog
	}
	if len(pending) > 0 {
		n, err := transfer(unix.SYS_SENDTO, c.fd, pending)
		if err != nil && !passing(err) {
			return false
		}
		pending = pending[n:]
	}
	if len(pending)+waited == 0 {
		return !c.closing
	}
	if c.backlog = pending; waited == 0 || len(pending) == 0 {
		c.backlog = append([]byte(nil), pending...)
	}
	if l.unread.Add(int64(len(pending)-waited)) > maxUnread && len(pending) > waited {
		return false
	}
	return l.rewatch(c)
}

// read answers what has come, into replies.
func (l *loop) read(c *client) (ok bool) {
	have := copy(l.input, c.partial)
	n, err := transfer(unix.SYS_RECVFROM, c.fd, l.input[have:])
	if err != nil {
		return passing(err)
	}
	if n == 0 {
		// The last line of a script may lack its end.
		l.input[have], n, c.closing = '\n', 1, true
	}
	c.replies = l.replies
	c.partial = append(c.partial[:0], c.answer(l.input[:have+n], time.Now())...)
	l.replies, c.replies = c.replies, nil
	return true
}

// transfer makes the call recvfrom or sendto on a socket that never blocks. Those skip the
// checks that read and write make for files, and Go's scheduler need not hear of them.
func transfer(call uintptr, fd int, data []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func passing(err error) bool { return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) }

// rewatch waits for what a client that has had a backlog still needs, if anything.
func (l *loop) rewatch(c *client) bool {
	var events uint32
	if !c.closing {
		events |= unix.EPOLLIN
	}
	if len(c.backlog) > 0 {
		events |= unix.EPOLLOUT
	}
	was := c.events
	c.events = events
	return events != 0 && (events == was || l.watch(unix.EPOLL_CTL_MOD, c.fd, events) == nil)
}
