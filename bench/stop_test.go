package bench

import (
	"encoding/json"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func stop(n int) testbed.MO {
	return testbed.MO{ID: fmt.Sprint(n), MSISDN: testbed.Number(n), Sender: "ACME", Body: "STOP", ReceivedAt: time.Now(), TraceID: fmt.Sprintf("%032x", n)}
}

// BenchmarkStopLatency measures from when each STOP was due to be published until
// its reply is read from the stream, by when the veto must already say no.
// "queued" is the part before NATS begins to store the MO, and "handled" the rest.
func BenchmarkStopLatency(b *testing.B) {
	const perSecond = 1000
	count, d := scaled(20*perSecond), testbed.Start(b, "")
	checks := vetoLoad(b, d, 100)
	js := d.JS()
	d.Messages("sms.outbound.request", 0)
	replies, err := js.OrderedConsumer(b.Context(), "SMS_OUTBOUND", jetstream.OrderedConsumerConfig{})
	must(b, err)
	var mu sync.Mutex
	due, latencies, answered := make([]time.Time, count), make([]time.Duration, count), 0
	reading, err := replies.Consume(func(m jetstream.Msg) {
		var r struct{ Metadata struct{ MOID string } }
		_ = json.Unmarshal(m.Data(), &r)
		n, err := strconv.Atoi(r.Metadata.MOID)
		if err != nil || n%100 == 0 && d.Check(testbed.Acme, testbed.Number(n), "") != "BLOCKED_OPT_OUT" {
			b.Errorf("a reply is unreadable, or came before its revocation: %v", err)
		}
		mu.Lock()
		defer mu.Unlock()
		latencies[n] = time.Since(due[n])
		answered++
	})
	must(b, err)
	defer reading.Stop()
	pace(b.Context(), perSecond, count, func(n int, at time.Time) {
		mu.Lock()
		due[n] = at
		mu.Unlock()
		must(b, js.Conn().Publish("sms.mo.inbound", stop(n).JSON()))
	})
	natstest.Eventually(b, "every reply has come", func() bool { mu.Lock(); defer mu.Unlock(); return answered == count })
	vetoes := checks()
	b.ReportMetric(memory(b, d.PID(), "RssAnon")/(1<<20), "MiB")
	queued, handled := make([]time.Duration, count), make([]time.Duration, count)
	for n, mo := range d.Messages("sms.mo.inbound", count) {
		stored, err := mo.Metadata()
		must(b, err)
		queued[n] = stored.Timestamp.Sub(due[n])
		handled[n] = latencies[n] - queued[n]
	}
	b.ReportMetric(percentile(queued, 99), "queued-p99-ms")
	b.ReportMetric(percentile(handled, 99), "handled-p99-ms")
	b.ReportMetric(percentile(latencies, 50), "p50-ms")
	b.ReportMetric(percentile(latencies, 99), "p99-ms")
	b.ReportMetric(percentile(vetoes, 99), "veto-p99-ms")
}
