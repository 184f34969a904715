package smpp

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/smsctest"
)

// raw is a deliver_sm from the subscriber, with its short_message in hex.
func raw(esmClass, dataCoding byte, short string) pdu.Message {
	m := smsctest.MO(subscriber[1:], "4455", "")[0]
	m.ESMClass, m.DataCoding, m.Short = esmClass, dataCoding, unhex(short)
	return m
}

func withPayload(m pdu.Message, payload string) pdu.Message {
	m.Payload = unhex(payload)
	return m
}

func withSAR(m pdu.Message, index byte) pdu.Message {
	m.SAR = pdu.Part{Reference: 0x1234, Total: 2, Index: index}
	return m
}

func TestWhatArrives(t *testing.T) {
	receipt := fmt.Sprintf("%X", "id:1 sub:001 dlvrd:001 stat:DELIVRD err:000 text:STOP")
	type deliveries = []pdu.Message
	for _, tc := range []struct {
		name, alphabet string
		deliveries     deliveries
		want           []string
	}{
		{"an ordinary reply", "gsm", deliveries{raw(0, 0, "48 69")}, []string{"Hi"}},
		{"an empty message", "gsm", deliveries{raw(0, 0, "")}, []string{""}},
		{"receipts", "gsm", deliveries{raw(0x04, 0, receipt), raw(0x44, 0, "00"+receipt), raw(0x08, 0, receipt), raw(0x20, 0, receipt)}, nil},
		{"mode and reply-path bits", "gsm", deliveries{raw(0x83, 0, "53544F50")}, []string{"STOP"}},
		{"message_payload", "gsm", deliveries{withPayload(raw(0, 8, ""), "0644 063A 0648")}, []string{"لغو"}},
		{"message_payload with a header", "gsm", deliveries{
			withPayload(raw(0x40, 0, ""), "05 0003 070201 5354"), withPayload(raw(0x40, 0, "05 0003 070202"), "4F50"),
		}, []string{"STOP"}},
		{"the largest message_payload", "gsm", deliveries{withPayload(raw(0, 0, ""), strings.Repeat("3C", 0xFFFF))}, []string{strings.Repeat("<", 0xFFFF)}},
		{"16-bit reference, last part first", "gsm", deliveries{
			raw(0x40, 8, "06 08 04 12 34 02 02 06 48"), raw(0x40, 8, "06 08 04 12 34 02 01 06 44 06 3A"),
		}, []string{"لغو"}},
		{"8-bit reference among other elements", "gsm", deliveries{
			raw(0x40, 8, "0A 0A03 000110 0003 340201 0644"), raw(0x40, 8, "0A 0003 340202 0A03 000110 063A 0648"),
		}, []string{"لغو"}},
		{"SAR fields", "gsm", deliveries{withSAR(raw(0, 8, "0648"), 2), withSAR(raw(0, 8, "0644 063A"), 1)}, []string{"لغو"}},
		{"two long messages, interleaved", "gsm", deliveries{
			raw(0x40, 0, "05 0003 010201 41"), raw(0x40, 0, "05 0003 020202 44"), raw(0x40, 0, "05 0003 010202 42"), raw(0x40, 0, "05 0003 020201 43"),
		}, []string{"AB", "CD"}},
		{"a surrogate pair across parts", "gsm", deliveries{raw(0x40, 8, "05 0003 010201 D83D"), raw(0x40, 8, "05 0003 010202 DED1")}, []string{"🛑"}},
		{"parts in different codings", "gsm", deliveries{raw(0x40, 0, "05 0003 010201 41"), raw(0x40, 8, "05 0003 010202 0644")}, []string{"Aل"}},
		{"GSM at sign and extension", "gsm", deliveries{raw(0, 0, "61 00 62 1B65")}, []string{"a@b€"}},
		{"packed and padded", "gsm-packed", deliveries{raw(0, 0, "53EA131A643201"), raw(0, 0, "53EA131A64321B")}, []string{"STOPALL", "STOPALL"}},
		{"packed parts", "gsm-packed", deliveries{raw(0x40, 0, "05 0003 010201 A654"), raw(0x40, 0, "05 0003 010202 9E50")}, []string{"STOP"}},
		{"ASCII and Latin-1 on a packed link", "gsm-packed", deliveries{raw(0, 1, "61 40"), raw(0, 3, "E9")}, []string{"a@", "é"}},
		{"Latin-1 as the default", "latin1", deliveries{raw(0, 0, "40 EA")}, []string{"@ê"}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, smsctest.Config{})
			r.link.Alphabet = tc.alphabet
			r.start()
			r.smsc.Deliver(tc.deliveries...)
			r.untilAcknowledged(len(tc.deliveries))
			r.wantBodies(tc.want...)
		})
	}
}

