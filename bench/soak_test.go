package bench

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ghasi/consentd/api/consentv1"
	"github.com/ghasi/consentd/internal/testbed"
)

// BenchmarkSoak runs a mix for 15 minutes over a fixed set of subscribers: 5,000
// checks, 500 MOs (a tenth STOP or START) and 20 opt-ins a second, and a list sync
// every ten seconds. It reports the median of each third of the run.
func BenchmarkSoak(b *testing.B) {
	const subscribers = 20_000
	seconds := scaled(15 * 60)
	d, publish := startListed(b, "")
	client, ctx := consentv1.NewConsentLedgerServiceClient(d.Dial(nil)), testbed.Bearer(b.Context(), d.Token("--tenant", "Acme"))
	checks, conn := vetoLoad(b, d, 5000), d.JS().Conn()
	var loads sync.WaitGroup
	loads.Go(func() {
		pace(b.Context(), 500, 500*seconds, func(n int, _ time.Time) {
			mo := ordinary(n)
			if mo.MSISDN = testbed.Number(rand.N(subscribers)); n%10 == 0 {
				mo.Body = []string{"STOP", "START"}[rand.N(2)]
			}
			if err := conn.Publish("sms.mo.inbound", mo.JSON()); err != nil {
				b.Error(err)
			}
		})
	})
	loads.Go(func() {
		// An opt-in that a STOP overtakes is refused, and that is part of the mix.
		paced(b, 20, 20*seconds, func(int) error { _, _ = client.RecordConsent(ctx, optInRequest(rand.N(subscribers))); return nil })
	})
	samples := map[string][]float64{}
	pace(b.Context(), 1, seconds, func(n int, _ time.Time) {
		if n%10 == 0 {
			publish(listed + n%100)
			d.Run("dnd", "resync").Expect(b, 0)
		}
		samples["MiB"] = append(samples["MiB"], memory(b, d.PID(), "RssAnon")/(1<<20))
		samples["goroutines"] = append(samples["goroutines"], d.Metric("go_goroutines"))
		samples["fds"] = append(samples["fds"], d.Metric("process_open_fds"))
	})
	loads.Wait()
	d.Settle()
	b.ReportMetric(percentile(checks(), 99), "veto-p99-ms")
	for name, values := range samples {
		for third, some := range slices.Collect(slices.Chunk(values, (len(values)+2)/3)) {
			b.ReportMetric(median(some), fmt.Sprintf("%s-%d/3", name, third+1))
		}
	}
	if d.Metric(`consent_check_failclosed_total`) > 0 || len(d.Audit("RECORD_CREATED")) == 0 {
		b.Error("the veto failed closed, or nothing was written")
	}
}
