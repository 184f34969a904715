package bench

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ghasi/consentd/internal/testbed"
)

// scaled shrinks a size by BENCH_SCALE, for a quick trial of the benchmarks.
func scaled(n int) int {
	if scale, err := strconv.ParseFloat(os.Getenv("BENCH_SCALE"), 64); err == nil {
		return max(1, int(float64(n)*scale))
	}
	return n
}

func must(b testing.TB, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// longestLoad bounds any load, whatever its caller does.
const longestLoad = 20 * time.Minute

// pace calls send at a fixed rate, with the time at which each call was due,
// count times or until ctx ends. A late call does not delay the later ones.
func pace(ctx context.Context, perSecond, count int, send func(n int, due time.Time)) {
	start := time.Now()
	for n := 0; n < count && ctx.Err() == nil && time.Since(start) < longestLoad; n++ {
		due := start.Add(time.Duration(n) * time.Second / time.Duration(perSecond))
		// Go's own timers round a short sleep up to a millisecond.
		for wait := time.Until(due); wait > 0; wait = time.Until(due) {
			_ = syscall.Nanosleep(new(syscall.NsecToTimespec(int64(wait))), nil)
		}
		send(n, due)
	}
}

// paced runs request at a fixed arrival rate, each call in a goroutine of its
// own, and returns every latency from when the call was due.
func paced(b testing.TB, perSecond, count int, request func(n int) error) []time.Duration {
	latencies := make([]time.Duration, count)
	var calls sync.WaitGroup
	var failed sync.Once
	pace(b.Context(), perSecond, count, func(n int, due time.Time) {
		calls.Go(func() {
			if err := request(n); err != nil {
				failed.Do(func() { b.Error(err) })
			}
			latencies[n] = time.Since(due)
		})
	})
	calls.Wait()
	return latencies
}

// percentile returns one of the latencies, in milliseconds.
func percentile(latencies []time.Duration, p float64) float64 {
	slices.Sort(latencies)
	return latencies[min(len(latencies)-1, int(p/100*float64(len(latencies))))].Seconds() * 1000
}

// promptly gives a goroutine its own thread, ahead of busy ones, as if it were on
// another machine. Its own waits for a core would otherwise count as the daemon's.
func promptly() (undo func()) {
	runtime.LockOSThread()
	_ = unix.SchedSetAttr(0, &unix.SchedAttr{Runtime: uint64(100 * time.Microsecond)}, 0) // before Linux 6.12 it does nothing
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)                                    // or else each sleep is 50 µs too long
	// A thread that ended while locked would take with it the processes that it has started.
	return func() { _ = unix.SchedSetAttr(0, &unix.SchedAttr{}, 0); runtime.UnlockOSThread() }
}

// probe asks a server at a fixed rate until stop is called, which returns every
// latency from when the request was due. One thread asks and reads, because waking
// another goroutine can take longer than the answer.
func probe(b testing.TB, socket string, perSecond int, request func() []byte) (stop func() []time.Duration) {
	const spareThreads = 4 // so that it never waits for one of Go's
	fd, answer := dial(b, socket), make([]byte, 1<<10)
	ctx, cancel := context.WithCancel(b.Context())
	threads := runtime.GOMAXPROCS(runtime.NumCPU() + spareThreads)
	var latencies []time.Duration
	var asking sync.WaitGroup
	asking.Go(func() {
		defer promptly()()
		conn := os.NewFile(uintptr(fd), socket)
		defer conn.Close()
		pace(ctx, perSecond, math.MaxInt, func(_ int, due time.Time) {
			_, err := conn.Write(request())
			n, bad := conn.Read(answer)
			if err = errors.Join(err, bad); err != nil || answer[0] != '*' {
				b.Errorf("%s answered %q, %v", socket, answer[:n], err)
				cancel()
			}
			latencies = append(latencies, time.Since(due))
		})
	})
	return func() []time.Duration {
		cancel()
		asking.Wait()
		runtime.GOMAXPROCS(threads)
		return latencies
	}
}

// vetoLoad probes the veto with the first of testbed's numbers, at random.
func vetoLoad(b testing.TB, d *testbed.Daemon, perSecond int) (stop func() []time.Duration) {
	const numbers = 40_000
	return probe(b, d.Socket, perSecond, func() []byte {
		return fmt.Appendf(nil, "CHECK %s %s MARKETING\r\n", testbed.Acme, testbed.Number(rand.N(numbers)))
	})
}

// memory returns a field of /proc/PID/status in bytes: VmRSS, its peak VmHWM, or
// RssAnon, which leaves out the mapped files that the kernel can drop at will.
func memory(b testing.TB, pid int, field string) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(b, err)
	_, rest, _ := strings.Cut(string(status), field+":")
	kiB, err := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	must(b, err)
	return kiB * 1024
}

// peakMemory samples a process's RssAnon until stop is called, which returns the most.
func peakMemory(b *testing.B, pid int) (stop func() float64) {
	var (
		peak     float64
		sampling sync.WaitGroup
	)
	ended := make(chan struct{})
	sampling.Go(func() {
		for {
			peak = max(peak, memory(b, pid, "RssAnon"))
			select {
			case <-ended:
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	})
	return func() float64 {
		close(ended)
		sampling.Wait()
		return peak
	}
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// figures has what each turn of a benchmark measured, by unit.
type figures map[string][]float64

func (f figures) add(unit string, value float64) { f[unit] = append(f[unit], value) }

// report gives each unit's median as its result, and logs the range.
func (f figures) report(b *testing.B) {
	var ranges []string
	for _, unit := range slices.Sorted(maps.Keys(f)) {
		if b.ReportMetric(median(f[unit]), unit); len(f[unit]) > 1 {
			ranges = append(ranges, fmt.Sprintf("%.4g to %.4g %s", slices.Min(f[unit]), slices.Max(f[unit]), unit))
		}
	}
	b.Log(strings.Join(ranges, "; "))
}
