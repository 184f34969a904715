package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/rs/zerolog"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/ghasi/consentd/api/consentv1"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// embed runs the daemon's own NATS server in this process, on a stopped daemon's files.
func embed(b *testing.B, dir string) *bus.Bus {
	embedded, err := bus.Embed(bus.Local{Dir: dir, Listen: "127.0.0.1:0"}, zerolog.Nop())
	must(b, err)
	return embedded
}

// backlog stops the daemon, and leaves MOs waiting in its stream.
func backlog(b *testing.B, d *testbed.Daemon, count int, mo func(n int) testbed.MO) (natsDir string) {
	d.Stop()
	natsDir = filepath.Join(d.Dir, "data", "nats")
	embedded := embed(b, natsDir)
	defer embedded.Close()
	var batch []*nats.Msg
	for n := range count {
		if batch = append(batch, &nats.Msg{Subject: bus.SubjectMO, Data: mo(n).JSON(), Header: nats.Header{}}); len(batch) == 1000 || n == count-1 {
			_, err := bus.PublishAtomic(b.Context(), embedded.Public, batch)
			must(b, err)
			batch = nil
		}
	}
	return natsDir
}

func awaitMessages(b *testing.B, d *testbed.Daemon, stream string, count int) {
	natstest.Eventually(b, stream+" has every message", func() bool {
		s, err := d.JS().Stream(b.Context(), stream)
		return err == nil && s.CachedInfo().State.Msgs >= uint64(count)
	})
}

// BenchmarkWrites sets durable, audited writes beside PostgreSQL. Each of ours is
// timed until its events, and any reply, are in their streams.
func BenchmarkWrites(b *testing.B) {
	peer := postgresRate(b)
	report := func(b *testing.B, d *testbed.Daemon, count int, start time.Time) {
		rate := float64(count) / time.Since(start).Seconds()
		b.ReportMetric(rate, "done/s")
		b.ReportMetric(peer, "postgres/s")
		b.ReportMetric(rate/peer, "x-postgres")
		b.ReportMetric(cpuSeconds(b, d.PID())/float64(count)*1e6, "cpu-us")
	}
	for _, perCall := range []int{1, 20} {
		b.Run(fmt.Sprint("grpc/records-a-call=", perCall), func(b *testing.B) {
			d, _ := startListed(b, "api: {call_rate: 1000000}")
			count, start := scaled(100_000), time.Now()
			optIn(b, d, count, perCall)
			awaitMessages(b, d, "CONSENT_EVENTS", count)
			report(b, d, count, start)
		})
	}
	// The same callers with nothing to write show what gRPC alone allows.
	b.Run("grpc/checks-only", func(b *testing.B) {
		d, _ := startListed(b, "api: {check_rate: 1000000}")
		client, ctx := consentv1.NewConsentLedgerServiceClient(d.Dial(nil)), testbed.Bearer(b.Context(), d.Token("--tenant", "Acme"))
		count, start := scaled(100_000), time.Now()
		call(b, count, func(n int) error {
			_, err := client.CheckConsent(ctx, &consentv1.CheckConsentRequest{TenantId: testbed.Acme, Msisdn: testbed.Number(n)})
			return err
		})
		report(b, d, count, start)
	})
	b.Run("stop-backlog", func(b *testing.B) {
		d, _ := startListed(b, "")
		count := scaled(100_000)
		backlog(b, d, count, stop)
		start := time.Now()
		d.Start()
		const eventsPerStop = 4
		awaitMessages(b, d, "SMS_OUTBOUND", count)
		awaitMessages(b, d, "CONSENT_EVENTS", eventsPerStop*count)
		report(b, d, count, start)
	})
}

// call makes some calls from 256 callers.
func call(b *testing.B, count int, nth func(n int) error) {
	var made atomic.Int64
	var callers sync.WaitGroup
	defer callers.Wait()
	for range 256 {
		callers.Go(func() {
			for n := int(made.Add(1)); n <= count && !b.Failed(); n = int(made.Add(1)) {
				if err := nth(n - 1); err != nil {
					b.Error(err)
				}
			}
		})
	}
}

// optIn records opt-ins over gRPC.
func optIn(b *testing.B, d *testbed.Daemon, count, perCall int) {
	client, ctx := consentv1.NewConsentLedgerServiceClient(d.Dial(nil)), testbed.Bearer(b.Context(), d.Token("--tenant", "Acme"))
	call(b, count/perCall, func(n int) (err error) {
		var records []*consentv1.RecordConsentRequest
		for i := range perCall {
			records = append(records, optInRequest(n*perCall+i))
		}
		if perCall == 1 {
			_, err = client.RecordConsent(ctx, records[0])
		} else {
			_, err = client.RecordConsentBatch(ctx, &consentv1.RecordConsentBatchRequest{Records: records})
		}
		return err
	})
}

func optInRequest(n int) *consentv1.RecordConsentRequest {
	return &consentv1.RecordConsentRequest{
		TenantId: testbed.Acme, Msisdn: testbed.Number(n), Scope: "MARKETING",
		Source: &consentv1.Source{Type: "WEB_FORM", Ref: "form", CapturedAt: timestamppb.New(time.Now().Add(-time.Millisecond))},
	}
}

func ordinary(n int) testbed.MO {
	mo := stop(n)
	mo.Body = []string{"Thanks, I will pick it up tomorrow at 5", "سلام، فردا ساعت پنج میایم", "مننه، سبا به راشم", "شكرا، سأصل غدا في الخامسة"}[n%4]
	return mo
}

// BenchmarkOrdinaryMOs sets the daemon beside a consumer that only acknowledges,
// on a copy of the same backlog. Both are timed from the start of the server.
func BenchmarkOrdinaryMOs(b *testing.B) {
	d, _ := startListed(b, "")
	count, copied := scaled(500_000), b.TempDir()
	must(b, os.CopyFS(copied, os.DirFS(backlog(b, d, count, ordinary))))
	start := time.Now()
	d.Start().Settle()
	ours := float64(count) / time.Since(start).Seconds()
	if n := d.Metric("consent_stop_mo_no_match_total"); n < float64(count) {
		b.Errorf("%v were counted", n)
	}
	d.Stop()

	start = time.Now()
	embedded := embed(b, copied)
	defer embedded.Close()
	consumer, err := embedded.Public.Consumer(b.Context(), bus.Inbound.Name, bus.MOConsumer)
	must(b, err)
	// With small pulls, so fast a consumer makes nats.go skip one, and stall until its heartbeats are missed.
	consuming, err := consumer.Consume(func(m jetstream.Msg) { _ = m.Ack() }, jetstream.PullMaxMessages(8192))
	must(b, err)
	defer consuming.Stop()
	natstest.Eventually(b, "the bare consumer is done", func() bool {
		c, err := embedded.Public.Consumer(b.Context(), bus.Inbound.Name, bus.MOConsumer)
		return err == nil && c.CachedInfo().AckFloor.Stream == uint64(count)
	})
	bare := float64(count) / time.Since(start).Seconds()
	b.ReportMetric(ours, "MOs/s")
	b.ReportMetric(bare, "bare/s")
	b.ReportMetric(ours/bare, "x-bare")
}
