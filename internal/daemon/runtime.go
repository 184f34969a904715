package daemon

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/ghasi/consentd/internal/wait"
)

// addSpareThreads lets more goroutines run at once than there are cores.
//
// A goroutine that wakes while every one of Go's threads is busy, or is waiting
// for the disk, can stand in line for 10 ms. With spare ones the kernel decides,
// and it runs a thread that has slept, such as the veto's, almost at once. The
// collector's workers take idle ones too, and with only four they often take all.
func addSpareThreads() {
	const spare = 10
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + spare)
	}
}

// paceCollector keeps the room for garbage about constant as the heap grows.
//
// By default Go lets the heap double between collections. Nearly all of a large
// replica's heap is the index and the list, which are not garbage and cost
// nothing to mark, so doubling would waste as much memory as they take.
func paceCollector(ctx context.Context) error {
	const (
		room                      = 96 << 20
		leastPercent, mostPercent = 10, 100
		interval                  = 250 * time.Millisecond
	)
	if os.Getenv("GOGC") != "" {
		return nil
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := mostPercent; ; {
		if !wait.For(ctx, interval) {
			return nil
		}
		metrics.Read(live)
		if percent := min(max(int(100*room/(live[0].Value.Uint64()+1)), leastPercent), mostPercent); percent != current {
			current = percent
			debug.SetGCPercent(percent)
		}
	}
}
