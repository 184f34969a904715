package consent

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func (w *world) ask(tenant TenantID, scope Scope) (inv Invitation, err error) {
	w.t.Helper()
	a := Asking{Invite: Invite{OptInID: NewOptInID(w.now)}, Tenant: tenant, Number: numberA, Scope: scope, Lifetime: 24 * time.Hour, Body: "open"}
	_, err = w.do(func(tx *Tx) (err error) { inv, err = tx.Ask(a); return err })
	return inv, err
}

func (w *world) invited(tenant TenantID, scope Scope) OptInID {
	w.t.Helper()
	inv, err := w.ask(tenant, scope)
	w.must(err)
	return inv.OptInID
}

func (w *world) confirm(id OptInID) error {
	w.t.Helper()
	_, err := w.do(func(tx *Tx) error { return tx.Confirm(id, nil) })
	return err
}

func (w *world) send(action Action) {
	w.t.Helper()
	mo := w.mo(action)
	_, err := w.do(func(tx *Tx) error { _, err := tx.Receive(mo); return err })
	w.must(err)
}

func (w *world) erase() {
	w.t.Helper()
	who := Person{w.keys.Hash(numberA), numberA.String()}
	_, err := w.do(func(tx *Tx) error { _, err := tx.RequestErasure(Author{}, who); return err })
	for done := false; err == nil && !done; {
		_, err = w.do(func(tx *Tx) (err error) { done, err = tx.Erase(who.Hash); return err })
	}
	w.must(err)
}

func TestAFormLeavesInvitationsForTheTenantAndFollowsEachMajor(t *testing.T) {
	w := newWorld(t)
	ask := func(notice *NoticeRef, public bool) (inv Invitation, err error) {
		a := Asking{Invite: Invite{OptInID: NewOptInID(w.now), Terms: Terms{NoticeVersion: notice.Version}}, Tenant: acme, Number: numberA, Scope: Marketing, Lifetime: Day, Public: public}
		_, err = w.do(func(tx *Tx) (err error) { inv, err = tx.Ask(a); return err })
		return inv, err
	}
	var last Invitation
	var notice *NoticeRef
	for major := range tenantPublicInvitations {
		notice = w.publish(fmt.Sprint(major+1, ".0"))
		inv, err := ask(notice, true)
		if err != nil || inv.OptInID == last.OptInID {
			t.Fatalf("%s: %+v, %v", notice.Version, inv, err)
		}
		last = inv
	}
	next := w.publish("9.0")
	if _, err := w.do(func(tx *Tx) error { return tx.Confirm(last.OptInID, notice) }); !errors.Is(err, ErrNoticeOutdated) {
		t.Errorf("agreeing to outdated words: %v", err)
	}
	if _, err := ask(next, true); !errors.Is(err, ErrInvitedTooOften) {
		t.Errorf("one more by the form: %v", err)
	}
	if _, err := ask(next, false); err != nil {
		t.Errorf("one more by the tenant: %v", err)
	}
}

func TestInvitationsAreReusedReplacedLimitedAndExpired(t *testing.T) {
	w := newWorld(t)
	first := w.invited(acme, Marketing)
	if w.now = w.now.Add(59 * time.Minute); w.invited(acme, Marketing) != first {
		t.Error("a second invitation within the hour")
	}
	for range tenantInvitations - 1 {
		w.now = w.now.Add(time.Hour)
		w.invited(acme, Marketing)
	}
	if err := w.confirm(first); !errors.Is(err, ErrNotPending) {
		t.Errorf("a replaced invitation: %v", err)
	}
	if _, err := w.ask(acme, OTP); !errors.Is(err, ErrInvitedTooOften) {
		t.Errorf("one more from the tenant: %v", err)
	}
	for n := range allInvitations - tenantInvitations {
		w.invited(tenantNo(10+n), OTP)
	}
	if _, err := w.ask(bank, OTP); !errors.Is(err, ErrInvitedTooOften) {
		t.Errorf("one more from anyone: %v", err)
	}

	w.now = w.now.Add(24 * time.Hour)
	fresh := w.invited(bank, OTP)
	twice := func(tx *Tx) error {
		_, first := tx.ExpireInvitations(100)
		_, second := tx.ExpireInvitations(100)
		return errors.Join(first, second)
	}
	types, err := w.do(twice)
	if want := slices.Repeat([]Type{OptInExpired}, 1+allInvitations-tenantInvitations); err != nil || !slices.Equal(types, want) {
		t.Errorf("expired %v: %v", types, err)
	}
	w.must(w.confirm(fresh))
	w.now = w.now.Add(48 * time.Hour)
	if types, err := w.do(twice); len(types) > 0 || err != nil {
		t.Errorf("expired %v again: %v", types, err)
	}
	w.expect(bank, OTP, AllowedTenantRecord)
}