func TestAddressesAndTheEvent(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{})
	r.start()
	cases := []struct {
		from, to       pdu.Address
		msisdn, sender string
	}{
		{pdu.Address{TON: 1, Value: "93701234567"}, pdu.Address{Value: "4455"}, subscriber, "4455"},
		{pdu.Address{TON: 2, Value: "701234567"}, pdu.Address{TON: 5, Value: "ACME"}, subscriber, "ACME"},
		{pdu.Address{TON: 0, Value: "0701234567"}, pdu.Address{TON: 2, Value: "0790000000"}, subscriber, "+93790000000"},
		{pdu.Address{TON: 1, Value: "+93701234567"}, pdu.Address{TON: 1, Value: "93791111111"}, subscriber, "93791111111"},
		{pdu.Address{TON: 1, Value: "701234567"}, pdu.Address{Value: "4455"}, subscriber, "4455"},
		{pdu.Address{TON: 1, Value: "298211234"}, pdu.Address{Value: "4455"}, "+298211234", "4455"},
		{pdu.Address{TON: 5, Value: "Operator"}, pdu.Address{Value: "4455"}, "Operator", "4455"},
	}
	data, began := unhex("01 06 FF"), time.Now()
	for _, tc := range cases {
		r.smsc.Deliver(pdu.Message{Source: tc.from, Dest: tc.to, DataCoding: 4, Short: data})
	}
	r.untilAcknowledged(len(cases))
	events, ids := r.events(), map[string]bool{}
	for i, e := range events {
		if e.MSISDN != cases[i].msisdn || e.SenderIDReceived != cases[i].sender {
			t.Errorf("%v to %v became %s to %s", cases[i].from, cases[i].to, e.MSISDN, e.SenderIDReceived)
		}
		if e.ReceivedAt.Before(began) || e.SMPP.Link != "op" || e.Body != "" || !bytes.Equal(e.SMPP.Data, data) {
			t.Errorf("event %d is %+v", i, e)
		}
		began, ids[e.MOID] = e.ReceivedAt, true
	}
	if len(ids) != len(cases) {
		t.Errorf("%d ids for %d deliveries", len(ids), len(cases))
	}
}

func TestNoSuccessWhileNothingCanBeStored(t *testing.T) {
	stop := smsctest.MO(subscriber[1:], "4455", "STOP")
	refusedThenStored := func(r *rig, mend func(), deliveries []pdu.Message) {
		r.smsc.Deliver(deliveries...)
		r.until("each is refused twice", func() bool { return r.smsc.Log().Answers[pdu.TemporaryAppError] >= 2*len(deliveries) })
		if answers := r.smsc.Log().Answers; len(answers) != 1 || r.metric("consent_smpp_deliveries_total", "deferred") == 0 {
			r.Fatalf("the answers are %v", answers)
		}
		mend()
		r.untilAcknowledged(len(deliveries))
	}

	t.Run("no stream", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, smsctest.Config{Window: 50})
		r.start()
		if err := r.js.DeleteStream(t.Context(), moStream.Name); err != nil {
			t.Fatal(err)
		}
		refusedThenStored(r, func() { must(r.js.CreateStream(t.Context(), moStream)) }, slices.Repeat(stop, 50))
		if n := len(r.events()); n < 50 {
			t.Errorf("%d of 50 were stored", n)
		}
	})
	t.Run("no server", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, smsctest.Config{})
		p := r.start()
		r.stopNATS()
		r.until("the link has noticed", p.js.Conn().IsReconnecting)
		refusedThenStored(r, r.startNATS, append(stop, raw(0x40, 0, "05 0003 010201 5354"), raw(0x40, 0, "05 0003 010202 4F50")))
		r.until("we are connected", r.js.Conn().IsConnected)
		r.wantBodies("STOP", "STOP")
	})
}

