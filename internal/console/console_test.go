package console

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/roster"
	"github.com/ghasi/consentd/pipeline"
	"github.com/ghasi/consentd/smpp"
)

// A message that is reworded would otherwise lose its remedy unnoticed.
func TestEachRemedyAnswersSomethingThatTheDaemonSays(t *testing.T) {
	var source strings.Builder
	err := filepath.WalkDir("../..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || strings.Contains(filepath.Dir(path), "console") {
			return err
		}
		text, err := os.ReadFile(path)
		source.Write(text)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range remedies {
		if !strings.Contains(source.String(), r.phrase) {
			t.Errorf("nothing says %q", r.phrase)
		}
	}
}

func TestWhatIsUrgentComesFirstAndIsSaidOnce(t *testing.T) {
	stale := []string{"ConsentDndStale: no sync"}
	all := diagnose([]roster.Replica{
		{Name: "a", Status: control.Status{Warnings: stale, MO: pipeline.Status{DeadLetters: 1, Waiting: 1200, LagSeconds: 9}}},
		{Name: "b", Status: control.Status{Warnings: stale, Problems: []string{"the chain is broken: entry 7 in this replica's store"}}},
		{Name: "c", Status: control.Status{Ledger: control.LedgerStatus{Hash: consent.Digest{1}}}},
		{Name: "d", Age: time.Hour, Status: control.Status{Problems: []string{"history"}}},
	}, errors.New("timeout"))
	want := []struct{ what, do, where string }{
		{"entry 7", "move `<data_dir>/badger` away", "b"}, {"another log", "--force", "c"}, {"60 min", "Start it", "d"},
		{"cannot be seen", "NATS", ""}, {"1,200 messages", "not in force yet", ""}, {"ConsentDndStale", "Resync", "a b"}, {"1 incoming message ", "replay", ""},
	}
	if len(all) != len(want) {
		t.Fatalf("%+v", all)
	}
	for i, f := range all {
		if w := want[i]; !strings.Contains(f.What, w.what) || !strings.Contains(f.Do, w.do) || strings.Join(f.Where, " ") != w.where || f.Urgent != (i < 5) {
			t.Errorf("finding %d is %+v", i, f)
		}
	}
}

func TestALinkIsShownAsItsLivingHolderSeesIt(t *testing.T) {
	with := func(name string, age time.Duration, one, two string) roster.Replica {
		return roster.Replica{Name: name, Age: age, Status: control.Status{Links: []smpp.Status{{Name: "one", State: one}, {Name: "two", State: two}}}}
	}
	got := links([]roster.Replica{with("a", 0, "standby", "standby"), with("b", 0, "binding", "standby"), with("dead", time.Hour, "bound", "bound")})
	if want := []heldLink{{smpp.Status{Name: "one", State: "binding"}, "b"}, {smpp.Status{Name: "two", State: "standby"}, ""}}; !slices.Equal(got, want) {
		t.Errorf("%+v", got)
	}
	if got := links([]roster.Replica{with("a", 0, "bound", "standby"), with("b", 0, "binding", "bound")}); got[0].Holder != "a" || got[1].Holder != "b" {
		t.Errorf("%+v", got)
	}
}

func TestWhatIsSealedServesOnePurposeForOneShift(t *testing.T) {
	sealer, _ := chacha20poly1305.NewX(make([]byte, chacha20poly1305.KeySize))
	c := &Console{sealer: sealer}
	fresh := c.seal(sealedToken, "a b", time.Now())
	if text, ok := c.unseal(sealedToken, fresh); !ok || text != "a b" {
		t.Errorf("got %q, %v", text, ok)
	}
	for _, bad := range []string{"", "x", fresh[:len(fresh)-4], c.seal(sealedNumber, "a b", time.Now()), c.seal(sealedToken, "a b", time.Now().Add(-longestSession))} {
		if _, ok := c.unseal(sealedToken, bad); ok {
			t.Errorf("%q is accepted", bad)
		}
	}
}

func TestEachReasonIsExplainedByItsOwnCause(t *testing.T) {
	now := time.Date(2026, 4, 21, 10, 0, 0, 0, time.FixedZone("Kabul", 16200))
	past, future := consent.At(now.Add(-time.Hour)), consent.At(now.Add(time.Hour))
	record := func(status consent.Status, source string, until consent.Time) consent.Record {
		return consent.Record{Standing: consent.Standing{Status: status, ValidUntil: until}, SourceType: source, CapturedAt: past}
	}
	for _, c := range []struct {
		reason consent.Reason
		record consent.Record
		want   string
	}{
		{consent.BlockedNationalDND, record(consent.OptIn, "WEB_FORM", 0), "regulator's"},
		{consent.BlockedOptOut, consent.Record{}, "stopped all messages on 21 Apr 2026, 09:00"},
		{consent.BlockedOptOut, record(consent.OptOut, consent.SourceStopMO, 0), "by SMS"},
		{consent.BlockedOptOut, record(consent.OptOut, "SUPPORT_API", 0), "START does not"},
		{consent.BlockedOptOut, record(consent.UnknownStatus, "", 0), "Upgrade"},
		{consent.BlockedExpired, record(consent.OptIn, "WEB_FORM", past), "ran out on 21 Apr 2026, 09:00"},
		{consent.BlockedExpired, record(consent.OptIn, "WEB_FORM", future), "notice"},
		{consent.AllowedTenantRecord, record(consent.OptIn, "WEB_FORM", future), "WEB_FORM. It lasts until 21 Apr 2026, 11:00"},
		{consent.BlockedNoRecord, record(consent.Cleared, "ERASURE", 0), "erasure"},
		{consent.ConsentUnknown, record(consent.OptIn, "WEB_FORM", 0), "no list yet"},
	} {
		if got := explain(c.reason, &consent.Subscriber{GlobalStopAt: past}, c.record, errors.New("no list yet"), now); !strings.Contains(got, c.want) {
			t.Errorf("%s: %q lacks %q", c.reason, got, c.want)
		}
	}
}
