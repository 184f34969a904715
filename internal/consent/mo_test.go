package consent

import (
	"errors"
	"slices"
	"testing"
	"time"
)

var (
	firstStop  = []Type{StopReceived, RecordRevoked, RecordRevoked, ReplySent}
	firstStart = []Type{StartReceived, RecordCreated, RecordCreated, ReplySent}
)

func TestStartPutsBackExactlyWhatStood(t *testing.T) {
	w := newWorld(t)
	until := w.now.Add(time.Hour)
	granted, err := w.choose((*Tx).Grant, Choice{Tenant: acme, Scope: Marketing, ValidUntil: until})
	w.must(err)
	w.receive(w.mo(Stop), Applied, firstStop...)
	w.expect(acme, Marketing, BlockedOptOut)
	w.expect(acme, Transactional, BlockedOptOut)
	w.expect(bank, Transactional, AllowedDefaultTransactional)
	w.receive(w.mo(Stop), Applied, StopReceived)

	w.receive(w.mo(Start), Applied, firstStart...)
	w.expect(acme, Marketing, AllowedTenantRecord)
	w.expect(acme, Transactional, AllowedDefaultTransactional)
	if r := w.subscriber().Slot(acme, Marketing).Record; r.ValidUntil != until || r.ID == granted.ID || r.GrantSeq != granted.Seq {
		t.Errorf("put back %+v for %+v", r, granted)
	}
}

func TestStartNeverCreatesConsent(t *testing.T) {
	w := newWorld(t)
	w.receive(w.mo(Start), Applied, StartReceived, ReplySent)
	w.receive(w.mo(Stop), Applied, firstStop...)
	w.receive(w.mo(Start), Applied, StartReceived, RecordCreated, RecordCreated)
	w.expect(acme, Marketing, BlockedNoRecord)
}

func TestStartLeavesOtherRevocations(t *testing.T) {
	w := newWorld(t)
	w.revoke(acme, Marketing)
	w.receive(w.mo(Stop), Applied, StopReceived, RecordRevoked, ReplySent)
	w.revoke(acme, Transactional)
	if last := w.log[len(w.log)-1]; last.Type != RevocationRepeated {
		t.Errorf("the second revocation left %s", last.Type)
	}
	w.receive(w.mo(Start), Applied, StartReceived)
	w.expect(acme, Marketing, BlockedOptOut)
	w.expect(acme, Transactional, BlockedOptOut)

	// That START has not undone the STOP either, for evidence from before it.
	between := Choice{Tenant: acme, Scope: Marketing, Source: Source{CapturedAt: w.log[0].At + 1}}
	if _, err := w.choose((*Tx).Grant, between); !errors.As(err, new(*StaleEvidenceError)) {
		t.Errorf("evidence from before the STOP: %v", err)
	}
}

func TestStopAll(t *testing.T) {
	w := newWorld(t)
	w.grant(bank, OTP)
	all := w.mo(StopAll)
	all.Tenant, all.Scopes = TenantID{}, nil
	w.receive(all, Applied, StopReceived, RecordRevoked, ReplySent)
	w.expect(bank, OTP, BlockedOptOut)
	w.expect(acme, Transactional, BlockedOptOut)

	w.grant(bank, Marketing)
	w.expect(bank, Marketing, AllowedTenantRecord)
	w.receive(w.mo(Start), Applied, firstStart...)
	w.expect(acme, Transactional, AllowedDefaultTransactional)
	w.expect(bank, Transactional, BlockedOptOut)
}

func TestStopAllOfAnyWidthFinishesInRounds(t *testing.T) {
	w := newWorld(t)
	_, err := w.do(func(tx *Tx) (err error) {
		for n := 1; n <= maxRevocations+1 && err == nil; n++ {
			_, err = tx.Grant(Choice{Tenant: tenantNo(n), Number: numberA, Scope: OTP})
		}
		return err
	})
	w.must(err)
	all := w.mo(StopAll)
	w.receive(all, Unfinished, slices.Repeat([]Type{RecordRevoked}, maxRevocations)...)
	w.receive(all, Applied, StopReceived, RecordRevoked, ReplySent)
	w.expect(tenantNo(maxRevocations+1), OTP, BlockedOptOut)
}

func TestLaterMessageWinsInEitherOrder(t *testing.T) {
	for _, stop := range []Action{Stop, StopAll} {
		for gap, want := range map[Time]Reason{-1: BlockedOptOut, 0: BlockedOptOut, 1: AllowedDefaultTransactional} {
			for _, order := range [][2]int{{0, 1}, {1, 0}} {
				w := newWorld(t)
				mos := [2]MO{w.mo(stop), w.mo(Start)}
				mos[1].ReceivedAt += gap
				for _, i := range order {
					_, err := w.do(func(tx *Tx) error { _, err := tx.Receive(mos[i]); return err })
					w.must(err)
				}
				w.expect(acme, Transactional, want)
			}
		}
	}
}

