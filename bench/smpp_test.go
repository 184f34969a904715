package bench

import (
	"fmt"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/smsctest"
	"github.com/ghasi/consentd/internal/testbed"
)

// BenchmarkSMPP sends STOPs from different subscribers through one link, which
// carries their replies back meanwhile. The window is the SMSC's. The peer is a
// router that publishes STOPs to the same daemon, one at a time.
func BenchmarkSMPP(b *testing.B) {
	for _, window := range []int{10, 100, 500} {
		b.Run(fmt.Sprint("window=", window), func(b *testing.B) {
			smsc, err := smsctest.Start(smsctest.Config{Window: window})
			must(b, err)
			defer smsc.Close()
			d := testbed.Start(b, fmt.Sprintf(`smpp: {links: [{address: %q, system_id: consentd, password: secret, senders: [ACME], window: 100}]}`, smsc.Address()))
			natstest.Eventually(b, "the link is bound", func() bool { return smsc.Log().Bound == 1 })

			numbers := make([]string, scaled(30_000))
			var stops []pdu.Message
			for i := range numbers {
				numbers[i] = testbed.Number(i)
				stops = append(stops, smsctest.MO(numbers[i][1:], "ACME", []string{"STOP", "لغو"}[i%2])...)
			}
			start := time.Now()
			rate := func(count int) float64 { return float64(count) / time.Since(start).Seconds() }
			smsc.Deliver(stops...)
			natstest.Eventually(b, "all are acknowledged", func() bool { return smsc.Log().Answers[pdu.OK] == len(stops) })
			stored := rate(len(stops))
			d.Settle()
			inForce := rate(len(stops))
			natstest.Eventually(b, "all have a reply", func() bool { return len(smsc.Log().Accepted) >= len(stops) })
			replied := rate(len(stops))
			for i, reason := range d.CheckAll(testbed.Acme, numbers, "") {
				if reason != "BLOCKED_OPT_OUT" {
					b.Fatalf("subscriber %d is %s", i, reason)
				}
			}

			routed := scaled(5000)
			start = time.Now()
			for i := range routed {
				_, err := d.JS().Publish(b.Context(), "sms.mo.inbound", testbed.MO{MSISDN: testbed.Number(len(numbers) + i), Sender: "ACME", Body: "STOP"}.JSON())
				must(b, err)
			}
			b.ReportMetric(stored/rate(routed), "x-peer")
			b.ReportMetric(stored, "MOs/s")
			b.ReportMetric(inForce, "in-force/s")
			b.ReportMetric(replied, "replies/s")
			b.ReportMetric(0, "ns/op")
		})
	}
}
