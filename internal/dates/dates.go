// Package dates reads dates as people and spreadsheets write them, in the
// Gregorian or the Solar Hijri calendar. It never guesses which of two numbers
// is the day: a Survey of the whole file decides that, or the user does.
package dates

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// maxText is well above the longest spelling, with weekday and zone, in Dari.
const maxText = 120

var (
	// ErrAmbiguous is the error for a date such as 03/04/2026 under the order Unknown.
	ErrAmbiguous = errors.New("day and month cannot be told apart")

	errUnreadable = errors.New("not a date; write it like 2026-04-21 or 2026-04-21 14:30")
	errNoSuchDay  = errors.New("there is no such day in the calendar")
	errNoSuchTime = errors.New("there is no such time of day")
)

// Kabul returns the default zone, which has had one offset since 1945.
func Kabul() *time.Location { return time.FixedZone("Asia/Kabul", (4*60+30)*60) }

// Order says how to read a date of three numbers that does not begin with a four-digit year.
type Order string

// The orders.
const (
	Unknown    Order = ""
	DayFirst   Order = "dmy"
	MonthFirst Order = "mdy"
	YearFirst  Order = "ymd"
)

// ParseOrder reads an order's name. The empty name is Unknown.
func ParseOrder(name string) (Order, error) {
	switch order := Order(strings.ToLower(name)); order {
	case Unknown, DayFirst, MonthFirst, YearFirst:
		return order, nil
	}
	return Unknown, errors.New("the date order must be dmy, mdy or ymd")
}

// Parse reads a date with an optional time of day. Without an offset it is in
// zone, and without a time it is the start of that day. An error never repeats
// text, which in a shifted column may be a phone number.
func Parse(text string, order Order, zone *time.Location) (time.Time, error) {
	if t, err := time.Parse(time.RFC3339, text); err == nil && t.Year() >= firstGregorianYear {
		return t, nil
	}
	w, err := read(text, zone)
	if err != nil {
		return time.Time{}, err
	}
	return w.resolve(order)
}

// written is a date whose day and month may yet change places.
type written struct {
	year, month, day int
	// open is set where the text was three numbers, here taken as day, month and year.
	open      bool
	shortYear bool
	solar     bool // the month was named, and is a Solar Hijri one
	named     bool
	clock     time.Duration
	zone      *time.Location
}

func (w written) resolve(order Order) (time.Time, error) {
	if w.open {
		switch {
		case order == YearFirst && w.shortYear:
			w.year, w.day = w.day, w.year
		case order == MonthFirst, order != DayFirst && w.month > 12:
			w.day, w.month = w.month, w.day
		case order != DayFirst && w.day <= 12 && w.day != w.month:
			return time.Time{}, ErrAmbiguous
		}
	}
	if w.shortYear {
		w.year = fullYear(w.year, w.solar)
	}
	solar := w.year >= firstSolarYear && w.year <= lastSolarYear
	if w.named && solar != w.solar {
		return time.Time{}, errors.New("the month and the year are of different calendars")
	}
	day, ok := gregorian(w.year, w.month, w.day)
	if solar {
		day, ok = solarHijri(w.year, w.month, w.day)
	}
	if !ok {
		return time.Time{}, errNoSuchDay
	}
	t := day.Add(w.clock)
	return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), w.zone), nil
}

func read(text string, zone *time.Location) (written, error) {
	if len(text) > maxText {
		return written{}, errUnreadable
	}
	text = strings.Trim(strings.Map(fold, text), " '")
	if text == "" {
		return written{}, errors.New("the date is empty")
	}
	if m := compact.FindStringSubmatch(text); m != nil {
		text = m[1] + "-" + m[2] + "-" + m[3]
		if m[4] != "" {
			text += " " + m[4] + ":" + m[5] + ":" + m[6] + m[7]
		}
	} else if m := count.FindStringSubmatch(text); m != nil {
		return readCount(m[1], m[2], zone)
	}
	w := written{zone: zone}
	text, err := w.cutClock(text)
	if err != nil {
		return w, err
	}
	return w, w.readDay(text)
}

// fold gives Latin digits, lower case and one spelling of each Persian letter, without invisible marks.
func fold(r rune) rune {
	switch {
	case r < unicode.MaxASCII && r >= ' ':
	case r >= '۰' && r <= '۹':
		return '0' + r - '۰'
	case r >= '٠' && r <= '٩':
		return '0' + r - '٠'
	case unicode.IsSpace(r), r == '،':
		return ' '
	case unicode.In(r, unicode.Cf, unicode.Mn), r == 'ـ':
		return -1
	case unicode.Is(unicode.Pd, r), r == '−':
		return '-'
	case r == '٫':
		return '.'
	case strings.ContainsRune("يىېۍ", r):
		return 'ی'
	case r == 'ك':
		return 'ک'
	case r == 'ګ':
		return 'گ'
	case r == 'آ', r == 'أ', r == 'إ':
		return 'ا'
	}
	return unicode.ToLower(r)
}

