package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"path/filepath"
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

func vetoOf(d *testbed.Daemon) server {
	return server{d.Socket, d.PID(), []string{"CHECK", testbed.Acme, randomNumber, "MARKETING"}}
}

// BenchmarkChecks sets the veto beside Redis, with a million records in each.
// The two take turns, five times, and each figure is the median.
func BenchmarkChecks(b *testing.B) {
	records, peer := scaled(1_000_000), startRedis(b)
	d, _ := startListed(b, "")
	fill(b, d, 0, records)
	peer.fill(0, records)
	compare := func(name string, l load, run func(*testing.B, server, load) hammered) {
		l.numbers, l.requests = 2*records, scaled(l.requests)
		b.Run(name, func(b *testing.B) {
			took := figures{}
			for range 5 {
				ours, theirs := run(b, vetoOf(d), l), run(b, peer.server(), l)
				if l.perSecond == 0 {
					took.add("checks/s", ours.perSecond)
					took.add("redis/s", theirs.perSecond)
					took.add("x-redis", ours.perSecond/theirs.perSecond)
				} else {
					took.add("p99-ms", ours.p99ms)
					took.add("redis-p99-ms", theirs.p99ms)
				}
				took.add("cpu-us", ours.cpuMicros)
				took.add("redis-cpu-us", theirs.cpuMicros)
			}
			took.report(b)
		})
	}
	compare("clients=50/pipeline=64", load{clients: 50, pipeline: 64, requests: 2_000_000}, hammer)
	compare("clients=50/pipeline=64/redis-benchmark", load{clients: 50, pipeline: 64, requests: 2_000_000}, redisBenchmark)
	compare("clients=50", load{clients: 50, pipeline: 1, requests: 100_000}, hammer)
	compare("clients=1", load{clients: 1, pipeline: 1, requests: 40_000}, hammer)
	compare("clients=50/rate=30000", load{clients: 50, pipeline: 1, requests: 45_000, perSecond: 30_000}, hammer)
	compare("clients=1/rate=10000", load{clients: 1, pipeline: 1, requests: 15_000, perSecond: 10_000}, hammer)
	expectHits(b, d)
}

func expectHits(b *testing.B, d *testbed.Daemon) {
	if d.Metric(`consent_check_total{reason="ALLOWED_TENANT_RECORD"`) == 0 || d.Metric("consent_check_dnd_block_total") == 0 {
		b.Error("the checks did not reach the records and the list")
	}
}

// BenchmarkChecksDuring measures checks at 5,000 a second beside each heavy job.
// An idle Redis is asked meanwhile, to show what the busy machine alone adds.
func BenchmarkChecksDuring(b *testing.B) {
	size, peer := scaled(1_000_000), startRedis(b)
	d, publish := startListed(b, "")
	ask := func(s server) func() []time.Duration {
		command := newScript(s.command, 1)
		return probe(b, s.socket, 5000, func() []byte { return command.next(2 * size) })
	}
	during := func(job string, run func()) {
		ours, theirs := ask(vetoOf(d)), ask(peer.server())
		run()
		bystander, checks := theirs(), ours()
		b.ReportMetric(percentile(checks, 99), job+"-p99-ms")
		b.ReportMetric(percentile(bystander, 99), job+"-redis-p99-ms")
	}
	during("idle", func() { time.Sleep(3 * time.Second) })
	during("import", func() { fill(b, d, 0, size) }) // in which the index grows from nothing
	publish(size)
	during("dnd-sync", func() { d.Run("dnd", "resync").Expect(b, 0) })
	during("snapshot", func() { d.Run("ledger", "compact").Expect(b, 0) })
}
