package dates

import (
	"fmt"
	"strings"
	"time"
)

// A Survey looks at every date of a file to learn whether the day or the month comes first.
type Survey struct {
	// The first row of each kind, or zero.
	dayFirst, monthFirst, ambiguous int
	example                         written
}

// Add notes the date in a row. Rows count from 1.
func (s *Survey) Add(row int, text string) {
	if len(text) > 4 && text[4] == '-' && strings.Trim(text[:4], "0123456789") == "" {
		return
	}
	w, err := read(text, time.UTC)
	if err != nil || !w.open {
		return
	}
	_, dayErr := w.resolve(DayFirst)
	_, monthErr := w.resolve(MonthFirst)
	switch {
	case dayErr == nil && monthErr != nil && s.dayFirst == 0:
		s.dayFirst = row
	case dayErr != nil && monthErr == nil && s.monthFirst == 0:
		s.monthFirst = row
	case dayErr == nil && monthErr == nil && w.day != w.month && s.ambiguous == 0:
		s.ambiguous, s.example = row, w
	}
}

// Order returns the order under which to Parse the file's dates. Its error wraps ErrAmbiguous.
func (s *Survey) Order() (Order, error) {
	switch {
	case s.ambiguous == 0:
		return Unknown, nil
	case s.dayFirst != 0 && s.monthFirst != 0:
		return Unknown, fmt.Errorf("%w in row %d, because row %d has the day first and row %d the month", ErrAmbiguous, s.ambiguous, s.dayFirst, s.monthFirst)
	case s.dayFirst != 0:
		return DayFirst, nil
	case s.monthFirst != 0:
		return MonthFirst, nil
	}
	one, _ := s.example.resolve(DayFirst)
	other, _ := s.example.resolve(MonthFirst)
	const layout = "2 January 2006"
	return Unknown, fmt.Errorf("%w in this file: row %d could be %s or %s", ErrAmbiguous, s.ambiguous, one.Format(layout), other.Format(layout))
}
