package bench

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/testbed"
)

// BenchmarkDNDSync times `consentd dnd resync` over SFTP while the veto answers
// 1,000 checks a second: first onto an empty list, and then for the next day's,
// in which one row in a hundred has changed. Memory is the whole daemon's peak.
func BenchmarkDNDSync(b *testing.B) {
	for _, rows := range []int{15_000, scaled(5_000_000)} {
		b.Run(fmt.Sprint(rows), func(b *testing.B) { benchmarkDNDSync(b, rows) })
	}
}

func benchmarkDNDSync(b *testing.B, rows int) {
	d, key := testbed.New(b, ""), dndtest.NewKey(b)
	server, path := dndtest.Serve(b, d.Dir), filepath.Join(d.Dir, "latest.csv")
	var keyring bytes.Buffer
	must(b, key.Serialize(&keyring))
	d.Write("atra.gpg", keyring.Bytes())
	d.Configure(fmt.Sprintf("dnd: {url: 'sftp://atra@%s/latest.csv', ssh_key: %q, known_hosts: %q, keyring: atra.gpg, fingerprints: [%q]}",
		server.Address, server.SSHKey, server.KnownHosts, key.Fingerprint()))
	key.Publish(path, dndtest.List(0, 0), time.Now())
	d.Start()

	var peak, vetoP99 float64
	resync := func(from int) float64 {
		key.Publish(path, dndtest.List(from, from+rows), time.Now())
		checks, sampled := vetoLoad(b, d, 1000), peakMemory(b, d.PID())
		start := time.Now()
		result := d.Run("dnd", "resync")
		took := time.Since(start)
		peak, vetoP99 = max(peak, sampled()), max(vetoP99, percentile(checks(), 99))
		result.Expect(b, 0, fmt.Sprint(" ", rows, " total"))
		if got := d.Check(testbed.Acme, dndtest.Number(from+rows-1), ""); got != "BLOCKED_NATIONAL_DND" {
			b.Fatalf("the last number of the list is %s", got)
		}
		return took.Seconds()
	}
	first := resync(0)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(first, "first-s")
	b.ReportMetric(resync(rows/100), "next-day-s")
	b.ReportMetric(vetoP99, "veto-p99-ms")
	b.ReportMetric(peak/(1<<20), "peak-MiB")
	if rows >= 1_000_000 { // below that, it is the idle daemon that is being divided
		b.ReportMetric(peak/float64(rows), "peak-B/row")
	}

	// The peer is the least that a script must do. It fetches, hashes and stores nothing.
	if _, err := exec.LookPath("gpgv"); err != nil {
		b.Log("gpgv is not installed, so there is no peer")
		return
	}
	script := exec.Command("sh", "-c", "gpgv --homedir . --keyring ./atra.gpg latest.csv.sig latest.csv && cut -d, -f1 latest.csv | LC_ALL=C sort -u >sorted")
	script.Dir = d.Dir
	start := time.Now()
	testbed.Run(b, script).Expect(b, 0)
	b.ReportMetric(first/time.Since(start).Seconds(), "x-gpgv+sort")
}
