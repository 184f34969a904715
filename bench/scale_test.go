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

// BenchmarkScale imports records into one ledger, and sets them in Redis beside it.
// At each size both restart three times and answer a million checks, and then the
// daily jobs run. Memory is the whole process's resident set after the checks. "heap"
// is ours at the end of the import, without the store's mapped files. The largest
// size takes 30 GB of disk.
func BenchmarkScale(b *testing.B) {
	peer, have := startRedis(b), 0
	d, _ := startListed(b, "")
	for _, records := range []int{scaled(100_000), scaled(1_000_000), scaled(10_000_000)} {
		start, n := time.Now(), float64(records)
		fill(b, d, have, records)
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
		expectHits(b, d)
		took.add("x-redis-memory", median(took["redis-B/record"])/median(took["B/record"]))
		took.add("x-redis-restart", median(took["redis-restart-s"])/median(took["restart-s"]))
		d.Kill()
		start = time.Now()
		d.Start()
		took.add("restart-after-kill-s", time.Since(start).Seconds())
		d.Stop()
		took.add("store-B/record", disk(b, d.Dir+"/data/badger")/n)
		took.add("streams-B/record", (disk(b, d.Dir+"/data/nats")-disk(b, d.Dir+snapshots))/n)
		d.Start()
		b.Run(fmt.Sprint(records), took.report)
		daily(b, d, records)
		have = records
	}
}

const snapshots = "/data/nats/jetstream/*/streams/OBJ_CONSENT_SNAPSHOT_*"

// daily verifies the chain and the state, and takes a snapshot.
func daily(b *testing.B, d *testbed.Daemon, records int) {
	b.Run(fmt.Sprint("daily/", records), func(b *testing.B) {
		seconds, mib := timed(b, d, "snapshot taken", "ledger", "compact")
		b.ReportMetric(seconds*1e6/float64(records), "us/record")
		b.ReportMetric(mib, "peak-MiB")
		b.ReportMetric(disk(b, d.Dir+snapshots)/float64(records), "snapshot-B/record")
	})
}

// disk returns the bytes that the files take in the directories that match a pattern.
func disk(b *testing.B, pattern string) (size float64) {
	dirs, err := filepath.Glob(pattern)
	must(b, err)
	for _, dir := range dirs {
		must(b, filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
			if info, bad := entry.Info(); err == nil && bad == nil {
				size += float64(info.Sys().(*syscall.Stat_t).Blocks * 512)
			}
			return err
		}))
	}
	return size
}
