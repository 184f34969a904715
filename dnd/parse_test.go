package dnd

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/msisdn"
)

func parse(t *testing.T, list []byte) (numbers []string, tally Tally, err error) {
	tally, err = Parse(t.Context(), bytes.NewReader(list), afghanPlan(t), func(n msisdn.Number) {
		if !slices.Contains(numbers, n.E164()) {
			numbers = append(numbers, n.E164())
		}
	}, func(BadRow) {})
	return numbers, tally, errors.Join(err, tally.Check())
}

func TestSampleLists(t *testing.T) {
	const dir = "../../shared/data/dnd"
	expected, err := os.ReadFile(filepath.Join(dir, "expected.txt"))
	if err != nil {
		t.Skip("the sample lists are absent")
	}
	files, err := filepath.Glob(filepath.Join(dir, "*.csv"))
	must(t, err)
	for _, file := range files {
		list, err := os.ReadFile(file)
		must(t, err)
		numbers, _, err := parse(t, list)
		if strings.HasPrefix(filepath.Base(file), "refused") {
			if len(numbers) > 0 || err == nil || !strings.Contains(err.Error(), "rounded") {
				t.Errorf("%s: got %q, %v", file, numbers, err)
			}
		} else if err != nil || !slices.Equal(numbers, strings.Fields(string(expected))) {
			t.Errorf("%s: got %q, %v", file, numbers, err)
		}
	}
}

func TestOnlyTheNumberMatters(t *testing.T) {
	numbers, tally, err := parse(t, []byte("Category;Mobile No.;Registered\n?;070 555 0101;soon\n;۰۷۹۵۵۵۰۱۰۲\n\"ALL;+93 0 78 555 0103;31/31/31\n"))
	if got := strings.Join(numbers, " "); err != nil || got != "+93705550101 +93795550102 +93785550103" || tally.BadRows != 0 {
		t.Errorf("got %s, %+v, %v", got, tally, err)
	}
}

func TestFivePercentOfRowsMayBeBad(t *testing.T) {
	const rounded = "9.37012E+10,,\n"
	numbers, tally, err := parse(t, append(dndtest.List(0, 19), rounded...))
	if err != nil || len(numbers) != 19 || !slices.Equal(tally.FirstBadRows, []BadRow{{21, msisdn.ErrRounded.Error()}}) {
		t.Errorf("1 of 20: %d numbers, %+v, %v", len(numbers), tally, err)
	}
	_, _, err = parse(t, append(dndtest.List(0, 56), "n/a,,\n"+rounded+rounded...))
	if want := "3 of 59 rows have no usable number, more than 5%; in 2 of them, first in row 59, a spreadsheet has rounded"; err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("3 of 59: %v", err)
	}
}

func TestAnInterruptionIsNotARefusal(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Parse(ctx, bytes.NewReader(dndtest.List(0, 10)), afghanPlan(t), func(msisdn.Number) { cancel() }, func(BadRow) {})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
