package bench

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/api/consentv1"
	"github.com/ghasi/consentd/internal/testbed"
)

// writeOptIns writes a list with a date in a spelling that takes both passes their slow path.
func writeOptIns(b *testing.B, d *testbed.Daemon, name string, from, rows int) {
	f, err := os.Create(filepath.Join(d.Dir, name))
	must(b, err)
	out, start := bufio.NewWriter(f), time.Now().AddDate(-1, 0, 0)
	fmt.Fprintln(out, "msisdn,scope,source_ref,captured_at")
	for n := from; n < from+rows; n++ {
		fmt.Fprintf(out, "0%s,MARKETING,form-%d,%s\n", testbed.Number(n)[len("+93"):], n, start.Add(time.Duration(n%300)*25*time.Hour).Format("02/01/2006 15:04"))
	}
	must(b, out.Flush())
	must(b, f.Close())
}

// timed runs a command, and returns its time and the daemon's peak memory meanwhile, in MiB.
func timed(b *testing.B, d *testbed.Daemon, want string, args ...string) (seconds, mib float64) {
	peak, start := peakMemory(b, d.PID()), time.Now()
	result := d.Run(args...)
	seconds, mib = time.Since(start).Seconds(), peak()/(1<<20)
	result.Expect(b, 0, want)
	return seconds, mib
}

// BenchmarkLists imports a million opt-ins through the command line, scrubs a
// million numbers of which half are among them, and exports the records.
func BenchmarkLists(b *testing.B) {
	rows, d := scaled(1_000_000), testbed.Start(b, "")
	writeOptIns(b, d, "members.csv", 0, rows)
	writeOptIns(b, d, "campaign.csv", rows/2, rows)
	checks := vetoLoad(b, d, 100)
	seconds, mib := timed(b, d, fmt.Sprint(rows, " accepted, 0 rejected"), "import", "members.csv", "--tenant", "Acme")
	b.ReportMetric(percentile(checks(), 99), "import-veto-p99-ms")
	b.ReportMetric(seconds, "import-s")
	b.ReportMetric(mib, "import-peak-MiB")
	seconds, _ = timed(b, d, fmt.Sprint(rows-rows/2, " allowed"), "scrub", "campaign.csv", "--tenant", "Acme")
	b.ReportMetric(seconds, "scrub-s")
	seconds, _ = timed(b, d, testbed.Number(rows-1), "export", "--tenant", "Acme")
	b.ReportMetric(seconds, "export-s")
}

// BenchmarkGRPCCheck measures each call from when it was due, at a fixed rate.
func BenchmarkGRPCCheck(b *testing.B) {
	const perSecond = 5000
	records, d := scaled(100_000), testbed.Start(b, "")
	writeOptIns(b, d, "members.csv", 0, records)
	d.Run("import", "members.csv", "--tenant", "Acme").Expect(b, 0)
	d.Messages("consent.granted.v1", records)
	client, ctx := consentv1.NewConsentLedgerServiceClient(d.Dial(nil)), testbed.Bearer(b.Context(), d.Token("--role", "service"))
	check := func(int) error {
		n := rand.N(2 * records)
		v, err := client.CheckConsent(ctx, &consentv1.CheckConsentRequest{TenantId: testbed.Acme, Msisdn: testbed.Number(n), Scope: "MARKETING"})
		if err == nil && v.GetAllowed() != (n < records) {
			return fmt.Errorf("number %d is %s", n, v.GetReason())
		}
		return err
	}
	must(b, check(0)) // connects
	latencies := paced(b, perSecond, scaled(20*perSecond), check)
	b.ReportMetric(percentile(latencies, 50), "p50-ms")
	b.ReportMetric(percentile(latencies, 99), "p99-ms")
}

// BenchmarkRESTWrite measures durable opt-ins that have an idempotency key, from when each was due.
func BenchmarkRESTWrite(b *testing.B) {
	const perSecond = 100
	d := testbed.Start(b, "")
	token, client := d.Token("--tenant", "Acme"), http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: perSecond}}
	latencies := paced(b, perSecond, scaled(20*perSecond), func(n int) error {
		body := fmt.Sprintf(`{"msisdn":%q,"scope":"MARKETING","source":{"type":"WEB_FORM","ref":"form","capturedAt":"2020-01-01T00:00:00Z"}}`, testbed.Number(n))
		request, err := http.NewRequest(http.MethodPost, "http://"+d.HTTP+"/v1/consent/records", strings.NewReader(body))
		if err != nil {
			return err
		}
		request.Header = http.Header{"Authorization": {"Bearer " + token}, "Idempotency-Key": {fmt.Sprint(n)}}
		response, err := client.Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		answer, err := io.ReadAll(response.Body)
		if response.StatusCode != http.StatusCreated {
			return fmt.Errorf("%s: %s", response.Status, answer)
		}
		return err
	})
	b.ReportMetric(percentile(latencies, 50), "p50-ms")
	b.ReportMetric(percentile(latencies, 95), "p95-ms")
}
