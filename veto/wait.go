package veto

import (
	"time"

	"golang.org/x/sys/unix"
)

// brief is about what it costs to put a core to sleep and wake it again. A wait
// that is shorter is cheaper spent awake.
const brief = 25 * time.Microsecond

// waiter waits for a loop's sockets.
type waiter struct {
	epoll int
	// busy is set while requests come within brief of each other.
	busy bool
}

// wait fills in the events that are ready, and returns how many. It polls only
// while that has just paid off, so a quiet veto uses no processor time.
func (w *waiter) wait(events []unix.EpollEvent) (n int, err error) {
	start := time.Now()
	for w.busy && time.Since(start) < brief {
		if n, err = unix.EpollWait(w.epoll, events, 0); n != 0 {
			return n, err
		}
	}
	n, err = unix.EpollWait(w.epoll, events, -1)
	// This wait includes the waking, which polling would have saved.
	w.busy = time.Since(start) < 2*brief && !w.busy
	return n, err
}

// askForShortTurns tells the kernel that this thread runs briefly and often, which
// from Linux 6.12 puts it ahead of threads that are busy. It needs no privilege.
func askForShortTurns() {
	const turn = 100 * time.Microsecond // the shortest that it allows
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
		attr.Runtime = uint64(turn)
		_ = unix.SchedSetAttr(0, attr, 0)
	}
}
