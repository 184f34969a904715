package e2e

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// stops returns a STOP from each of some numbers, and the numbers.
func stops(count int) (mos []testbed.MO, numbers []string) {
	for n := range count {
		mos, numbers = append(mos, testbed.MO{ID: fmt.Sprint(n), MSISDN: testbed.Number(n), Sender: "ACME", Body: "STOP"}), append(numbers, testbed.Number(n))
	}
	return mos, numbers
}

func expectAllBlocked(t *testing.T, d *testbed.Daemon, numbers []string) {
	t.Helper()
	if n := slices.IndexFunc(d.CheckAll(testbed.Acme, numbers, ""), func(reason string) bool { return reason != optedOut }); n >= 0 {
		t.Fatalf("%s is not blocked", numbers[n])
	}
}

func TestLedgerOutagePausesAndUsesNoAttempts(t *testing.T) {
	t.Parallel()
	d := testbed.New(t, "").On(natstest.Start(t).URL, "secrets.json").Start()
	ledger, err := d.JS().Stream(t.Context(), "CONSENT_LEDGER")
	must(t, err)
	limit := func(size int32) {
		config := ledger.CachedInfo().Config
		config.MaxMsgSize = size
		_, err := d.JS().UpdateStream(t.Context(), config)
		must(t, err)
	}
	limit(1)
	mos, numbers := stops(1000)
	d.Publish(mos...)
	natstest.Eventually(t, "the STOPs have waited 10 s", func() bool { return d.Metric("consent_stop_consumer_lag_seconds") > 10 })
	limit(-1)
	d.Settle()
	expectAllBlocked(t, d, numbers)
	d.Run("deadletter", "list").Expect(t, 0, "no dead letters")
}

func TestServerRestartsUnderTheConsumer(t *testing.T) {
	t.Parallel()
	server := natstest.Start(t)
	d := testbed.New(t, "").On(server.URL, "secrets.json").Start()
	mos, numbers := stops(4000)
	d.Publish(mos[:2000]...)
	server.Stop()
	natstest.Eventually(t, "it is not ready", func() bool { return !d.Ready() })
	server.Start()
	d.AwaitReady()
	expectAllBlocked(t, d, numbers[:2000])

	d.Stop()
	d.Publish(mos[2000:]...)
	expectAllBlocked(t, d.Start(), numbers)
	if n := len(d.Messages(outbound, 4000)); n != 4000 || len(d.Audit("STOP_MO_RECEIVED")) != 4000 {
		t.Errorf("%d replies", n)
	}
	expectEveryEventOnce(t, d)
}

func TestABacklogOfHugeMOsDoesNotCostTheConnection(t *testing.T) {
	t.Parallel()
	d := testbed.New(t, "").On(natstest.Start(t).URL, "secrets.json").Start()
	d.Stop()
	huge := testbed.MO{ID: "huge", MSISDN: testbed.A, Sender: "ACME", Body: strings.Repeat("hello ", 150_000)}.JSON()
	for range 200 {
		_, err := d.JS().Publish(t.Context(), "sms.mo.inbound", huge)
		must(t, err)
	}
	mos, numbers := stops(3)
	d.Publish(mos...)
	expectAllBlocked(t, d.Start(), numbers)
	if strings.Contains(d.Log(), "disconnected from NATS") {
		t.Error("the server hung up on the daemon")
	}
}

func TestADeletedConsumerIsMadeAgainAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	d := testbed.New(t, "").On(natstest.Start(t).URL, "secrets.json").Start()
	mos, numbers := stops(6)
	d.Send(mos[:3]...)
	must(t, d.JS().DeleteConsumer(t.Context(), "SMS_MO", "consent-ledger-stop"))
	d.Publish(mos[3:]...)
	natstest.Eventually(t, "the last STOP is in force", func() bool { return d.Check(testbed.Acme, numbers[5], "") == optedOut })
	expectAllBlocked(t, d, numbers)
	if n, dropped := len(d.Audit("STOP_MO_RECEIVED")), d.Metric("consent_stop_mo_dropped_total"); n != len(mos) || dropped != 0 {
		t.Errorf("%d STOPs are audited, and %v counted as dropped", n, dropped)
	}
}

