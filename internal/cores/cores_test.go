package cores

import (
	"context"
	"os"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ghasi/consentd/internal/natstest"
)

func TestTheVetoWantsACoreWhileItIsBusyAndNothingIsUrgent(t *testing.T) {
	now := time.Now()
	d := demand{looked: now}
	for i, step := range []struct {
		after          time.Duration
		requests       int64
		urgent, wanted bool
	}{
		{after: time.Second, requests: busyRate - 1},
		{after: time.Second, requests: busyRate, wanted: true},
		{after: 2 * time.Second, requests: busyRate},
		{after: time.Second, requests: 1e6, urgent: true},
		{after: respite - time.Second, requests: 1e6},
		{after: time.Second, requests: 1e6, wanted: true},
	} {
		now = now.Add(step.after)
		if d.look(now, step.requests, step.urgent); d.wanted != step.wanted {
			t.Errorf("step %d: wanted is %t", i, d.wanted)
		}
	}
}

// census counts this process's threads by how many cores each may use.
func census(t *testing.T) map[int]int {
	threads, err := os.ReadDir("/proc/self/task")
	if err != nil {
		t.Fatal(err)
	}
	counts := map[int]int{}
	for _, thread := range threads {
		var cores unix.CPUSet
		if id, _ := strconv.Atoi(thread.Name()); unix.SchedGetaffinity(id, &cores) == nil {
			counts[cores.Count()]++
		}
	}
	return counts
}

func TestOnlyTheVetoHasEveryCoreDuringAJob(t *testing.T) {
	all := runtime.NumCPU()
	if all < 2 {
		t.Skip("there is no core to spare")
	}
	var (
		running sync.WaitGroup
		urgent  atomic.Bool
	)
	r := New()
	ctx, stop := context.WithCancel(t.Context())
	defer running.Wait()
	defer stop()
	running.Go(func() { r.Run(ctx, urgent.Load) })
	running.Go(func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer r.Enter()()
		for ctx.Err() == nil {
			r.Asked(busyRate)
			time.Sleep(time.Millisecond)
		}
	})
	held := func() bool { c := census(t); return r.Held() && len(c) == 2 && c[all] == 1 && c[all-1] > 0 }
	free := func() bool { c := census(t); return !r.Held() && len(c) == 1 && c[all] > 0 }

	first, second := r.Job(), r.Job()
	natstest.Eventually(t, "two jobs are kept off a core", held)
	first()
	if r.jobs.Load() != 1 || !held() {
		t.Error("the core is given back while a job still runs")
	}
	second()
	natstest.Eventually(t, "the core is given back after the jobs", free)

	defer r.Job()()
	natstest.Eventually(t, "the next job is kept off it", held)
	urgent.Store(true)
	natstest.Eventually(t, "urgent work has it", free)
}
