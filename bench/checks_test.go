package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// startListed starts a daemon with a do-not-disturb list in force. publish signs
// a list of another size for it.
func startListed(b *testing.B, settings string) (d *testbed.Daemon, publish func(rows int)) {
	d, key := testbed.New(b, ""), dndtest.NewKey(b)
	var keyring bytes.Buffer
	must(b, key.Serialize(&keyring))
	d.Write("atra.gpg", keyring.Bytes())
	d.Configure(fmt.Sprintf("dnd: {url: 'file://latest.csv', keyring: atra.gpg, fingerprints: [%q]}\n%s", key.Fingerprint(), settings))
	publish = func(rows int) {
		list := []byte("msisdn\n")
		for n := range rows {
			list = append(append(list, number(n*listStep)...), '\n')
		}
		key.Publish(filepath.Join(d.Dir, "latest.csv"), list, time.Now())
	}
	publish(listed)
	return d.Start(), publish
}

// fill imports opt-ins, and waits until their events are out.
func fill(b *testing.B, d *testbed.Daemon, from, to int) {
	const perFile = 2_000_000
	for ; from < to; from += perFile {
		f, err := os.Create(filepath.Join(d.Dir, "fill.csv"))
		must(b, err)
		w, day, end := bufio.NewWriter(f), time.Now().AddDate(0, -1, 0).Format(time.DateOnly), min(to, from+perFile)
		fmt.Fprintln(w, "msisdn,scope,source_ref,captured_at")
		for n := from; n < end; n++ {
			fmt.Fprintf(w, "%s,MARKETING,form-%d,%s\n", number(n), n, day)
		}
		must(b, w.Flush())
		must(b, f.Close())
		d.Run("import", "fill.csv", "--tenant", "Acme").Expect(b, 0, fmt.Sprint(end-from, " accepted"))
		awaitRelay(b, d)
	}
}

func awaitRelay(b *testing.B, d *testbed.Daemon) {
	for lag := d.Metric("consent_relay_lag_entries"); lag > 0; {
		was := lag
		natstest.Eventually(b, "the relay moves", func() bool { lag = d.Metric("consent_relay_lag_entries"); return lag != was })
	}
}

// BenchmarkChecks sets the veto beside Redis, with a million records in each.
// The two take turns, three times, and each figure is the median.
func BenchmarkChecks(b *testing.B) {
	records, peer := scaled(1_000_000), startRedis(b)
	d, _ := startListed(b, "")
	fill(b, d, 0, records)
	peer.fill(0, records)
	for _, c := range []struct{ clients, pipeline, requests int }{{50, 64, 4_000_000}, {50, 1, 300_000}, {1, 1, 100_000}} {
		b.Run(fmt.Sprintf("clients=%d/pipeline=%d", c.clients, c.pipeline), func(b *testing.B) {
			figures := map[string][]float64{}
			for range 3 {
				requests := scaled(c.requests)
				ours := hammer(b, d.Socket, d.PID(), records, c.clients, c.pipeline, requests, "CHECK", testbed.Acme, randomNumber, "MARKETING")
				theirs := hammer(b, peer.socket(), peer.cmd.Process.Pid, records, c.clients, c.pipeline, requests/min(c.pipeline, 3),
					"MGET", "consent:"+testbed.Acme+":"+randomNumber+":MARKETING", "dnd:"+randomNumber)
				for unit, value := range map[string]float64{
					"checks/s": ours.perSecond, "redis/s": theirs.perSecond, "x-redis": ours.perSecond / theirs.perSecond,
					"p99-ms": ours.p99ms, "redis-p99-ms": theirs.p99ms, "cpu-us": ours.cpuMicros, "redis-cpu-us": theirs.cpuMicros,
				} {
					figures[unit] = append(figures[unit], value)
				}
			}
			for unit, values := range figures {
				b.ReportMetric(median(values), unit)
			}
		})
	}
	if d.Metric(`consent_check_total{reason="ALLOWED_TENANT_RECORD"`) == 0 || d.Metric("consent_check_dnd_block_total") == 0 {
		b.Error("the checks did not reach the records and the list")
	}
}

// BenchmarkChecksDuring measures checks at 5,000 a second beside each heavy job.
func BenchmarkChecksDuring(b *testing.B) {
	size := scaled(1_000_000)
	d, publish := startListed(b, "")
	during := func(job string, run func()) {
		checks := vetoLoad(b, d, 5000)
		run()
		b.ReportMetric(percentile(checks(), 99), job+"-p99-ms")
	}
	during("idle", func() { time.Sleep(3 * time.Second) })
	during("import", func() { fill(b, d, 0, size) }) // in which the index grows from nothing
	publish(size)
	during("dnd-sync", func() { d.Run("dnd", "resync").Expect(b, 0) })
	during("snapshot", func() { d.Run("ledger", "compact").Expect(b, 0) })
}

// BenchmarkScale grows one ledger, and Redis beside it. Memory is the whole
// process's after a restart; "grown" is ours straight after the import.
func BenchmarkScale(b *testing.B) {
	peer, have := startRedis(b), 0
	d, _ := startListed(b, "")
	for _, records := range []int{scaled(100_000), scaled(1_000_000), scaled(10_000_000)} {
		start := time.Now()
		fill(b, d, have, records)
		imported, grown := time.Since(start), memory(b, d.PID(), "RssAnon")
		d.Stop()
		start = time.Now()
		d.Start()
		restart := time.Since(start)
		if held := d.Metric("consent_ledger_records"); held != float64(records) {
			b.Fatalf("%v records are loaded", held)
		}
		ours, mapped := memory(b, d.PID(), "RssAnon"), memory(b, d.PID(), "RssFile")
		peer.fill(have, records)
		must(b, peer.client.Save(b.Context()).Err())
		peer.kill()
		redisRestart := peer.start()
		theirs, n, added := memory(b, peer.cmd.Process.Pid, "RssAnon"), float64(records), float64(records-have)
		b.Run(fmt.Sprint(records), func(b *testing.B) {
			for unit, value := range map[string]float64{
				"import-us/record": float64(imported.Microseconds()) / added, "restart-s": restart.Seconds(), "redis-restart-s": redisRestart.Seconds(),
				"B/record": ours / n, "grown-B/record": grown / n, "mapped-B/record": mapped / n, "redis-B/record": theirs / n,
				"store-B/record": disk(b, d.Dir+"/data/badger") / n, "streams-B/record": disk(b, d.Dir+"/data/nats") / n,
			} {
				b.ReportMetric(value, unit)
			}
		})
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