// A link confirms exactly when nothing has said no since it was sent.
func TestAnInvitationNeverOutlivesARefusal(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		w := newWorld(t)
		// The sender's STOP does not cover OTP, and cancels its invitation all the same.
		scope := rapid.SampledFrom([]Scope{Marketing, OTP}).Draw(r, "scope")
		id, refused := w.invited(acme, scope), false
		for _, step := range rapid.SliceOfN(rapid.IntRange(0, 7), 0, 4).Draw(r, "steps") {
			[]func(){
				func() { w.send(Stop) }, func() { w.send(StopAll) }, func() { w.revoke(acme, scope) }, w.erase,
				func() { w.send(Start) }, func() { w.grant(acme, scope) }, func() { w.revoke(bank, scope) }, func() { w.send(Help) },
			}[step]()
			refused = refused || step < 4
		}
		if err := w.confirm(id); refused != errors.Is(err, ErrNotPending) || !refused && err != nil {
			r.Fatalf("refused %v, and confirming gives %v", refused, err)
		}
	})
}

func TestErasureClearsEveryOptInAndOutlastsALook(t *testing.T) {
	w := newWorld(t)
	id := w.invited(acme, OTP)
	w.must(w.confirm(id))
	w.grant(acme, Marketing)
	w.send(Stop)
	_, err := w.do(func(tx *Tx) (err error) {
		for n := 0; n <= maxRevocations && err == nil; n++ {
			_, err = tx.Grant(Choice{Tenant: tenantNo(10 + n), Number: numberA, Scope: Marketing, Method: TenantAPI})
		}
		return err
	})
	w.must(err)
	w.erase()
	_, err = w.do(func(tx *Tx) error {
		who, err := tx.Person(w.keys.Hash(numberA))
		if err == nil && who.Masked == "+93701***" {
			_, err = tx.Inspect(who, "")
			return err
		}
		return errors.Join(err, errors.New("the mask is lost"))
	})
	w.must(err)
	if s := w.subscriber(); s.Number != 0 || slices.ContainsFunc(s.Slots, func(slot Slot) bool { return slot.Record.Status == OptIn }) {
		t.Errorf("%v is left, or an opt-in", s.Number)
	}
	w.expect(acme, Marketing, BlockedOptOut)
	_, err = w.do(func(tx *Tx) error {
		_, err := tx.Claim(Choice{Tenant: acme, Number: numberA, Scope: OTP, Method: DoubleOptIn, Source: Source{Ref: id.String()}})
		return err
	})
	if !errors.Is(err, ErrUnconfirmed) {
		t.Errorf("an erased confirmation: %v", err)
	}
	w.send(Start)
	w.expect(acme, Marketing, BlockedNoRecord)
}

func TestAClaimedDoubleOptInHasTheWordsThatWereConfirmed(t *testing.T) {
	w := newWorld(t)
	claim := func(id OptInID, notice *NoticeRef) (r Record, err error) {
		_, err = w.do(func(tx *Tx) (err error) {
			r, err = tx.Claim(Choice{Tenant: acme, Number: numberA, Scope: Marketing, Method: DoubleOptIn, Source: Source{Ref: id.String()}, Notice: notice, ValidUntil: w.now.Add(Day)})
			return err
		})
		return r, err
	}
	shown, wordless := w.publish("1.0"), w.invited(acme, Marketing)
	w.must(w.confirm(wordless))
	if _, err := claim(wordless, shown); !errors.Is(err, ErrUnconfirmed) {
		t.Errorf("words for a page that had none: %v", err)
	}
	id := w.invited(acme, Marketing)
	_, err := w.do(func(tx *Tx) error { return tx.Confirm(id, shown) })
	w.must(err)
	for _, named := range []*NoticeRef{nil, shown} {
		if r, err := claim(id, named); err != nil || r.Notice == nil || *r.Notice != *shown {
			t.Errorf("naming %v gives %v, %v", named, r.Notice, err)
		}
	}
	if _, err := claim(id, w.publish("2.0")); !errors.Is(err, ErrUnconfirmed) {
		t.Errorf("words that came after the confirmation: %v", err)
	}
	w.expect(acme, Marketing, BlockedExpired)
}
