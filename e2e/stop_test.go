package e2e

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

const (
	allowed  = "ALLOWED_DEFAULT_TRANSACTIONAL"
	optedOut = "BLOCKED_OPT_OUT"
	unknown  = "CONSENT_UNKNOWN"
	outbound = "sms.outbound.request"
)

type reply struct {
	TenantID, Lane, SenderID, To, Body string
	SkipConsent                        bool
	Metadata                           struct {
		ConsentAckBack  bool
		MOID, MessageID string
		ExpiresAt       time.Time
	}
}

type event struct {
	SchemaVersion, EventID, TraceID, MSISDNHash, MSISDNMasked, MOID string
	At                                                              time.Time
}

func decode[T any](t testing.TB, data []byte) (v T) {
	t.Helper()
	if err := json.Unmarshal(data, &v); err != nil {
		t.Fatalf("%v in %s", err, data)
	}
	return v
}

func from(number, sender, body string) testbed.MO {
	return testbed.MO{MSISDN: number, Sender: sender, Body: body}
}

func expectReason(t testing.TB, d *testbed.Daemon, tenant, number, want string) {
	t.Helper()
	if got := d.Check(tenant, number, ""); got != want {
		t.Errorf("%s is %s, want %s", number, got, want)
	}
}

func TestStopBlocksAndOnlyTheSignedReplyGoesOut(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	expectReason(t, d, testbed.Acme, testbed.A, allowed)
	mo := `{"moId":"m1","msisdn":"۰۷۰ ۱۲۳ ۴۵۶۷","body":"STOP","language":"prs","senderIdReceived":"acme","traceId":"t1","extra":{"a":[1]}}`
	if err := d.JS().Conn().Publish("sms.mo.inbound", []byte(mo)); err != nil {
		t.Fatal(err)
	}
	m := d.Messages(outbound, 1)[0]
	expectReason(t, d, strings.ToUpper(testbed.Acme), "+930701234567", optedOut)
	expectReason(t, d, testbed.Bank, testbed.A, allowed)

	r := decode[reply](t, m.Data())
	if r.TenantID != "PLATFORM" || r.Lane != "P2_TRANSACTIONAL" || r.SenderID != "ACME" || r.To != testbed.A || !r.SkipConsent ||
		!strings.Contains(r.Body, "اشتراک") || !r.Metadata.ConsentAckBack || r.Metadata.MOID != "m1" ||
		r.Metadata.MessageID != m.Headers().Get("Nats-Msg-Id") || !r.Metadata.ExpiresAt.After(time.Now()) {
		t.Errorf("the reply is %s", m.Data())
	}
	key := decode[struct{ ReplyKey []byte }](t, []byte(d.Run("status", "--json").Expect(t, 0))).ReplyKey
	if signature, _ := base64.StdEncoding.DecodeString(m.Headers().Get("Consent-Signature")); !ed25519.Verify(key, m.Data(), signature) {
		t.Error("the reply's signature does not verify")
	}

	public := d.Run("audit", "export").Expect(t, 0)
	for subject, count := range map[string]int{"consent.stop_mo.received.v1": 1, "consent.revoked.v1": 2, "consent.ack_back.sent.v1": 1} {
		for _, m := range d.Messages(subject, count) {
			public += string(m.Data())
			e := decode[event](t, m.Data())
			if e.SchemaVersion != "1" || len(e.EventID) != 36 || e.TraceID != "t1" || e.At.IsZero() || len(e.MSISDNHash) != 32 || e.MSISDNMasked != "+93701***" {
				t.Errorf("%s: %s", subject, m.Data())
			}
		}
	}
	if _, metrics := d.Get("/metrics"); strings.Contains(public+metrics+d.Log(), "701234567") {
		t.Error("the number is in an entry, an event, a metric or the log")
	}
	var types []string
	for _, e := range d.Audit() {
		types = append(types, e.Type)
	}
	if want := []string{"LEDGER_CREATED", "STOP_MO_RECEIVED", "RECORD_REVOKED", "RECORD_REVOKED", "ACK_BACK_SENT"}; !slices.Equal(types, want) {
		t.Errorf("the entries are %v", types)
	}
	d.Stop()
}

func TestRobotGetsOneReplyOfEachKind(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	for range 5 {
		d.Send(from(testbed.A, "ACME", "STOP"), from(testbed.A, "ACME", "HELP"))
	}
	d.Send(from(testbed.Number(1), "ACME", "STOP")) // the relay keeps the order, so this reply is the last
	if replies := d.Messages(outbound, 3); len(replies) != 3 || decode[reply](t, replies[2].Data()).To != testbed.Number(1) {
		t.Errorf("%d replies", len(replies))
	}
	if n := len(d.Audit("STOP_MO_RECEIVED")); n != 6 {
		t.Errorf("%d STOPs are in the log", n)
	}
}

func TestRepeatsAndOrder(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	stop := testbed.MO{ID: "m1", MSISDN: testbed.A, Sender: "ACME", Body: "STOP"}
	d.Send(stop, from(testbed.A, "ACME", "START"))
	d.Kill()
	d.Start().Send(stop) // with no Nats-Msg-Id, as after the stream's duplicate window
	expectReason(t, d, testbed.Acme, testbed.A, allowed)

	at := func(n int, body string, offset time.Duration) testbed.MO {
		return testbed.MO{MSISDN: testbed.Number(n), Sender: "ACME", Body: body, ReceivedAt: time.Now().Truncate(time.Hour).Add(offset)}
	}
	d.Send(at(1, "START", -time.Hour), at(1, "STOP", -2*time.Hour),
		at(2, "STOP", -time.Hour), at(2, "START", -2*time.Hour),
		at(3, "START", 100*time.Hour), from(testbed.Number(3), "ACME", "STOP"),
		from(testbed.Number(4), "ACME", "START"), at(4, "STOP", -40*365*24*time.Hour))
	for n, want := range []string{1: allowed, optedOut, optedOut, optedOut}[1:] {
		expectReason(t, d, testbed.Acme, testbed.Number(n+1), want)
	}
}