func TestRepeatedIDChangesNothing(t *testing.T) {
	w := newWorld(t)
	stop := w.mo(Stop)
	stop.MOID, stop.TraceID = "gw-93701234567-1", "t-0701234567"
	w.receive(stop, Applied, firstStop...)
	w.grant(acme, Marketing)
	w.receive(stop, Repeated)
	w.expect(acme, Marketing, AllowedTenantRecord)

	stop.Number, stop.MOID, stop.TraceID = numberA+1, "m", ""
	w.receive(stop, Applied, firstStop...)
	stop.Number++
	w.receive(stop, Applied, firstStop...)
}

func TestOneReplyOfAKindADay(t *testing.T) {
	w := newWorld(t)
	w.receive(w.mo(Help), Applied, ReplySent)
	w.receive(w.mo(Stop), Applied, firstStop...)
	w.now = w.now.Add(replyInterval - time.Minute)
	sameSender, otherSender := w.mo(Help), w.mo(Help)
	sameSender.Sender, otherSender.Sender = "+acme", "7777"
	w.receive(sameSender, Applied)
	w.receive(otherSender, Applied, ReplySent)
	w.now = w.now.Add(time.Minute)
	w.receive(w.mo(Help), Applied, ReplySent)
}

func TestHeldUntilTheSenderIsKnown(t *testing.T) {
	w := newWorld(t)
	for range 2 {
		stop := w.mo(Stop)
		stop.Tenant, stop.Scopes = TenantID{}, nil
		w.receive(stop, Held, StopReceived)
	}
	w.expect(acme, Transactional, AllowedDefaultTransactional)
	senders, err := w.begin().HeldSenders()
	w.must(err)
	held, err := w.begin().HeldFor("acme", 10)
	w.must(err)
	if !slices.Equal(senders, []string{"ACME"}) || len(held) != 1 || w.begin().Global().HeldStops != 1 {
		t.Fatalf("held %v for %v", held, senders)
	}
	for _, want := range [][]Type{{HeldReleased, RecordRevoked, RecordRevoked, ReplySent}, nil} {
		got, err := w.do(func(tx *Tx) error { _, err := tx.Release(held[0], w.mo(Stop)); return err })
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("released with %v, %v; want %v", got, err, want)
		}
	}
	w.expect(acme, Transactional, BlockedOptOut)
	if n := w.begin().Global().HeldStops; n != 0 {
		t.Errorf("%d still held", n)
	}
}

func TestOnlyNewerEvidenceLiftsARevocation(t *testing.T) {
	for name, revoke := range map[string]func(*world){
		"stop":     func(w *world) { w.receive(w.mo(Stop), Applied, firstStop...) },
		"stop all": func(w *world) { w.receive(w.mo(StopAll), Applied, StopReceived, RecordRevoked, ReplySent) },
		"call":     func(w *world) { w.revoke(acme, Marketing) },
		"late stop": func(w *world) {
			stop := w.mo(Stop)
			stop.ReceivedAt = w.now.Add(-time.Hour)
			w.receive(stop, Applied, firstStop...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			old := Choice{Tenant: acme, Scope: Marketing, Source: Source{CapturedAt: w.grant(acme, Marketing).CapturedAt}}
			revoke(w)
			if _, err := w.choose((*Tx).Grant, old); !errors.As(err, new(*StaleEvidenceError)) {
				t.Errorf("old evidence: %v", err)
			}
			old.Source.CapturedAt = w.now.Add(time.Hour)
			if _, err := w.choose((*Tx).Grant, old); !errors.Is(err, ErrFutureEvidence) {
				t.Errorf("future evidence: %v", err)
			}
			w.expect(acme, Marketing, BlockedOptOut)
			w.grant(acme, Marketing)
			w.expect(acme, Marketing, AllowedTenantRecord)
		})
	}
}

func TestExpiry(t *testing.T) {
	w := newWorld(t)
	for scope, life := range map[Scope]time.Duration{Marketing: time.Hour, OTP: 3 * time.Hour} {
		_, err := w.choose((*Tx).Grant, Choice{Tenant: acme, Scope: scope, ValidUntil: w.now.Add(life)})
		w.must(err)
	}
	w.now = w.now.Add(2 * time.Hour)
	w.expect(acme, Marketing, BlockedExpired)
	for _, want := range [][]Type{{RecordExpired}, nil} {
		if got, err := w.do(func(tx *Tx) error { _, err := tx.ExpireDue(10); return err }); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
	w.expect(acme, Marketing, BlockedExpired)
	w.expect(acme, OTP, AllowedTenantRecord)
}
