package smpp

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/smsctest"
)

// answers is an SMSC that gives these statuses in turn, and then accepts.
func answers(statuses ...pdu.Status) smsctest.Config {
	var calls atomic.Int64
	return smsctest.Config{Submit: func(pdu.Message) pdu.Status {
		if i := int(calls.Add(1)) - 1; i < len(statuses) {
			return statuses[i]
		}
		return pdu.OK
	}}
}

func texts(messages []pdu.Message) (all []string) {
	for _, m := range messages {
		all = append(all, smsctest.Text(m))
	}
	return all
}

func numbered(i int) request { return request{To: fmt.Sprintf("+9379%07d", i), Body: fmt.Sprint(i)} }

func TestSendersGetTheirTypeOfNumber(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{})
	r.link.ServiceType = "CMT"
	for _, sender := range []string{"4455", "+4455", "ACME", "93790000000", "29821123"} {
		r.queue(request{SenderID: sender, Body: "ok"})
	}
	must(r.js.Publish(t.Context(), "consentd.smpp.outbound.other", []byte(`{"senderId":"1","to":"+93701234567","body":"x"}`)))
	r.start()
	r.untilSent()
	var want []pdu.Message
	for _, source := range []pdu.Address{
		{TON: 3, Value: "4455"}, {TON: 3, Value: "4455"}, {TON: 5, Value: "Acme"}, {TON: 1, NPI: 1, Value: "93790000000"}, {TON: 3, Value: "29821123"},
	} {
		want = append(want, pdu.Message{ServiceType: "CMT", Source: source, Dest: pdu.Address{TON: 1, NPI: 1, Value: "93701234567"}, Short: []byte("ok")})
	}
	if got := r.smsc.Log().Submitted; !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestLongDariReplyWithAnEmojiAtTheCut(t *testing.T) {
	t.Parallel()
	r := newRig(t, answers(pdu.OK, pdu.QueueFull))
	body := strings.Repeat("لغو شد", 11) + "🙏" + strings.Repeat("تشکر ", 20)
	r.queue(request{Body: body})
	r.start()
	r.untilSent()
	parts := r.smsc.Log().Accepted
	if got := smsctest.Text(parts...); got != body || len(parts) != 3 {
		t.Fatalf("%d parts read %q", len(parts), got)
	}
	for i, m := range parts {
		header := []byte{5, 0, 3, parts[0].Short[3], 3, byte(i + 1)}
		if len(m.Short) > 140 || m.ESMClass != 0x40 || m.DataCoding != 8 || !slices.Equal(m.Short[:6], header) || strings.ContainsRune(smsctest.Text(m), utf8.RuneError) {
			t.Errorf("part %d is %+v", i+1, m)
		}
	}
}

func TestBacksOffAndSendsOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, answers(pdu.Throttled, pdu.QueueFull))
	r.queue(request{Body: "first"})
	r.queue(request{Body: "second"})
	began := time.Now()
	r.start()
	r.untilSent()
	if got := texts(r.smsc.Log().Submitted); !slices.Equal(got, []string{"first", "first", "first", "second"}) {
		t.Errorf("the SMSC got %q", got)
	}
	if took := time.Since(began); took < 1300*time.Millisecond {
		t.Errorf("two refusals were waited out in %s", took)
	}
	if r.metric("consent_smpp_submits_total", "ESME_RTHROTTLED") != 1 || r.metric("consent_smpp_replies_total", "sent") != 2 || len(r.audited) > 0 {
		t.Errorf("wrong counts, or failures: %v", r.audited)
	}
}

func TestThrottlingPausesTheWholeLink(t *testing.T) {
	t.Parallel()
	r := newRig(t, answers(pdu.Throttled))
	r.link.Window = 1
	for i := range 3 {
		r.queue(numbered(i))
	}
	began := time.Now()
	r.start()
	r.until("one is accepted", func() bool { return len(r.smsc.Log().Accepted) > 0 })
	if took := time.Since(began); took < time.Second {
		t.Errorf("another reply left after %s", took)
	}
}

func TestWindowAndRate(t *testing.T) {
	t.Parallel()
	const replies, window, rate = 40, 4, 50
	var flying, most atomic.Int64
	release := make(chan struct{})
	r := newRig(t, smsctest.Config{Submit: func(pdu.Message) pdu.Status {
		if n := flying.Add(1); n > window {
			most.Store(n)
		}
		defer flying.Add(-1)
		<-release
		return pdu.OK
	}})
	r.link.Window, r.link.Rate = window, rate
	for i := range replies {
		r.queue(numbered(i))
	}
	r.start()
	r.until("the window is full", func() bool { return flying.Load() >= window })
	r.smsc.Deliver(slices.Repeat(smsctest.MO(subscriber[1:], "4455", "STOP"), 500)...)
	r.untilAcknowledged(500)
	if waiting := r.metric("consent_smpp_replies_waiting"); waiting != replies {
		t.Errorf("%v replies are said to wait", waiting)
	}
	began := time.Now()
	close(release)
	r.untilSent()
	if took, least := time.Since(began), (replies-window-1)*time.Second/rate; took < least || most.Load() > 0 || len(r.smsc.Log().Accepted) != replies {
		t.Errorf("%d replies took %s (at least %s), overrunning the window to %d", len(r.smsc.Log().Accepted), took, least, most.Load())
	}
}

func TestOneStuckReplyHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{Submit: func(m pdu.Message) pdu.Status {
		if smsctest.Text(m) == "0" {
			return 0x401
		}
		return pdu.OK
	}})
	r.link.Window, r.link.RetryStatuses = 1, []string{"0x401"}
	for i := range 400 {
		r.queue(numbered(i))
	}
	r.start()
	r.until("the others are sent, and it is tried again", func() bool {
		return len(r.smsc.Log().Accepted) == 399 && r.metric("consent_smpp_submits_total", "0x00000401") > 1
	})
}

func TestFailuresAreAuditedBeforeTheyLeaveTheQueue(t *testing.T) {
	t.Parallel()
	r := newRig(t, answers(0x0B))
	late := request{Body: "late"}
	late.Metadata.ExpiresAt = time.Now()
	for _, q := range []request{{Body: "refused"}, late, {Body: "fine"}, {To: "nobody", Body: "unreadable"}} {
		r.queue(q)
	}
	r.auditErr = errors.New("the ledger is away")
	r.start()
	r.until("an audit has failed", func() bool { return strings.Contains(r.logged(), "the ledger is away") })
	r.mu.Lock()
	r.auditErr = nil
	r.mu.Unlock()
	r.untilSent()

	var got []string
	for _, f := range r.audited {
		got = append(got, fmt.Sprint(f.MessageID, " ", f.Cause, " ", f.Link, " ", uint64(f.To)))
	}
	slices.Sort(got)
	if want := []string{"late EXPIRED op 93701234567", "refused ESME_RINVDSTADR op 93701234567", "unreadable INVALID op 0"}; !slices.Equal(got, want) {
		t.Errorf("audited %q, want %q", got, want)
	}
	if got := texts(r.smsc.Log().Submitted); !slices.Equal(got, []string{"refused", "fine"}) || r.metric("consent_smpp_replies_total", "failed") != 3 {
		t.Errorf("the SMSC got %q, and %v failures are counted", got, r.metric("consent_smpp_replies_total", "failed"))
	}
}

func TestOnlyTheUnansweredSegmentIsSentAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, answers(pdu.OK, smsctest.Silence))
	a, b := strings.Repeat("a", 153), strings.Repeat("b", 10)
	r.queue(request{Body: a + b})
	r.start()
	r.until("the second segment has left", func() bool { return len(r.smsc.Log().Submitted) == 2 })
	r.smsc.Cut()
	r.untilSent()
	if got := texts(r.smsc.Log().Submitted); !slices.Equal(got, []string{a, b, b}) {
		t.Errorf("the SMSC got %q", got)
	}
}

func TestCopiesOfAnUnansweredReplyAreBounded(t *testing.T) {
	t.Parallel()
	r := newRig(t, answers(slices.Repeat([]pdu.Status{smsctest.Silence}, 100)...))
	r.link.Timeout = 300 * time.Millisecond
	r.queue(request{Body: "hello"})
	r.start()
	r.untilSent()
	if n := len(r.smsc.Log().Submitted); n != 5 || len(r.audited) != 1 || r.audited[0].Cause != "UNANSWERED" {
		t.Errorf("sent %d times, and audited %v", n, r.audited)
	}
}

func TestLostBindIsMadeAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, answers(pdu.InvalidBindStatus))
	r.queue(request{Body: "hello"})
	r.start()
	r.untilSent()
	if log := r.smsc.Log(); len(log.Binds) != 2 || len(log.Accepted) != 1 {
		t.Errorf("%d binds and %d replies", len(log.Binds), len(log.Accepted))
	}
}

func TestRepliesPassToTheNextReplica(t *testing.T) {
	for name, end := range map[string]func(replica){"stop": func(p replica) { p.stop() }, "crash": replica.crash} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, answers(pdu.OK, pdu.Throttled))
			r.queue(request{Body: "sent"})
			first := r.start()
			r.untilSent()
			r.queue(request{Body: "held"})
			r.until("it is throttled", func() bool { return len(r.smsc.Log().Submitted) > 1 })
			end(first)
			r.start()
			r.untilSent()
			if got := texts(r.smsc.Log().Accepted); !slices.Equal(got, []string{"sent", "held"}) || len(r.audited) > 0 {
				t.Errorf("the SMSC accepted %q; audited %v", got, r.audited)
			}
		})
	}
}

func TestReplyIsSentOnceAcrossARestartOfNATS(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	r := newRig(t, smsctest.Config{Submit: func(pdu.Message) pdu.Status { <-release; return pdu.OK }})
	r.queue(request{Body: "before"})
	r.start()
	r.until("it has left", func() bool { return len(r.smsc.Log().Submitted) == 1 })
	r.stopNATS()
	close(release)
	r.until("it is accepted", func() bool { return r.metric("consent_smpp_replies_total", "sent") == 1 })
	r.startNATS()
	r.untilSent()
	r.queue(request{Body: "after"})
	r.untilSent()
	if got := texts(r.smsc.Log().Submitted); !slices.Equal(got, []string{"before", "after"}) {
		t.Errorf("the SMSC got %q", got)
	}
}