// A batch must not count as stored when the stream has refused it, or part of it.
func TestAnotherTeamsStream(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{Window: 100})
	must(r.js.UpdateStream(t.Context(), jetstream.StreamConfig{Name: moStream.Name, Subjects: moStream.Subjects, MaxMsgs: 60, Discard: jetstream.DiscardNew}))
	r.smsc.Deliver(slices.Repeat(smsctest.MO(subscriber[1:], "4455", "STOP"), 100)...)
	r.start()
	r.until("the rest are refused", func() bool { return r.smsc.Log().Answers[pdu.TemporaryAppError] >= 80 })
	if accepted, stored := r.smsc.Log().Answers[pdu.OK], len(r.events()); accepted != 60 || stored != 60 {
		t.Errorf("%d acknowledged and %d stored, want 60 of each", accepted, stored)
	}
}

func TestAcknowledgedPartsOutliveTheReplica(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{})
	first := r.start()
	r.smsc.Deliver(raw(0x40, 0, "05 0003 090201 48"), raw(0x40, 0, "05 0003 090202 69"), raw(0x40, 0, "05 0003 010201 5354"))
	r.untilAcknowledged(3)
	first.crash()

	r.start()
	r.smsc.Deliver(raw(0x40, 0, "05 0003 010202 4F50"))
	r.untilAcknowledged(4)
	r.until("both are recorded as passed on", func() bool {
		records := r.stored("CONSENT_SMPP_PARTS")
		return bytes.Contains(records[len(records)-1], []byte(`"passed"`))
	})
	r.wantBodies("Hi", "STOP")
}

// While a lease moves, two replicas can both be bound.
func TestTwoHoldersLoseNoPart(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{})
	r.start()
	old := r.smsc
	r.smsc = must(smsctest.Start(smsctest.Config{}))
	t.Cleanup(r.smsc.Close)
	r.link.Address = r.smsc.Address()
	r.start()

	r.smsc.Deliver(raw(0x40, 0, "05 0003 010301 53"))
	r.untilAcknowledged(1)
	old.Deliver(raw(0x40, 0, "05 0003 010302 54"))
	r.until("the old holder has a part", func() bool { return old.Log().Answers[pdu.OK] == 1 })
	r.smsc.Deliver(raw(0x40, 0, "05 0003 010303 4F50"))
	r.untilAcknowledged(2)
	r.wantBodies("STOP")
}

func TestPartsThatNeverCompleteArePassedOn(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{})
	r.link.PartsTimeout = 50 * time.Millisecond
	r.start()
	r.smsc.Deliver(raw(0x40, 0, "05 0003 010301 53544F50"))
	r.until("it is passed on", func() bool { return r.metric("consent_smpp_incomplete_messages_total") == 1 })
	if r.wantBodies("STOP"); r.events()[0].SMPP.MissingParts != 2 {
		t.Errorf("the event is %+v", r.events()[0])
	}
	r.until("the number has left the journal", func() bool {
		return !bytes.Contains(bytes.Join(r.stored("CONSENT_SMPP_PARTS"), nil), []byte(subscriber))
	})
}

func TestNoSTOPIsLostToCuts(t *testing.T) {
	t.Parallel()
	const subscribers = 5000
	random := rand.New(rand.NewPCG(6, 34))
	r := newRig(t, smsctest.Config{Window: 40, Lifespan: func() int { return random.IntN(30_000) }})
	want := map[string]string{}
	for i := range subscribers {
		from, body := fmt.Sprintf("9370%07d", i), "STOP"
		if i%10 == 0 {
			body = "لغو" + strings.Repeat("!", 140)
		}
		want["+"+from] = body
		r.smsc.Deliver(smsctest.MO(from, "4455", body)...)
	}
	r.start()
	r.untilAcknowledged(subscribers + 2*subscribers/10)

	events, got := r.events(), map[string]bool{}
	for _, e := range events {
		if got[e.MSISDN] = true; e.Body != want[e.MSISDN] {
			t.Fatalf("an event says %q, want %q", e.Body, want[e.MSISDN])
		}
	}
	if cuts := len(r.smsc.Log().Binds) - 1; len(got) != subscribers || cuts < 20 {
		t.Errorf("%d of %d STOPs arrived across %d cuts", len(got), subscribers, cuts)
	}
}
