package consent

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"
)

func (w *world) text(a Action) {
	w.t.Helper()
	_, err := w.do(func(tx *Tx) error { _, err := tx.Receive(w.mo(a)); return err })
	w.must(err)
}

// remindAfter lets days pass, runs the rule twice in one block, and checks which reminders that gives.
func (w *world) remindAfter(days int, want ...uint8) {
	w.t.Helper()
	w.now = w.now.Add(time.Duration(days) * Day)
	before := len(w.log)
	_, err := w.do(func(tx *Tx) error {
		_, err := tx.RemindDue(10)
		w.must(err)
		_, err = tx.RemindDue(10)
		return err
	})
	w.must(err)
	var got []uint8
	for _, e := range w.log[before:] {
		if e.Type == ExpiryReminded {
			got = append(got, e.DaysBefore)
		}
	}
	if !slices.Equal(got, want) {
		w.t.Errorf("reminders %v, want %v", got, want)
	}
}

func TestReminders(t *testing.T) {
	w := newWorld(t)
	agree := func(days int) {
		_, err := w.agree(Choice{ValidUntil: w.now.Add(time.Duration(days) * Day)})
		w.must(err)
	}
	agree(40)
	w.remindAfter(9)
	w.remindAfter(1, 30)
	w.remindAfter(1)
	w.text(Stop)
	w.text(Start)
	w.remindAfter(1) // what a START puts back has had its first reminder
	w.remindAfter(13, 15)
	w.remindAfter(8, 7)
	w.remindAfter(1)

	agree(100) // a renewal starts again, and only the nearest of several is given
	w.remindAfter(60)
	w.remindAfter(35, 7)
	agree(31)
	w.revoke(acme, Marketing)
	w.remindAfter(20)
	agree(31)
	w.remindAfter(40)
	w.expect(acme, Marketing, BlockedExpired)
	for k := range w.store {
		if k[0] == reminderTag || k[0] == expiryTag {
			t.Errorf("the queue %c is not empty", k[0])
		}
	}
}

func TestStatistics(t *testing.T) {
	w := newWorld(t)
	first := w.now.Midnight()
	w.grant(acme, Marketing)
	w.grant(bank, OTP)
	w.now = w.now.Add(Day)
	w.text(Stop)
	w.text(Stop)
	second := Daily{w.now.Midnight(), acme, []Tally{
		{Kind{What: Stops, Language: "fa"}, 2}, {Kind{Revocations, Marketing, SourceStopMO, ""}, 1}, {Kind{Revocations, Transactional, SourceStopMO, ""}, 1},
	}}
	acmes, banks := Daily{first, acme, []Tally{{Kind{Grants, Marketing, "WEB_FORM", ""}, 1}}}, Daily{first, bank, []Tally{{Kind{Grants, OTP, "WEB_FORM", ""}, 1}}}
	for _, c := range []struct {
		tenant   TenantID
		from, to Time
		want     []Daily
	}{
		{acme, first.Add(-3 * Day), w.now, []Daily{acmes, second}},
		{TenantID{}, first, first, []Daily{acmes, banks}},
		{TenantID{}, w.now, w.now.Add(Day), []Daily{second}},
		{bank, w.now, w.now, nil},
	} {
		if got, err := w.begin().Statistics(c.tenant, c.from, c.to); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%v %v, want %v", got, err, c.want)
		}
	}
	var d Daily
	for i := range maxTallies + 50 {
		d.add(Kind{What: Grants, Source: fmt.Sprint("S", i)})
	}
	if last := d.Tallies[len(d.Tallies)-1]; len(d.Tallies) != maxTallies+1 || last.Source != OtherSource || last.Count != 50 {
		t.Errorf("%d counters, the last %v", len(d.Tallies), last)
	}
}

func TestAnExpiredOptInSentAgainChangesNothingAndUndoesNoErasure(t *testing.T) {
	w := newWorld(t)
	sent := Choice{Source: Source{CapturedAt: w.now}, ValidUntil: w.now.Add(Day)}
	_, err := w.agree(sent)
	w.must(err)
	w.now = w.now.Add(Day)
	_, err = w.do(func(tx *Tx) error { _, err := tx.ExpireDue(1); return err })
	w.must(err)
	if r, err := w.agree(sent); err != nil || r.Status != Expired {
		t.Errorf("sent again, it is %s: %v", r.Status, err)
	}
	w.erase()
	sent.Details = []byte(`{"labels":{"name":"Ahmad"}}`)
	if _, err := w.agree(sent); !errors.Is(err, ErrErasedEvidence) || w.subscriber().Number != 0 {
		t.Errorf("sent after an erasure: %v", err)
	}
	w.grant(acme, Marketing)
	w.expect(acme, Marketing, AllowedTenantRecord)
}
