package bench

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// server is the veto or Redis, and the command that asks it for one verdict.
type server struct {
	socket  string
	pid     int
	command []string
}

// load is a number of requests, about random ones of so many numbers.
type load struct {
	clients, pipeline, requests, numbers int
	// perSecond fixes the arrival rate. With none, a client asks as soon as it is answered.
	perSecond int
}

// hammered is what a load measured, with the server's CPU time a request.
type hammered struct{ perSecond, p99ms, cpuMicros float64 }

// script is a pipeline of commands in RESP, with the places of its numbers.
type script struct {
	text   []byte
	places [][]int // for each command
}

func newScript(command []string, pipeline int) (s script) {
	one := fmt.Sprintf("*%d\r\n", len(command))
	for _, arg := range command {
		one += fmt.Sprintf("$%d\r\n%s\r\n", len(arg), arg)
	}
	for range pipeline {
		var places []int
		for at := range one {
			if strings.HasPrefix(one[at:], placeholder) {
				places = append(places, len(s.text)+at)
			}
		}
		s.text, s.places = append(s.text, one...), append(s.places, places)
	}
	return s
}

// next puts new random numbers in the script.
func (s script) next(numbers int) []byte {
	for _, places := range s.places {
		var digits [len(placeholder)]byte
		for i, n := len(digits)-1, rand.N(uint(numbers)); i >= 0; i, n = i-1, n/10 {
			digits[i] = '0' + byte(n%10)
		}
		for _, at := range places {
			copy(s.text[at:], digits[:])
		}
	}
	return s.text
}

// caller is one connection of a load.
type caller struct {
	fd, owed int
	due      time.Time
}

// hammer puts a load on a server from one thread. It only counts the answers, so
// that the server is what limits the rate. At a fixed rate, a request that finds
// every client busy waits for one, and that wait counts.
func hammer(b *testing.B, s server, l load) hammered {
	defer promptly()()
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	must(b, err)
	defer unix.Close(epoll)
	callers, free := make([]caller, l.clients), []*caller{}
	for i := range callers {
		c := &callers[i]
		c.fd, free = dial(b, s.socket), append(free, c)
		defer unix.Close(c.fd)
		must(b, unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, c.fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)}))
	}
	rounds, commands := max(1, l.requests/l.pipeline), newScript(s.command, l.pipeline)
	events, answers, latencies := make([]unix.EpollEvent, l.clients), make([]byte, 64<<10), make([]time.Duration, 0, rounds)
	before, start := cpuSeconds(b, s.pid), time.Now()
	for sent := 0; len(latencies) < rounds; {
		patience := time.Minute
		for len(free) > 0 && sent < rounds {
			c, due := free[0], start
			if l.perSecond > 0 {
				due = start.Add(time.Duration(sent) * time.Second / time.Duration(l.perSecond))
				if early := time.Until(due); early > 0 {
					// epoll's own time-out counts in milliseconds.
					_, _ = unix.Ppoll([]unix.PollFd{{Fd: int32(epoll), Events: unix.POLLIN}}, new(unix.NsecToTimespec(int64(early))), nil)
					patience = 0
					break
				}
			}
			c.due, c.owed, free, sent = due, l.pipeline, free[1:], sent+1
			if n, err := unix.Write(c.fd, commands.next(l.numbers)); n != len(commands.text) {
				b.Fatalf("wrote %d bytes: %v", n, err)
			}
		}
		n, err := unix.EpollWait(epoll, events, int(patience.Milliseconds()))
		if err != nil && !errors.Is(err, unix.EINTR) || time.Since(start) > longestLoad {
			b.Fatalf("no end after %v: %v", time.Since(start), err)
		}
		for _, e := range events[:max(n, 0)] {
			c := &callers[e.Fd]
			size, err := unix.Read(c.fd, answers)
			// Each answer is an array, and holds no other star. An error is a line with spaces.
			if size <= 0 || bytes.IndexByte(answers[:size], ' ') >= 0 {
				b.Fatalf("the server answered %.200q, %v", answers[:max(size, 0)], err)
			}
			stars := bytes.Count(answers[:size], []byte("*"))
			if c.owed -= stars; c.owed == 0 && stars > 0 {
				latencies, free = append(latencies, time.Since(c.due)), append(free, c)
			}
		}
	}
	requests := float64(rounds * l.pipeline)
	return hammered{requests / time.Since(start).Seconds(), percentile(latencies, 99), (cpuSeconds(b, s.pid) - before) / requests * 1e6}
}

// dial returns a socket that blocks, and so wakes its reader directly and not
// through Go's poller.
func dial(b testing.TB, socket string) int {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(b, err)
	must(b, unix.Connect(fd, &unix.SockaddrUnix{Name: socket}))
	return fd
}
