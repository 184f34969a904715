package msisdn

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nyaruka/phonenumbers"
)

func plan(t testing.TB, region string) *Plan {
	t.Helper()
	p, err := NewPlan(region)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestEveryWritingIsOneSubscriber(t *testing.T) {
	p := plan(t, "AF")
	for _, text := range []string{
		"+93701234567", "0701234567", "701234567", "93701234567", "0093701234567", "+930701234567",
		"930701234567", "00930701234567", "+93 (0) 70 123-4567", "(070) 123.4567", "۰۷۰۱۲۳۴۵۶۷", "٠٧٠١٢٣٤٥٦٧",
		"\u200e+93\u00a070\u2011123\u20134567\u200f", "93701234567+", "'0701234567", `="0701234567"`,
		"9.3701234567E+10", "7,01234567e+08", "93701234567.0", "701234567,00", "93,701,234,567", "tel:+93701234567", "＋９３７０１２３４５６７",
	} {
		if n, err := p.Parse(text); err != nil || n.E164() != "+93701234567" {
			t.Errorf("Parse(%q) = %s, %v", text, n.E164(), err)
		}
	}
}

func TestRefusals(t *testing.T) {
	p := plan(t, "AF")
	for text, want := range map[string]error{
		"":                        errEmpty,
		"+":                       errEmpty,
		"ACME":                    errCharacter,
		"070123456":               errLength,
		"07012345678":             errLength,
		"70123456789":             errLength,
		"7012345678":              errLength,
		"+9370123456":             errLength,
		"+93+701234567":           errCharacter,
		"+999701234567":           errCountry,
		"9.37012E+10":             ErrRounded,
		"9.3701200000E+10":        ErrRounded,
		"9.370123457E+10":         ErrRounded,
		"9,37012e10":              ErrRounded,
		"0701234567 / 0799123456": errLength,
	} {
		if _, err := p.Parse(text); !errors.Is(err, want) {
			t.Errorf("Parse(%q): %v, want %v", text, err, want)
		}
	}
}

func TestE164IsStrict(t *testing.T) {
	p := plan(t, "AF")
	for text, want := range map[string]Number{
		"+93701234567": 93701234567, "+930701234567": 93701234567,
		"+93891234567":   93891234567, // a prefix that the metadata does not have
		"+4407911123456": 447911123456, "+390236618300": 390236618300, "+78001234567": 78001234567,
		"93701234567": 0, "+93 701234567": 0, "+093701234567": 0, "+۹۳۷۰۱۲۳۴۵۶۷": 0,
	} {
		if n, err := p.ParseE164([]byte(text)); n != want || (err == nil) != (want != 0) {
			t.Errorf("ParseE164(%q) = %s, %v", text, n.E164(), err)
		}
	}
}

func TestEveryRegionsExampleMobileIsKept(t *testing.T) {
	p := plan(t, "AF")
	for region := range phonenumbers.GetSupportedRegions() {
		example := phonenumbers.GetExampleNumberForType(region, phonenumbers.MOBILE)
		if example == nil {
			continue
		}
		text := phonenumbers.Format(example, phonenumbers.E164)
		if n, err := p.ParseE164([]byte(text)); err != nil || n.E164() != text {
			t.Errorf("%s: ParseE164(%q) = %s, %v", region, text, n.E164(), err)
		}
	}
}

func TestOtherRegion(t *testing.T) {
	if n, err := plan(t, "gb").Parse("07911 123456"); err != nil || n != 447911123456 {
		t.Errorf("got %s, %v", n.E164(), err)
	}
	if n, err := plan(t, "AF").Parse("923001234567"); err != nil || n != 923001234567 {
		t.Errorf("got %s, %v", n.E164(), err)
	}
	if _, err := NewPlan("Kabul"); err == nil {
		t.Error("an unknown region was accepted")
	}
}

func TestHashAndMask(t *testing.T) {
	n := Number(93701234567)
	sum := sha256.Sum256([]byte("+93701234567pepper"))
	if got := n.Hash("pepper").String(); got != hex.EncodeToString(sum[:])[:32] {
		t.Errorf("hash %s", got)
	}
	if got := fmt.Sprint(n); got != "+93701***" {
		t.Errorf("mask %s", got)
	}
	p, text, pepper := plan(t, "AF"), []byte("+930701234567"), strings.Repeat("p", MaxPepper)
	if allocs := testing.AllocsPerRun(100, func() { n, _ := p.ParseE164(text); n.Hash(pepper) }); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"0701234567", "+93 (0) 70 123-4567", "9.37E+10", "۰۷۰۱۲۳۴۵۶۷", "+788001234567"} {
		f.Add(seed)
	}
	p := plan(f, "AF")
	f.Fuzz(func(t *testing.T, text string) {
		n, err := p.Parse(text)
		if err != nil {
			return
		}
		if again, err := p.ParseE164([]byte(n.E164())); err != nil || again != n {
			t.Errorf("%q reads as %s, which reads as %s, %v", text, n.E164(), again.E164(), err)
		}
	})
}
