package dates

import (
	"slices"
	"strings"
	"time"
)

// The year alone says which calendar a date is in.
const (
	firstSolarYear, lastSolarYear = 1300, 1499
	firstGregorianYear            = 1900
)

// fullYear puts a two-digit year in the hundred years around the present.
func fullYear(year int, solar bool) int {
	century := 2000
	if solar {
		century = 1400
	}
	if year >= 70 {
		century -= 100
	}
	return century + year
}

func gregorian(year, month, day int) (time.Time, bool) {
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	return t, year >= firstGregorianYear && int(t.Month()) == month && t.Day() == day
}

// solarHijri uses the cycle of 8 leap years in 33. Six months of 31 days come
// first, then five of 30, and the last has the rest.
func solarHijri(year, month, day int) (time.Time, bool) {
	daysBefore := func(year, month int) int {
		return 365*year + (8*year+21)/33 + 30*(month-1) + min(month-1, 6)
	}
	start := daysBefore(year, month)
	end := min(daysBefore(year, month+1), daysBefore(year+1, 1))
	// 1 Hamal 1400 was 21 March 2021.
	t := time.Date(2021, 3, 21+start-daysBefore(1400, 1)+day-1, 0, 0, 0, 0, time.UTC)
	return t, month >= 1 && month <= 12 && day >= 1 && day <= end-start
}

// Solar returns the Solar Hijri date of a time's own day.
func Solar(t time.Time) (year, month, day int) {
	const yearsBehind = 621
	midnight, _ := gregorian(t.Year(), int(t.Month()), t.Day())
	for year = t.Year() - yearsBehind; ; year-- {
		for month = 12; month >= 1; month-- {
			if first, _ := solarHijri(year, month, 1); !first.After(midnight) {
				return year, month, 1 + int(midnight.Sub(first).Hours())/24
			}
		}
	}
}

// Names are spelled as fold leaves them: English, then Dari, Pashto, Iranian and Arabic forms.
var gregorianMonths = [12][]string{
	{"january", "jan", "جنوری", "ژانویه", "ینایر"},
	{"february", "feb", "فبروری", "فوریه", "فبرایر"},
	{"march", "mar", "مارچ", "مارس"},
	{"april", "apr", "اپریل", "اوریل", "ابریل"},
	{"may", "می", "مه", "مایو"},
	{"june", "jun", "جون", "ژوئن", "یونیو"},
	{"july", "jul", "جولای", "ژوئیه", "یولیو"},
	{"august", "aug", "اگست", "اوت", "اغسطس"},
	{"september", "sep", "sept", "سپتمبر", "سپتامبر", "سبتمبر"},
	{"october", "oct", "اکتوبر", "اکتبر"},
	{"november", "nov", "نومبر", "نوامبر", "نوفمبر"},
	{"december", "dec", "دسمبر", "دسامبر", "دیسمبر"},
}

var solarMonths = [12][]string{
	{"hamal", "حمل", "وری", "فروردین"},
	{"sawr", "saur", "ثور", "غویی", "غوایی", "اردیبهشت"},
	{"jawza", "جوزا", "غبرگولی", "خرداد"},
	{"saratan", "سرطان", "چنگاښ", "تیر"},
	{"asad", "اسد", "زمری", "مرداد"},
	{"sunbula", "sonbola", "سنبله", "وږی", "شهریور"},
	{"mizan", "میزان", "تله", "مهر"},
	{"aqrab", "عقرب", "لړم", "ابان"},
	{"qaws", "qaus", "قوس", "لیندی", "اذر"},
	{"jadi", "jaddi", "جدی", "مرغومی", "دی"},
	{"dalw", "dalwa", "دلو", "سلواغه", "بهمن"},
	{"hut", "hoot", "حوت", "کب", "اسفند"},
}

// monthNamed returns zero for a word that is no month.
func monthNamed(word string) (month int, solar bool) {
	for i := range 12 {
		if solar := slices.Contains(solarMonths[i], word); solar || slices.Contains(gregorianMonths[i], word) {
			return i + 1, solar
		}
	}
	return 0, false
}

// isFiller knows the words that add nothing to a date: weekdays, ordinals and the like.
func isFiller(word string) bool {
	switch word {
	case "t", "at", "of", "st", "nd", "rd", "th", "ساعت", "د", "ه", "ش", "هش", "یک", "دو", "سه", "چهار", "پنج", "جمعه":
		return true
	}
	for day := range time.Weekday(7) {
		if len(word) >= 3 && strings.HasPrefix(strings.ToLower(day.String()), word) {
			return true
		}
	}
	return strings.HasSuffix(word, "شنبه")
}
