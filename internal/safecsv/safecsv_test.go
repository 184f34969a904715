package safecsv_test

import (
	"bytes"
	"encoding/csv"
	"testing"

	"github.com/ghasi/consentd/internal/safecsv"
)

func TestFormulasBecomeText(t *testing.T) {
	for cell, want := range map[string]string{
		"":               "",
		"+93701234567":   "+93701234567",
		"فورم, \"۱\"":    "فورم, \"۱\"",
		"form-7; page=2": "form-7; page=2",
		"=1+1":           "'=1+1",
		"+1+1":           "'+1+1",
		"-2.5":           "-2.5",
		"-2+A1":          "'-2+A1",
		"@SUM(A1)":       "'@SUM(A1)",
		"  =1":           "'  =1",
		"＝1":             "'＝1",
		"\t=1":           "\t'=1",
		"a;=1\n-A1":      "a;'=1\n'-A1",
	} {
		var out bytes.Buffer
		w := safecsv.NewWriter(&out)
		if err := w.Write("first", cell); err != nil || w.Flush() != nil {
			t.Fatal(err)
		}
		if row, err := csv.NewReader(&out).Read(); err != nil || row[1] != want {
			t.Errorf("%q: got %q, %v; want %q", cell, row, err, want)
		}
	}
}
