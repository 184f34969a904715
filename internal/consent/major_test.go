package consent

import (
	"errors"
	"strings"
	"testing"
	"time"
)

// publish adds a version of Acme's marketing notice, and returns what names its English text.
func (w *world) publish(version string) *NoticeRef {
	w.t.Helper()
	var n Notice
	_, err := w.do(func(tx *Tx) (err error) {
		n, _, err = tx.Publish(Author{}, acme, Marketing, version, map[string]string{"en": "Offers " + version, "fa": "پیشنهاد " + version})
		return err
	})
	w.must(err)
	ref, _ := n.In("en")
	return &ref
}

func (w *world) agree(c Choice) (Record, error) {
	c.Tenant, c.Scope = acme, Marketing
	return w.choose((*Tx).Grant, c)
}

func TestOnlyALaterMajorOutdates(t *testing.T) {
	w := newWorld(t)
	first := w.grant(acme, Marketing)
	w.grant(acme, OTP)
	w.grant(bank, Marketing)
	w.publish("3.0")
	old := w.publish("3.1")
	w.expect(acme, Marketing, AllowedTenantRecord)
	if again := w.grant(acme, Marketing); again.ID != first.ID {
		t.Error("an equal opt-in replaced a current one")
	}
	before := w.now
	current := w.publish("4.0")
	w.expect(acme, Marketing, BlockedExpired)
	w.expect(acme, OTP, AllowedTenantRecord)
	w.expect(bank, Marketing, AllowedTenantRecord)

	if _, err := w.agree(Choice{Notice: old}); !errors.Is(err, ErrNoticeOutdated) {
		t.Errorf("an opt-in to 3.1: %v", err)
	}
	if r, err := w.agree(Choice{Source: Source{CapturedAt: before}}); err != nil || r.ID != first.ID {
		t.Errorf("evidence from before 4.0: %v %v", r, err)
	}
	second, err := w.agree(Choice{Notice: current})
	w.must(err)
	w.expect(acme, Marketing, AllowedTenantRecord)
	if r, err := w.agree(Choice{Source: Source{CapturedAt: before}, ValidUntil: w.now.Add(time.Hour)}); err != nil || r.ID != second.ID {
		t.Errorf("an outdated opt-in replaced a current one: %v", err)
	}
	if r, err := w.agree(Choice{Notice: w.publish("4.1")}); err != nil || r.ID == second.ID || r.Notice.Version != "4.1" {
		t.Errorf("an opt-in to other words: %v %v", r, err)
	}
	w.publish("5.0")
	w.grant(acme, Marketing)
	w.expect(acme, Marketing, AllowedTenantRecord)
}

func TestStartPutsBackTheNotice(t *testing.T) {
	w := newWorld(t)
	w.publish("1.0")
	ref := w.publish("2.0")
	_, err := w.agree(Choice{Notice: ref})
	w.must(err)
	w.text(Stop)
	w.text(Start)
	w.expect(acme, Marketing, AllowedTenantRecord)
	w.text(Stop)
	w.publish("3.0")
	w.expect(acme, Marketing, BlockedOptOut)
	w.text(Start)
	w.expect(acme, Marketing, BlockedExpired)
	if got := w.subscriber().Slot(acme, Marketing).Record.Notice; got == nil || *got != *ref {
		t.Errorf("the notice put back is %v", got)
	}
}

func TestVersions(t *testing.T) {
	for text, valid := range map[string]bool{"0.0": true, "4095.9999": true, "4096.0": false, "1.10000": false, "01.0": false, "1": false, "1.0.0": false, "+1.0": false, "": false} {
		if (CheckVersion(text) == nil) != valid {
			t.Errorf("%q", text)
		}
	}
	w := newWorld(t)
	w.publish("1.9")
	w.publish("1.10")
	w.publish("1.9") // the same again is no change
	_, err := w.do(func(tx *Tx) error {
		_, _, err := tx.Publish(Author{}, acme, Marketing, "1.2", map[string]string{"en": "Older"})
		return err
	})
	if !errors.Is(err, ErrNoticeOrder) {
		t.Errorf("a lower version: %v", err)
	}
	n, found, err := w.begin().CurrentNotice(acme, Marketing)
	w.must(err)
	for asked, want := range map[string]string{"fa": "fa", "fa-af": "fa", "ps": "en", "": "en"} {
		if ref, text := n.In(asked); !found || ref.Version != "1.10" || ref.Language != want || text != n.Texts[want] {
			t.Errorf("in %q: %v", asked, ref)
		}
	}
}

func TestAReaderGetsTheirLanguageFromAnyRegion(t *testing.T) {
	n := Notice{Texts: map[string]string{"ar": "", "en-gb": "", "fa-af": "", "ps": "", "ps-pk": ""}}
	for asked, want := range map[string]string{"fa": "fa-af", "fa-ir": "fa-af", "ps-af": "ps", "ps-pk": "ps-pk", "uz": "en-gb", "uz fa": "fa-af", "": "en-gb"} {
		if ref, _ := n.In(strings.Split(asked, " ")...); ref.Language != want {
			t.Errorf("%q: %s, want %s", asked, ref.Language, want)
		}
	}
}
