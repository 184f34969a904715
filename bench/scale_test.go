package bench

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/testbed"
)

// BenchmarkScale grows a ledger by imports, which takes 23 GB at the largest size.
func BenchmarkScale(b *testing.B) { grow(b, fill) }

// BenchmarkPlanted reaches the same sizes with no history and no events, on a
// tenth of the disk. Its "import" and "heap" say nothing of the daemon.
func BenchmarkPlanted(b *testing.B) { grow(b, plant) }

// grow adds records to one ledger, and to Redis beside it. At each size both restart
// three times, and then answer a million checks. Memory is the whole process's
// resident set after those. "heap" is ours at the end of the import, without the
// store's mapped files.
func grow(b *testing.B, add func(b *testing.B, d *testbed.Daemon, from, to int)) {
	peer, have := startRedis(b), 0
	d, _ := startListed(b, "")
	for _, records := range []int{scaled(100_000), scaled(1_000_000), scaled(10_000_000)} {
		start, n := time.Now(), float64(records)
		add(b, d, have, records)
		took := figures{}
		took.add("import-us/record", float64(time.Since(start).Microseconds())/float64(records-have))
		took.add("heap-B/record", memory(b, d.PID(), "RssAnon")/n)
		peer.fill(have, records)
		must(b, peer.client.Save(b.Context()).Err())
		for range 3 {
			d.Stop()
			start = time.Now()
			d.Start()
			took.add("restart-s", time.Since(start).Seconds())
			if held := d.Metric("consent_ledger_records"); held != n {
				b.Fatalf("%v records are loaded", held)
			}
			peer.kill()
			took.add("redis-restart-s", peer.start().Seconds())
			checks := load{clients: 50, pipeline: 64, requests: scaled(1_000_000), numbers: 2 * records}
			took.add("checks/s", hammer(b, vetoOf(d), checks).perSecond)
			took.add("redis/s", hammer(b, peer.server(), checks).perSecond)
			took.add("B/record", memory(b, d.PID(), "VmRSS")/n)
			took.add("redis-B/record", memory(b, peer.server().pid, "VmRSS")/n)
		}
		if d.Metric(`consent_check_total{reason="ALLOWED_TENANT_RECORD"`) == 0 {
			b.Error("the checks did not reach the records")
		}
		took.add("x-redis-memory", median(took["redis-B/record"])/median(took["B/record"]))
		took.add("x-redis-restart", median(took["redis-restart-s"])/median(took["restart-s"]))
		d.Kill()
		start = time.Now()
		d.Start()
		took.add("restart-after-kill-s", time.Since(start).Seconds())
		d.Stop()
		took.add("store-B/record", disk(b, d.Dir+"/data/badger")/n)
		took.add("streams-B/record", disk(b, d.Dir+"/data/nats")/n)
		d.Start()
		b.Run(fmt.Sprint(records), took.report)
		have = records
	}
}

// disk returns the bytes that the files under dir take.
func disk(b *testing.B, dir string) (size float64) {
	must(b, filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if info, bad := entry.Info(); err == nil && bad == nil {
			size += float64(info.Sys().(*syscall.Stat_t).Blocks * 512)
		}
		return err
	}))
	return size
}
