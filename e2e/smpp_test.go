package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ghasi/consentd/acks"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/smsctest"
	"github.com/ghasi/consentd/internal/testbed"
)

func startSMSC(t *testing.T, config smsctest.Config) *smsctest.SMSC {
	t.Helper()
	smsc, err := smsctest.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(smsc.Close)
	return smsc
}

func linkTo(address string) string {
	return fmt.Sprintf(`smpp: {links: [{name: op, address: %q, system_id: consentd, password: secret, senders: [7777, ACME]}]}`, address)
}

func TestPashtoStopAgainstOtherImplementations(t *testing.T) {
	t.Parallel()
	for _, other := range []smsctest.Implementation{smsctest.NPM, smsctest.Perl} {
		t.Run(other.Name, func(t *testing.T) {
			t.Parallel()
			smsc := other.Start(t, smsctest.Seen{Command: "deliver_sm", From: "701234567", FromTON: 2, To: "ACME", DataCoding: 8, Text: "بند کړئ"})
			d := testbed.Start(t, linkTo(smsc.Address))
			for _, want := range []smsctest.Seen{
				{Command: "bind_transceiver", SystemID: "consentd", Password: "secret", Version: 0x34},
				{Command: "deliver_sm_resp"},
				{Command: "submit_sm", From: "ACME", FromTON: 5, To: testbed.A[1:], ToTON: 1, Text: acks.Defaults().Text(consent.Stop, "ps", "Acme", "ACME")},
			} {
				if got := smsc.Next(); got != want {
					t.Fatalf("the SMSC read %+v\nwant %+v", got, want)
				}
			}
			expectReason(t, d, testbed.Acme, testbed.A, optedOut)
			d.Stop()
			if got := smsc.Next(); got.Command != "unbind" {
				t.Errorf("the SMSC read %+v, and no unbind", got)
			}
		})
	}
}

func TestDocumentedLinkWorks(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../docs/smpp.md")
	if err != nil {
		t.Fatal(err)
	}
	_, settings, _ := strings.Cut(string(page), "```yaml\n")
	settings, _, _ = strings.Cut(settings, "```")
	smsc := startSMSC(t, smsctest.Config{})
	smsc.Deliver(smsctest.MO(testbed.A[1:], "7777", "STOP")...)
	d := testbed.Start(t, strings.ReplaceAll(settings, "127.0.0.1:2775", smsc.Address()))
	natstest.Eventually(t, "the reply is sent", func() bool { return d.Metric("consent_smpp_replies_total") == 1 })
	expectReason(t, d, testbed.Acme, testbed.A, optedOut)
	d.Run("status").Expect(t, 0, "operator ("+smsc.Address()+") bound")
}

func TestEachReplyTakesOneWayOutAndARefusalIsAudited(t *testing.T) {
	t.Parallel()
	const invalidDestination pdu.Status = 0x0B
	barred := testbed.Number(1)
	smsc := startSMSC(t, smsctest.Config{Submit: func(m pdu.Message) pdu.Status {
		if m.Dest.Value == barred[1:] {
			return invalidDestination
		}
		return pdu.OK
	}})
	d := testbed.Start(t, linkTo(smsc.Address()))
	// The way out follows the sender, not the way in.
	d.Send(from(testbed.A, "acme", "STOP"), from(barred, "+7777", "STOP"))
	smsc.Deliver(smsctest.MO(testbed.A[1:], "7777", "Thank you")...)
	smsc.Deliver(smsctest.MO(testbed.A[1:], "BANK", "STOP")...)
	natstest.Eventually(t, "both replies are settled", func() bool { return d.Metric("consent_smpp_replies_total") == 2 })

	if routed := d.Messages(outbound, 1); len(routed) != 1 || decode[reply](t, routed[0].Data()).SenderID != "BANK" {
		t.Errorf("the router got %d replies, the first %s", len(routed), routed[0].Data())
	}
	if log := smsc.Log(); len(log.Submitted) != 2 || len(log.Accepted) != 1 || log.Accepted[0].Source.Value != "ACME" {
		t.Errorf("the SMSC saw %+v", log)
	}
	if ordinary := decode[testbed.MO](t, d.Messages("sms.mo.inbound", 4)[2].Data()); ordinary.Body != "Thank you" || ordinary.MSISDN != testbed.A {
		t.Errorf("other consumers see %+v", ordinary)
	}
	type facts struct{ MessageID, Link, Cause, MSISDNHash string }
	refusals, sent := d.Audit("ACK_BACK_REFUSED"), decode[facts](t, d.Audit("ACK_BACK_SENT")[1].Payload)
	if want := (facts{sent.MessageID, "op", "ESME_RINVDSTADR", sent.MSISDNHash}); len(refusals) != 1 || decode[facts](t, refusals[0].Payload) != want {
		t.Errorf("the refusals are %v, want one with %v", refusals, want)
	}
	expectReason(t, d, testbed.Acme, testbed.A, optedOut)
	if _, metrics := d.Get("/metrics"); strings.Contains(metrics+d.Log(), barred[3:]) {
		t.Error("the number is in a metric or the log")
	}
}

