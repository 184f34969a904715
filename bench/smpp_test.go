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

// BenchmarkSMPP sends MOs from different subscribers through one link, which
// meanwhile carries back the replies to those that are STOPs. The window is the
// SMSC's. The peer is a router that publishes the same mix to the same daemon,
// one MO at a time.
func BenchmarkSMPP(b *testing.B) {
	for _, load := range []struct{ stopPercent, window int }{{10, 10}, {10, 100}, {100, 100}, {100, 500}} {
		b.Run(fmt.Sprintf("stops=%d%%/window=%d", load.stopPercent, load.window), func(b *testing.B) {
			benchmarkLink(b, load.stopPercent, load.window)
		})
	}
}

func benchmarkLink(b *testing.B, stopPercent, window int) {
	smsc, err := smsctest.Start(smsctest.Config{Window: window})
	must(b, err)
	defer smsc.Close()
	d := testbed.Start(b, fmt.Sprintf(`smpp: {links: [{address: %q, system_id: consentd, password: secret, senders: [ACME], window: 100}]}`, smsc.Address()))
	natstest.Eventually(b, "the link is bound", func() bool { return smsc.Log().Bound == 1 })

	isStop := func(n int) bool { return n%100 < stopPercent }
	body := func(n int) string {
		if isStop(n) {
			return []string{"STOP", "لغو"}[n%2]
		}
		return []string{"Thanks, see you at five", "سلام، تشکر از پیام شما"}[n%2]
	}
	var (
		deliveries []pdu.Message
		stopped    []string
	)
	for n := range scaled(20_000) {
		deliveries = append(deliveries, smsctest.MO(testbed.Number(n)[1:], "ACME", body(n))...)
		if isStop(n) {
			stopped = append(stopped, testbed.Number(n))
		}
	}

	start := time.Now()
	rate := func(count int) float64 { return float64(count) / time.Since(start).Seconds() }
	smsc.Deliver(deliveries...)
	natstest.Eventually(b, "all are acknowledged", func() bool { return smsc.Log().Answers[pdu.OK] == len(deliveries) })
	stored := rate(len(deliveries))
	d.Settle()
	natstest.Eventually(b, "each STOP has its reply", func() bool { return len(smsc.Log().Accepted) >= len(stopped) })
	finished := rate(len(deliveries))
	for i, reason := range d.CheckAll(testbed.Acme, stopped, "") {
		if reason != "BLOCKED_OPT_OUT" {
			b.Fatalf("STOP %d has left its subscriber %s", i, reason)
		}
	}

	routed := scaled(3000)
	start = time.Now()
	for n := range routed {
		_, err := d.JS().Publish(b.Context(), "sms.mo.inbound", testbed.MO{MSISDN: testbed.Number(len(deliveries) + n), Sender: "ACME", Body: body(n)}.JSON())
		must(b, err)
	}
	b.ReportMetric(stored/rate(routed), "x-peer")
	b.ReportMetric(stored, "MOs/s")
	b.ReportMetric(finished, "MOs-finished/s")
	b.ReportMetric(0, "ns/op")
}