func TestOtherTeamsStreams(t *testing.T) {
	t.Parallel()
	d := testbed.New(t, "").On(natstest.Start(t).URL, "secrets.json")
	config := jetstream.StreamConfig{Name: "PLATFORM", Subjects: []string{"sms.>", "consent.revoked.*"}, MaxAge: time.Hour}
	theirs, err := d.JS().CreateStream(t.Context(), config)
	must(t, err)
	before := fmt.Sprint(theirs.CachedInfo().Config)
	mos, _ := stops(300)
	d.Start().Publish(mos...)
	d.Messages(outbound, 1)
	d.Kill()
	if n := len(d.Start().Messages(outbound, 300)); n != 300 {
		t.Errorf("%d replies within the duplicate window", n)
	}
	expectEveryEventOnce(t, d)
	if info, err := theirs.Info(t.Context()); err != nil || fmt.Sprint(info.Config) != before {
		t.Errorf("their stream was altered: %v", err)
	}
}

func TestRelayFindsItsPlaceInTheStream(t *testing.T) {
	t.Parallel()
	d := testbed.New(t, "").On(natstest.Start(t).URL, "secrets.json").Start()
	mos, _ := stops(30)
	d.Send(mos[:10]...)
	d.Messages(outbound, 10)
	// Others publish MTs too, with whatever headers they like.
	forged := func() {
		_, err := d.JS().PublishMsg(t.Context(), &nats.Msg{Subject: outbound, Data: []byte("{}"), Header: nats.Header{"Consent-Position": {"999999:00"}}})
		must(t, err)
	}
	forged()
	d.Send(mos[10:20]...)
	d.Messages(outbound, 21)
	d.Stop()
	forged()

	// With its bookmark gone and the ids forgotten, only the stream can tell.
	must(t, d.JS().DeleteKeyValue(t.Context(), "CONSENT_PLACES"))
	stream, err := d.JS().Stream(t.Context(), "SMS_OUTBOUND")
	must(t, err)
	config := stream.CachedInfo().Config
	config.Duplicates = 100 * time.Millisecond
	_, err = d.JS().UpdateStream(t.Context(), config)
	must(t, err)
	d.Start().Send(mos[20:]...)
	if replies := d.Messages(outbound, 32); len(replies) != 32 || decode[reply](t, replies[31].Data()).To != testbed.Number(29) {
		t.Errorf("%d messages", len(replies))
	}
}

func TestMOsDroppedUnreadRaiseAnAlert(t *testing.T) {
	t.Parallel()
	d := testbed.New(t, "").On(natstest.Start(t).URL, "secrets.json")
	_, err := d.JS().CreateStream(t.Context(), jetstream.StreamConfig{Name: "MO", Subjects: []string{"sms.mo.inbound"}, MaxMsgs: 10})
	must(t, err)
	mos, _ := stops(25)
	d.Start().Stop()
	d.Publish(mos...)
	d.Start().Run("status").Expect(t, 0, "dropped 15 messages")
	if n := d.Metric("consent_stop_mo_dropped_total"); n != 15 {
		t.Errorf("counted %v", n)
	}
}

func TestExportCanBeCheckedByAnOutsider(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	d.Send(from(testbed.A, "ACME", "لغو"), from(testbed.A, "e\u0301<&>\u2028x", "STOP"))
	previous := make([]byte, 32)
	for i, e := range d.Audit() {
		payload := jsontext.Value(slices.Clone(e.Payload))
		must(t, payload.Canonicalize())
		payloadHash := sha256.Sum256(payload)
		recordHash := sha256.Sum256(append(payloadHash[:], previous...))
		if e.Seq != uint64(i+1) || strings.Contains(string(payload), "e\u0301") || e.PrevHash != hex.EncodeToString(previous) ||
			e.PayloadHash != hex.EncodeToString(payloadHash[:]) || e.RecordHash != hex.EncodeToString(recordHash[:]) {
			t.Errorf("%+v", e)
		}
		previous = recordHash[:]
	}
}

func TestRedisCLI(t *testing.T) {
	t.Parallel()
	cli := testbed.Need(t, "redis-cli")
	d := testbed.Start(t, "")
	for _, protocol := range []string{"-2", "-3"} {
		testbed.Run(t, exec.Command(cli, protocol, "-s", d.Socket, "CHECK", testbed.Acme, testbed.A)).Expect(t, 0, "1\n"+allowed+"\n")
	}
}