func TestRefusedBindIsInTheStatus(t *testing.T) {
	t.Parallel()
	smsc := startSMSC(t, smsctest.Config{})
	d := testbed.Start(t, strings.Replace(linkTo(smsc.Address()), "secret", "hunter2", 1))
	natstest.Eventually(t, "a bind has failed", func() bool { return strings.Contains(d.Log(), "ESME_RINVPASWD") })
	status := d.Run("status").Expect(t, 0, "refused bind_transceiver with ESME_RINVPASWD", "link op is down")
	if d.Metric("consent_smpp_link_up") != 0 || strings.Contains(status+d.Log(), "hunter2") {
		t.Errorf("the link is said to be up, or its password is shown:\n%s", status)
	}
	expectReason(t, d, testbed.Acme, testbed.A, allowed)
}

func TestNoStopIsLostToCutsOrAKill(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(3, 4))
	smsc := startSMSC(t, smsctest.Config{Window: 50, Lifespan: func() int { return random.IntN(100_000) }})
	numbers, deliveries := make([]string, 5000), 0
	for i := range numbers {
		body := []string{"STOP", "لغو", "stop", "بند کړئ", "لغو" + strings.Repeat("!", 100)}[i%5]
		numbers[i] = testbed.Number(i)
		parts := smsctest.MO(numbers[i][1:], "ACME", body)
		smsc.Deliver(parts...)
		deliveries += len(parts)
	}
	d := testbed.New(t, linkTo(smsc.Address())).Launch()
	natstest.Eventually(t, "half are acknowledged", func() bool { return smsc.Log().Answers[pdu.OK] > deliveries/2 })
	d.Kill()
	d.Start()
	natstest.Eventually(t, "all are acknowledged", func() bool { return smsc.Log().Answers[pdu.OK] == deliveries })
	d.Settle()
	for i, reason := range d.CheckAll(testbed.Acme, numbers, "") {
		if reason != optedOut {
			t.Fatalf("subscriber %d is %s", i, reason)
		}
	}
	natstest.Eventually(t, "everyone has a reply", func() bool {
		told := map[string]bool{}
		for _, m := range smsc.Log().Accepted {
			told[m.Dest.Value] = true
		}
		return len(told) == len(numbers)
	})
	const window, spare = 10, 256
	if log := smsc.Log(); len(log.Binds) < 10 || len(log.Accepted)-len(numbers) > window*len(log.Binds)+spare {
		t.Errorf("%d replies to %d subscribers, over %d connections", len(log.Accepted), len(numbers), len(log.Binds))
	}
}

func TestLongMessageToADaemonThatStartedBeforeNATS(t *testing.T) {
	t.Parallel()
	smsc, server := startSMSC(t, smsctest.Config{}), natstest.Start(t)
	d := testbed.New(t, "").On(server.URL, "secrets.json").Start()
	d.Stop()
	server.Stop()
	d.Configure(linkTo(smsc.Address()))
	d.Launch()
	natstest.Eventually(t, "the daemon runs", func() bool { status, _ := d.Get("/healthz"); return status == http.StatusOK })
	server.Start()
	smsc.Deliver(smsctest.MO(testbed.A[1:], "ACME", "لغو"+strings.Repeat("!", 100))...)
	natstest.Eventually(t, "the reply is sent", func() bool { return len(smsc.Log().Accepted) == 1 })
	expectReason(t, d, testbed.Acme, testbed.A, optedOut)
}

func TestLinkMovesWhenItsReplicaDies(t *testing.T) {
	t.Parallel()
	smsc, server := startSMSC(t, smsctest.Config{}), natstest.Start(t)
	secrets := filepath.Join(t.TempDir(), "secrets.json")
	first := testbed.New(t, linkTo(smsc.Address())).On(server.URL, secrets).Start()
	parts := smsctest.MO(testbed.A[1:], "ACME", "لغو"+strings.Repeat("!", 100))
	smsc.Deliver(parts[0])
	natstest.Eventually(t, "the first part is stored", func() bool { return smsc.Log().Answers[pdu.OK] == 1 })

	second := testbed.New(t, linkTo(smsc.Address())).On(server.URL, secrets).Start()
	second.Run("status").Expect(t, 0, "standby")
	if binds := smsc.Log().Binds; !slices.Equal(binds, []pdu.Command{pdu.BindTransceiver}) {
		t.Fatalf("two replicas made the binds %v", binds)
	}
	first.Kill()
	smsc.Deliver(parts[1])
	natstest.Eventually(t, "the reply is sent", func() bool { return len(smsc.Log().Accepted) == 1 })
	expectReason(t, second, testbed.Acme, testbed.A, optedOut)
	if up, bound := second.Metric("consent_smpp_link_up"), smsc.Log().Bound; up != 1 || bound != 1 {
		t.Errorf("the metric says %v, and the SMSC has %d binds", up, bound)
	}
}
