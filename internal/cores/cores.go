// Package cores keeps one core free for the veto while a long job runs.
//
// An import or a verification keeps several threads busy, and the collector adds
// its own. On a core that is full, a veto thread waits for the kernel's next tick,
// and so does the firewall that asks it. Priorities do not cure that, because Go
// runs any goroutine on any thread. So every other thread is moved off one core.
package cores

import (
	"context"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	interval = 250 * time.Millisecond
	// busyRate is in requests a second. A thread that runs less often than this is
	// owed time, and the kernel runs it as soon as it wakes.
	busyRate = 400
	// respite is how long urgent work has every core, so that it does not fall behind again at once.
	respite = 30 * time.Second
)

// Reserve decides when the core is kept free. It is safe for concurrent use, and
// a nil Reserve keeps none.
type Reserve struct {
	requests, jobs atomic.Int64
	held           atomic.Bool
	// changed tells Run that a job has begun or ended.
	changed chan struct{}

	mu   sync.Mutex   // guards veto
	veto map[int]bool // by thread id
}

// New returns a Reserve that is ready to run.
func New() *Reserve { return &Reserve{changed: make(chan struct{}, 1), veto: map[int]bool{}} }

// Job counts a long job as running, until end is called.
func (r *Reserve) Job() (end func()) {
	r.count(1)
	return func() { r.count(-1) }
}

func (r *Reserve) count(jobs int64) {
	if r == nil {
		return
	}
	r.jobs.Add(jobs)
	select {
	case r.changed <- struct{}{}:
	default:
	}
}

// Enter makes the caller's thread, to which it must be locked, one of the veto's.
// Those may use every core.
func (r *Reserve) Enter() (leave func()) {
	if r == nil {
		return func() {}
	}
	id := unix.Gettid()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.veto[id] = true
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.veto, id)
	}
}

// Asked counts requests to the veto. A pipeline counts as one.
func (r *Reserve) Asked(requests int) {
	if r != nil {
		r.requests.Add(int64(requests))
	}
}

// Held reports whether a core is being kept free.
func (r *Reserve) Held() bool { return r != nil && r.held.Load() }

// Run keeps a core free while a job runs and the veto is busy, unless urgent says
// that other work needs it. It gives the core back when ctx ends.
func (r *Reserve) Run(ctx context.Context, urgent func() bool) {
	var (
		need    demand
		allowed unix.CPUSet
	)
	defer func() { r.release(&allowed) }()
	ticks := time.NewTicker(interval)
	defer ticks.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.changed:
		case now := <-ticks.C:
			need.look(now, r.requests.Swap(0), urgent())
		}
		if need.wanted && r.jobs.Load() > 0 {
			r.hold(&allowed)
		} else {
			r.release(&allowed)
		}
	}
}

// demand is whether the veto should have a core during a job.
type demand struct {
	wanted           bool
	looked, urgentAt time.Time
}

// look is told how many requests have come since the last look.
func (d *demand) look(now time.Time, requests int64, urgent bool) {
	if urgent {
		d.urgentAt = now
	}
	d.wanted = float64(requests) >= busyRate*now.Sub(d.looked).Seconds() && now.Sub(d.urgentAt) >= respite
	d.looked = now
}

// hold moves the other threads off the last of the cores that are allowed. It reads
// those from a veto thread, and so follows what an operator sets meanwhile.
func (r *Reserve) hold(allowed *unix.CPUSet) {
	if !r.readAllowed(allowed) || allowed.Count() < 2 {
		return
	}
	rest := *allowed
	for core, seen := 0, 0; rest == *allowed; core++ {
		if allowed.IsSet(core) {
			if seen++; seen == allowed.Count() {
				rest.Clear(core)
			}
		}
	}
	r.held.Store(r.move(&rest) || r.held.Load())
}

func (r *Reserve) release(allowed *unix.CPUSet) {
	if r.held.Load() {
		r.readAllowed(allowed)
		r.move(allowed)
		r.held.Store(false)
	}
}

func (r *Reserve) readAllowed(allowed *unix.CPUSet) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id := range r.veto {
		return unix.SchedGetaffinity(id, allowed) == nil
	}
	return false
}

// move puts every thread but the veto's on some cores, and reports whether the kernel
// let it. A new thread starts on its parent's, so it looks again until it finds none.
func (r *Reserve) move(cores *unix.CPUSet) (moved bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := map[int]bool{}
	for more := true; more; {
		more = false
		threads, _ := os.ReadDir("/proc/self/task")
		for _, thread := range threads {
			if id, err := strconv.Atoi(thread.Name()); err == nil && !r.veto[id] && !seen[id] {
				seen[id], more = true, true
				moved = unix.SchedSetaffinity(id, cores) == nil || moved
			}
		}
	}
	return moved
}
