package msisdn

import (
	"bytes"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/nyaruka/phonenumbers"
)

// ErrRounded is the error for a number that a spreadsheet has saved in
// scientific notation. Its last digits are gone, and are never guessed.
var ErrRounded = errors.New("a spreadsheet has rounded the number to scientific notation; format the column as text and export it again")

var (
	errEmpty     = errors.New("the number is empty")
	errCharacter = errors.New("the number holds something other than digits, spaces, dashes and brackets")

	exponent = regexp.MustCompile(`^\s*[+']?(\d+)(?:[.,](\d+))?[eE]([+-]?\d+)\s*$`)
)

// maxWritten is far more bytes than any one number takes, however decorated.
const maxWritten = 256

// Parse reads a number as people, spreadsheets and SMSCs write it: with or
// without country code and trunk prefix, in Latin, Persian or Arabic digits,
// with spaces, dashes, dots, brackets and direction marks.
func (p *Plan) Parse(text string) (Number, error) {
	if len(text) > maxWritten {
		return 0, errLength
	}
	var buf [2 * maxDigits]byte
	digits, plus, err := scan(buf[:0], text)
	if err != nil {
		if whole, ok := unrounded(text); ok {
			return p.Parse(whole)
		}
		return 0, err
	}
	n, err := p.dialled(digits, plus)
	if err != nil {
		// A column that a spreadsheet took for amounts ends in ".0" or ",00".
		if i := strings.LastIndexAny(text, ".,"); i > 0 && strings.Trim(text[i+1:], "0 ") == "" {
			return p.Parse(text[:i])
		}
	}
	return n, err
}

// unrounded returns the digits of scientific notation that has every one of them,
// such as 9.3701234567E+10. Zeros at the end may be padding over lost digits.
func unrounded(text string) (string, bool) {
	m := exponent.FindStringSubmatch(text)
	if m == nil || strings.TrimLeft(m[3], "+0") != strconv.Itoa(len(m[2])) || strings.HasSuffix(m[2], "000") {
		return "", false
	}
	return m[1] + m[2], true
}

func (p *Plan) dialled(digits []byte, plus bool) (Number, error) {
	for _, exit := range [...]string{p.exit, "00"} {
		if rest, ok := bytes.CutPrefix(digits, []byte(exit)); ok {
			return p.international(rest)
		}
	}
	if plus {
		return p.international(digits)
	}
	var buf [maxCountryDigits + 2*maxDigits]byte
	n, err := p.international(append(append(buf[:0], p.home...), digits...))
	if err == nil {
		return n, nil
	}
	if bytes.HasPrefix(digits, []byte(p.home)) {
		return p.international(digits)
	}
	if foreign, bad := p.international(digits); bad == nil && plainlyForeign(foreign) {
		return foreign, nil
	}
	return 0, err
}

// plainlyForeign reports whether digits without a plus sign are too long and
// too well-formed to be a mistyped local number.
func plainlyForeign(n Number) bool {
	const shortest = 1e10 // eleven digits
	parsed, err := phonenumbers.Parse(n.E164(), "")
	return n >= shortest && err == nil && phonenumbers.IsValidNumber(parsed)
}

// scan appends the digits of text to dst, and reports whether it has a plus
// sign. Right-to-left editing often leaves that sign at the end.
func scan(dst []byte, text string) (digits []byte, plus bool, err error) {
	closed := false // by a plus sign after the digits
	for _, r := range strings.TrimPrefix(text, "tel:") {
		d, isDigit := digit(r)
		switch {
		case isDigit && !closed:
			dst = append(dst, '0'+d)
		case (r == '+' || r == '＋') && !plus:
			plus, closed = true, len(dst) > 0
		case decoration(r):
		case exponent.MatchString(text):
			return nil, false, ErrRounded
		default:
			return nil, false, errCharacter
		}
	}
	if len(dst) == 0 {
		return nil, false, errEmpty
	}
	return dst, plus, nil
}

func digit(r rune) (byte, bool) {
	for _, zero := range [...]rune{'0', '٠', '۰', '０'} {
		if zero <= r && r <= zero+9 {
			return byte(r - zero), true
		}
	}
	return 0, false
}

// decoration includes the quotes and equals sign with which spreadsheets keep a
// number as text, and their thousands separators.
func decoration(r rune) bool {
	return strings.ContainsRune(`-().,/[]'"=’−٬`, r) || unicode.IsSpace(r) || unicode.In(r, unicode.Pd, unicode.Cf)
}