var (
	compact = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)(\d\d)(z|[+-][\d:]+)?)?$`)
	count   = regexp.MustCompile(`^(\d+)(?:[.,](\d+))?$`)
	clock   = regexp.MustCompile(`^(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?` +
		` *([ap]\.?m\b\.?|[قب]\.? ?ظ\.?|غ\.[مو]\.?|[صم](?: |$))?` +
		` *(z\b|utc|gmt|aft)?(?: *([+-])(\d\d?):?(\d\d)?\b)?(?: *(?:utc|aft|[+-]\d{4}$|\(.*\)$))?`)
)

// readCount reads a spreadsheet's count of days, or Unix seconds or milliseconds.
func readCount(whole, fraction string, zone *time.Location) (written, error) {
	var t time.Time
	switch n := number(whole); {
	case len(whole) == 5:
		part, _ := strconv.ParseFloat("0."+fraction, 64)
		t = time.Date(1899, 12, 30+n, 0, 0, 0, 0, time.UTC).Add(time.Duration(part * float64(24*time.Hour)).Round(time.Second))
	case len(whole) == 10 && whole[0] == '1':
		t, zone = time.Unix(int64(n), 0).UTC(), time.UTC
	case len(whole) == 13 && whole[0] == '1':
		t, zone = time.UnixMilli(int64(n)).UTC(), time.UTC
	default:
		return written{}, errUnreadable
	}
	return written{year: t.Year(), month: int(t.Month()), day: t.Day(), clock: t.Sub(t.Truncate(24 * time.Hour)), zone: zone}, nil
}

// cutClock takes the time of day and the offset out of text.
func (w *written) cutClock(text string) (string, error) {
	colon := strings.IndexByte(text, ':')
	if colon < 0 {
		return text, nil
	}
	before := strings.TrimRight(text[:colon], "0123456789")
	m := clock.FindStringSubmatch(text[len(before):])
	if m == nil {
		return "", errUnreadable
	}
	hour, minute, second, half := number(m[1]), number(m[2]), number(m[3]), strings.TrimSpace(m[5])
	offsetHours, offsetMinutes := number(m[8]), number(m[9])
	if hour > 23 || minute > 59 || second > 59 || half != "" && hour > 12 || offsetHours > 14 || offsetMinutes > 59 {
		return "", errNoSuchTime
	}
	if half != "" {
		hour %= 12
		if half[0] == 'p' || half == "م" || strings.ContainsAny(half, "بو") {
			hour += 12
		}
	}
	w.clock = time.Duration((hour*60+minute)*60+second) * time.Second
	if m[4] != "" {
		w.clock += time.Duration(number((m[4] + "00000000")[:9]))
	}
	switch offset := (offsetHours*60 + offsetMinutes) * 60; {
	case m[7] == "+":
		w.zone = time.FixedZone("", offset)
	case m[7] == "-":
		w.zone = time.FixedZone("", -offset)
	case m[6] == "aft":
		w.zone = Kabul()
	case m[6] != "":
		w.zone = time.UTC
	}
	return before + " " + text[len(before)+len(m[0]):], nil
}

func (w *written) readDay(text string) error {
	numbers := strings.FieldsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r >= '0' && r <= '9' || strings.ContainsRune(" /-.,\\'", r) }) {
		month, solar := monthNamed(word)
		switch {
		case month != 0 && !w.named:
			w.month, w.solar, w.named = month, solar, true
		case !isFiller(word):
			return errUnreadable
		}
	}
	var year, month, day string
	switch {
	case w.named && len(numbers) == 2 && len(numbers[0]) == 4:
		year, day = numbers[0], numbers[1]
	case w.named && len(numbers) == 2:
		day, year = numbers[0], numbers[1]
	case w.named || len(numbers) != 3:
		return errUnreadable
	case len(numbers[0]) == 4:
		year, month, day = numbers[0], numbers[1], numbers[2]
	default:
		day, month, year, w.open = numbers[0], numbers[1], numbers[2], true
	}
	if len(day) > 2 || len(month) > 2 || len(year) != 2 && len(year) != 4 {
		return errUnreadable
	}
	w.year, w.day, w.shortYear = number(year), number(day), len(year) == 2
	if !w.named {
		w.month = number(month)
	}
	return nil
}

// number reads digits that a pattern has matched; none at all is zero.
func number(digits string) int {
	if digits == "" {
		return 0
	}
	n, _ := strconv.Atoi(digits)
	return n
}