func TestStopAllAndGlobalPolicy(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	d.Run("mo", testbed.A, "NOBODY", "stop all").Expect(t, 0, "every tenant", "all senders")
	expectReason(t, d, testbed.Bank, testbed.A, optedOut)

	d.Configure("stop_scope: global")
	d.Signal(syscall.SIGHUP)
	natstest.Eventually(t, "it has reloaded", func() bool { return strings.Contains(d.Log(), "reloaded the configuration") })
	d.Send(from(testbed.Number(1), "ACME", "STOP"))
	expectReason(t, d, testbed.Bank, testbed.Number(1), optedOut)
	if last := d.Audit("STOP_MO_RECEIVED")[1]; !strings.Contains(string(last.Payload), `"reason":"POLICY_GLOBAL_OVERRIDE"`) {
		t.Errorf("%s", last.Payload)
	}
}

func TestUnknownSenderIsHeldUntilTheFileHasIt(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	d.Run("mo", testbed.A, "+4455", "STOP").Expect(t, 0, "held")
	if entry := d.Audit("STOP_MO_RECEIVED")[0]; !strings.Contains(string(entry.Payload), `"tenantId":null`) {
		t.Errorf("%s", entry.Payload)
	}
	d.Kill()
	d.Start().Run("status").Expect(t, 0, "held STOPs    1", "4455")

	d.Configure("tenants: [{id: not-a-uuid}]")
	d.Signal(syscall.SIGHUP)
	natstest.Eventually(t, "the bad file is refused", func() bool { return d.Metric("consent_config_reload_success") == 0 })
	d.Env = append(d.Env, "CONSENTD_CONFIG="+d.Write("good.yaml", nil))
	d.Run("mo", testbed.Number(1), "ACME", "STOP").Expect(t, 0, "revoked")

	d.Configure(fmt.Sprintf(`tenants: [{id: %s, name: Late, senders: [{id: 4455}], templates: {stop: {en: "{tenant} will miss you"}}}]`, testbed.Bank))
	if r := decode[reply](t, d.Messages(outbound, 2)[1].Data()); r.Body != "Late will miss you" || r.To != testbed.A {
		t.Errorf("%+v", r)
	}
	expectReason(t, d, testbed.Bank, testbed.A, optedOut)
	d.Run("status").Expect(t, 0, "held STOPs    0")
}

func TestStatusReachesTheDaemonThroughARefusedFile(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "data_dir: elsewhere\nveto: {socket: data/veto.sock}")
	d.Configure("data_dir: elsewhere\nstop_scop: GLOBAL")
	d.Signal(syscall.SIGHUP)
	natstest.Eventually(t, "the bad file is refused", func() bool { return d.Metric("consent_config_reload_success") == 0 })
	d.Run("status").Expect(t, 0, "ready", "not reloaded", `line 2: unknown key "stop_scop"`)
	d.Stop()
	d.Run("status").Expect(t, 2, `line 2: unknown key "stop_scop"`)
}

func TestOrdinaryAndSuspectedMessagesLeaveNoEntry(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	d.Send(from(testbed.A, "ACME", "Thanks!"), testbed.MO{ID: "m2", MSISDN: testbed.A, Sender: "ACME", Body: "Cancel my 3pm appointment"})
	suspected := d.Messages("consent.stop_mo.suspected.v1", 1)[0].Data()
	if decode[event](t, suspected).MOID != "m2" || strings.Contains(string(suspected), "appointment") {
		t.Errorf("%s", suspected)
	}
	if n, entries := d.Metric("consent_stop_mo_no_match_total"), d.Audit(); n != 2 || len(entries) != 1 {
		t.Errorf("counted %v, with %d entries", n, len(entries))
	}
}

func TestUnreadableEventsGoToTheDeadLetters(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	british := from("07911 123456", "ACME", "STOP")
	for _, data := range [][]byte{[]byte(`{"msisdn":"+93701234567",`), []byte(`[]`), []byte(`{"msisdn":"+93701234567","text":"STOP"}`), from(testbed.A, "", "STOP").JSON(), british.JSON()} {
		if _, err := d.JS().Publish(t.Context(), "sms.mo.inbound", data); err != nil {
			t.Fatal(err)
		}
	}
	d.Settle()
	list := d.Run("deadletter", "list").Expect(t, 0, "not valid JSON", "not a JSON object", "no body", "senderIdReceived", "too many digits")
	if strings.Contains(list+d.Log(), "701234567") {
		t.Errorf("the number is shown:\n%s", list)
	}
	d.Run("deadletter", "replay", "99").Expect(t, 2, "no dead letter 99")

	d.Stop()
	d.Configure("region: GB")
	d.Start().Run("deadletter", "replay").Expect(t, 0, "replayed 5")
	d.Settle()
	expectReason(t, d, testbed.Acme, "+447911123456", optedOut)
	if left := decode[[]struct{ Reason string }](t, []byte(d.Run("deadletter", "list", "--json").Expect(t, 0))); len(left) != 4 {
		t.Errorf("%d letters are left", len(left))
	}
}
