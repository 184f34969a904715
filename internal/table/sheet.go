package table

import (
	"encoding/xml"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// maxColumns bounds the columns that hold a value, so that one far cell in each
// row cannot make a small sheet slow.
const maxColumns = 1024

// sheet streams the rows of one worksheet.
type sheet struct {
	book    *workbook
	part    *part
	current row
}

func (s *sheet) format() string { return ".xlsx workbook" }

func (s *sheet) next() (row, error) {
	err := s.readRow()
	if err != nil && err != io.EOF { //nolint:errorlint // as in Reader.Err
		err = unreadable(err)
	}
	return s.current, err
}

func (s *sheet) readRow() error {
	s.current.cells = s.current.cells[:0]
	column, size := -1, 0
	for {
		token, err := s.part.token()
		if err != nil {
			return err
		}
		if end, ok := token.(xml.EndElement); ok && end.Name.Local == "row" {
			return nil
		}
		start, _ := token.(xml.StartElement)
		switch start.Name.Local {
		case "row":
			s.current.number = max(s.current.number+1, integer(attribute(start, "r")))
		case "c":
			column = max(column+1, columnOf(attribute(start, "r")))
			value, err := s.value(start)
			if err != nil {
				return err
			}
			if size += len(value); size > maxRowBytes {
				return errLongRow(s.current.number)
			}
			if value = trim(value); value == "" {
				continue
			}
			if err := within(column+1, maxColumns, "columns"); err != nil {
				return err
			}
			for len(s.current.cells) < column {
				s.current.cells = append(s.current.cells, "")
			}
			s.current.cells = append(s.current.cells, value)
		}
	}
}

func (s *sheet) value(cell xml.StartElement) (string, error) {
	raw, err := s.part.text()
	if err != nil || raw == "" {
		return "", err
	}
	switch attribute(cell, "t") {
	case "s":
		return s.book.sharedString(integer(raw))
	case "b":
		return strings.ToUpper(strconv.FormatBool(raw == "1")), nil
	case "", "n":
		style := plain
		if i := max(integer(attribute(cell, "s")), 0); i < len(s.book.styles) {
			style = s.book.styles[i]
		}
		return style.show(raw, s.book.from1904), nil
	}
	return unescape(raw), nil
}

// integer returns -1 for anything but a small whole number.
func integer(s string) int {
	if s == "" {
		return -1
	}
	n, err := strconv.ParseInt(strings.TrimSpace(s), 10, 32)
	if err != nil {
		return -1
	}
	return int(n)
}

// columnOf returns 27 for AB12, and -1 if there are no letters.
func columnOf(reference string) int {
	n := 0
	for i := 0; i < len(reference) && n <= maxColumns && 'A' <= reference[i] && reference[i] <= 'Z'; i++ {
		n = n*26 + int(reference[i]-'A') + 1
	}
	return n - 1
}

// escaped is how a workbook writes a character that XML cannot hold.
var escaped = regexp.MustCompile(`_x[[:xdigit:]]{4}_`)

func unescape(s string) string {
	if !strings.Contains(s, "_x") {
		return s
	}
	return escaped.ReplaceAllStringFunc(s, func(m string) string {
		code, _ := strconv.ParseUint(m[2:6], 16, 16)
		return string(rune(code))
	})
}

// numberStyle is what a cell's format says of the number in it.
type numberStyle byte

const (
	plain numberStyle = iota
	date
	scientific
)

// builtinStyle knows the format ids of ECMA-376 part 1, section 18.8.30.
func builtinStyle(id int) numberStyle {
	switch {
	case id == 11 || id == 48:
		return scientific
	case 14 <= id && id <= 22, 27 <= id && id <= 36, 45 <= id && id <= 47, 50 <= id && id <= 58:
		return date
	}
	return plain
}

// literal matches the parts of a format code that are not placeholders.
var literal = regexp.MustCompile(`"[^"]*"|\[[^]]*]|[\\_*].`)

func customStyle(code string) numberStyle {
	code = strings.ToLower(literal.ReplaceAllString(code, ""))
	switch {
	case strings.Contains(code, "e+"):
		return scientific
	case strings.ContainsAny(code, "ymdhs"):
		return date
	}
	return plain
}

const (
	// lastDay is 9999-12-31, the last date that a spreadsheet shows.
	lastDay = 2958465
	// roundedDigits is how many digits Excel keeps when it saves a long number as CSV.
	roundedDigits = 6
	secondsPerDay = 24 * 60 * 60
)

func (style numberStyle) show(raw string, from1904 bool) string {
	v, err := strconv.ParseFloat(raw, 64)
	if err != nil || math.Abs(v) >= 1e21 {
		return raw
	}
	if style == date && 0 <= v && v <= lastDay {
		return showDate(v, from1904)
	}
	// A CSV file's 9.37012E+10, opened and saved as a workbook, is 93701200000 in
	// this style. Its zeros are not digits, so it stays visibly rounded.
	digits := strconv.FormatFloat(v, 'f', -1, 64)
	if style == scientific && len(digits) > roundedDigits && strings.Trim(digits[roundedDigits:], "0") == "" {
		return strconv.FormatFloat(v, 'E', -1, 64)
	}
	return digits
}

func showDate(days float64, from1904 bool) string {
	epoch := time.Date(1899, time.December, 30, 0, 0, 0, 0, time.UTC)
	if from1904 {
		epoch = time.Date(1904, time.January, 1, 0, 0, 0, 0, time.UTC)
	}
	seconds := int64(math.Round(days * secondsPerDay))
	t := time.Unix(epoch.Unix()+seconds, 0).UTC()
	switch {
	case days < 1:
		return t.Format(time.TimeOnly)
	case seconds%secondsPerDay == 0:
		return t.Format(time.DateOnly)
	}
	return t.Format("2006-01-02T15:04:05")
}
