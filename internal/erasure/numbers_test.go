package erasure

import (
	"encoding/base64"
	"slices"
	"testing"

	"github.com/ghasi/consentd/internal/msisdn"
)

const numberA msisdn.Number = 93701234567

func afghan(t testing.TB) *msisdn.Plan {
	plan, err := msisdn.NewPlan("AF")
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func TestANumberIsFoundInAnyWriting(t *testing.T) {
	plan := afghan(t)
	for message, want := range map[string]bool{
		`{"to":"+93701234567"}`:                   true,
		`{"msisdn":701234567}`:                    true,
		`{"msisdn":"(070) 123-4567"}`:             true,
		`{"msisdn":"0093 70 123 4567"}`:           true,
		"{\"msisdn\":\"\u200e۰۷۰ ۱۲۳ ۴۵۶۷\"}":     true,
		`{"msisdn":"\u06f070\u06f1234567"}`:       true,
		`{"moId":"gw-93701234567-17"}`:            true,
		`{"body":"ring 0701234567 0799999999."}`:  true,
		`{"parts":[{"from":"93701234567"}]}`:      true,
		`{"to":"+93701234568","body":"1234567"}`:  false,
		`{"to":"+92701234567","at":"2026-04-21"}`: false,
		`{"event":"` + base64.StdEncoding.EncodeToString([]byte(`{"msisdn":"070 123 4567","bo`)) + `"}`: true,
	} {
		if got := slices.Contains(numbersIn(plan, []byte(message)), numberA); got != want {
			t.Errorf("%s: %v", message, got)
		}
	}
}

func FuzzNothingAroundANumberHidesIt(f *testing.F) {
	plan := afghan(f)
	f.Add(`{"event":"e30=","msisdn":`, `}`)
	f.Add("\xff+ (", "\\")
	f.Fuzz(func(t *testing.T, before, after string) {
		if !slices.Contains(numbersIn(plan, []byte(before+`"+93701234567"`+after)), numberA) {
			t.Error("it is not found")
		}
	})
}
