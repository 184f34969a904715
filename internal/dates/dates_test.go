package dates_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ghasi/consentd/internal/dates"
)

func TestSpellings(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2026-04-21T00:00:00+04:30": {
			"2026-04-21", " 2026/4/21 ", "2026.04.21", "20260421", "21/04/2026", "4/21/2026", "21.04.26", "21-Apr-26", "21APR2026",
			"21 April 2026", "April 21st, 2026", "Tuesday, April 21, 2026", "2026-Apr-21", "46133", "'2026-04-21", "2026–04–21",
			"۲۰۲۶-۰۴-۲۱", "\u200f٢١\u200f/٠٤\u200f/٢٠٢٦", "۲۱ اپریل ۲۰۲۶", "4/21/2026 12:00 AM",
			"1405/02/01", "۱۴۰۵/۲/۱", "14050201", "۱ ثور ۱۴۰۵", "سه\u200cشنبه ۱ ثور ۱۴۰۵ هـ.ش", "1 غويی 1405", "1 Sawr 1405", "۱ اردیبهشت ۱۴۰۵",
		},
		"2026-04-21T14:30:00+04:30": {
			"2026-04-21T10:00:00Z", "2026-04-21t10:00:00.000z", "2026-04-21 14:30", "2026-04-21T14:30:00", "2026-04-21 10:00:00+00",
			"2026-04-21 14:30:00 +0430", "2026-04-21 05:00:00-05:00", "2026-04-21 10:00:00 UTC", "2026-04-21 14:30 AFT", "20260421T100000Z",
			"20260421143000", "4/21/26 2:30 PM", "4/21/2026 2:30:00\u202fp.m.", "Tue, 21 Apr 2026 10:00:00 GMT", "Tue Apr 21 14:30:00 2026",
			"Tue Apr 21 2026 14:30:00 GMT+0430 (Afghanistan Time)", "2026-04-21 10:00:00 +0000 UTC", "April 21, 2026 at 2:30pm",
			"46133.6041666667", "46133,6041666667", "1776765600", "1776765600000", "۱۴۰۵/۰۲/۰۱ ۲:۳۰ ب.ظ", "1405-02-01T10:00:00Z", "14:30 21/04/2026",
		},
		"2025-03-20T00:00:00+04:30":   {"1403/12/30"},
		"2026-05-05T00:00:00+04:30":   {"05/05/2026"},
		"2026-04-21T10:00:00.25Z":     {"2026-04-21 10:00:00,25Z"},
		"2026-04-21T12:05:00.0+04:30": {"21/4/2026 12:05 pm"},
	} {
		instant, err := time.Parse(time.RFC3339, want)
		if err != nil {
			t.Fatal(err)
		}
		for _, text := range spellings {
			if got, err := dates.Parse(text, dates.Unknown, dates.Kabul()); err != nil || !got.Equal(instant) {
				t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	for want, texts := range map[string][]string{
		"empty":               {"", "  "},
		"not a date":          {"yesterday", "2026", "April 2026", "0701234567", "93701234567", "2026-04-21 10:00 EST", "1/2/3/4", "########", "4.6133E+04", strings.Repeat("1", 500)},
		"no such day":         {"2026-02-29", "31/04/2026", "13/13/2026", "0000-00-00", "1404/12/30", "1404/07/31", "0001-01-01T00:00:00Z"},
		"no such time":        {"2026-04-21 25:00", "2026-04-21 13:00 PM", "2026-04-21 10:00 +99:00"},
		"different calendars": {"1 April 1405", "1 حمل 2026"},
		"told apart":          {"03/04/2026", "3.4.26 10:00"},
	} {
		for _, text := range texts {
			if got, err := dates.Parse(text, dates.Unknown, dates.Kabul()); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, %v; want %q", text, got, err, want)
			}
		}
	}
}

func TestAGivenOrderIsObeyed(t *testing.T) {
	for order, want := range map[dates.Order]string{dates.DayFirst: "2005-04-03", dates.MonthFirst: "2005-03-04", dates.YearFirst: "2003-04-05"} {
		if got, err := dates.Parse("03/04/05", order, time.UTC); err != nil || got.Format(time.DateOnly) != want {
			t.Errorf("%s: got %v, %v", order, got, err)
		}
	}
	if got, err := dates.Parse("04/21/2026", dates.DayFirst, time.UTC); err == nil {
		t.Errorf("month 21 was read as %v", got)
	}
}

func TestSurvey(t *testing.T) {
	for _, c := range []struct {
		column string
		order  dates.Order
		err    string
	}{
		{"03/04/2026 21/04/2026", dates.DayFirst, ""},
		{"03/04/2026 junk 04/21/2026 31/02/2026", dates.MonthFirst, ""},
		{"1-12-2026 1-13-2026", dates.MonthFirst, ""},
		{"2026-04-03 05/05/2026", dates.Unknown, ""},
		{"21/04/2026 04/21/2026", dates.Unknown, ""},
		{"2026-04-21 03/04/2026", dates.Unknown, "row 2 could be 3 April 2026 or 4 March 2026"},
		{"21/04/2026 04/21/2026 03/04/2026", dates.Unknown, "row 1 has the day first and row 2 the month"},
	} {
		var s dates.Survey
		for i, text := range strings.Fields(c.column) {
			s.Add(i+1, text)
		}
		order, err := s.Order()
		if order != c.order || errors.Is(err, dates.ErrAmbiguous) != (c.err != "") || !strings.Contains(fmt.Sprint(err), c.err) {
			t.Errorf("%s: got %q, %v", c.column, order, err)
		}
	}
}

func TestSolarHijriDaysFollowOneAnother(t *testing.T) {
	want := time.Date(2001, 3, 21, 0, 0, 0, 0, time.UTC)
	for year := 1380; year < 1420; year++ {
		for i := range 12 * 31 {
			got, err := dates.Parse(fmt.Sprintf("%d/%d/%d", year, i/31+1, i%31+1), dates.Unknown, time.UTC)
			if err != nil {
				continue
			}
			if !got.Equal(want) {
				t.Fatalf("%d/%d/%d is %v, want %v", year, i/31+1, i%31+1, got, want)
			}
			want = want.AddDate(0, 0, 1)
		}
	}
	if got := want.Format(time.DateOnly); got != "2041-03-20" {
		t.Errorf("1420 begins on %s", got)
	}
}

func TestFormattedTimesReadBack(t *testing.T) {
	layouts := map[string]dates.Order{
		time.DateTime: dates.Unknown, time.RFC1123Z: dates.Unknown, time.ANSIC: dates.Unknown, time.RubyDate: dates.Unknown,
		"2/1/2006 15:04:05": dates.DayFirst, "1/2/06 3:04:05 PM": dates.MonthFirst, "06.01.02 15:04:05": dates.YearFirst,
	}
	rapid.Check(t, func(t *rapid.T) {
		want := time.Unix(rapid.Int64Range(1e9, 3e9).Draw(t, "seconds"), 0).In(dates.Kabul())
		for layout, order := range layouts {
			if got, err := dates.Parse(want.Format(layout), order, dates.Kabul()); err != nil || !got.Equal(want) {
				t.Fatalf("%q: got %v, %v", want.Format(layout), got, err)
			}
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"2026-04-21T10:00:00Z", "4/21/26 2:30 PM", "۱ ثور ۱۴۰۵", "46133.5", "20260421T100000+0430"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var s dates.Survey
		s.Add(1, text)
		order, surveyErr := s.Order()
		got, err := dates.Parse(text, order, dates.Kabul())
		if err == nil && (surveyErr != nil || got.Year() < 1899) {
			t.Errorf("%q was read as %v (survey: %v)", text, got, surveyErr)
		}
	})
}
