// Package jcs writes JSON in the canonical form of RFC 8785, so that anyone who
// holds an audit payload can compute the same hash from it.
package jcs

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// maxDepth bounds recursion. Payloads nest three deep.
const maxDepth = 64

// Canonical returns the canonical form of a JSON text.
func Canonical(text []byte) ([]byte, error) {
	if !json.Valid(text) || !utf8.Valid(text) {
		return nil, errors.New("not valid JSON in UTF-8")
	}
	return (&scanner{text: text}).value(make([]byte, 0, len(text)), 0)
}

// scanner walks a text that is known to be valid JSON.
type scanner struct {
	text []byte
	at   int
	nfc  bool
}

// peek skips space and separators, and returns the byte after them.
func (s *scanner) peek() byte {
	for {
		switch c := s.text[s.at]; c {
		case ' ', '\t', '\r', '\n', ',', ':':
			s.at++
		default:
			return c
		}
	}
}

func (s *scanner) value(out []byte, depth int) ([]byte, error) {
	if depth > maxDepth {
		return nil, fmt.Errorf("JSON nested more than %d deep", maxDepth)
	}
	switch s.peek() {
	case '{':
		return s.object(out, depth)
	case '[':
		return s.array(out, depth)
	case '"':
		out, _, err := s.string(out)
		return out, err
	}
	n := bytes.IndexAny(s.text[s.at:], ",]} \t\r\n")
	if n < 0 {
		n = len(s.text) - s.at
	}
	literal := s.text[s.at : s.at+n]
	s.at += n
	if literal[0] >= 'a' { // true, false or null
		return append(out, literal...), nil
	}
	return appendNumber(out, literal)
}

func (s *scanner) array(out []byte, depth int) (_ []byte, err error) {
	s.at++
	out = append(out, '[')
	for first := true; s.peek() != ']'; first = false {
		if !first {
			out = append(out, ',')
		}
		if out, err = s.value(out, depth+1); err != nil {
			return nil, err
		}
	}
	s.at++
	return append(out, ']'), nil
}

// object writes the members as they come, then rewrites them in order.
func (s *scanner) object(out []byte, depth int) (_ []byte, err error) {
	type member struct {
		name     []byte
		from, to int
	}
	members := make([]member, 0, 24)
	start := len(out)
	for s.at++; s.peek() != '}'; {
		m := member{from: len(out) - start}
		if out, m.name, err = s.string(out); err != nil {
			return nil, err
		}
		if out, err = s.value(append(out, ':'), depth+1); err != nil {
			return nil, err
		}
		m.to = len(out) - start
		members = append(members, m)
	}
	s.at++
	slices.SortFunc(members, func(a, b member) int { return compareUTF16(a.name, b.name) })
	unsorted := append(make([]byte, 0, 1024), out[start:]...)
	out = append(out[:start], '{')
	for i, m := range members {
		if i > 0 {
			if bytes.Equal(m.name, members[i-1].name) {
				return nil, errors.New("a JSON object has one name twice")
			}
			out = append(out, ',')
		}
		out = append(out, unsorted[m.from:m.to]...)
	}
	return append(out, '}'), nil
}

// string appends the next string in canonical form, and also returns its value.
func (s *scanner) string(out []byte) (_, value []byte, err error) {
	start, escaped, ascii := s.at, false, true
	end := start + 1
	for ; s.text[end] != '"'; end++ {
		if c := s.text[end]; c == '\\' {
			escaped = true
			end++
		} else if c >= utf8.RuneSelf {
			ascii = false
		}
	}
	s.at = end + 1
	quoted, value := s.text[start:s.at], s.text[start+1:end]
	if !escaped && (ascii || !s.nfc) {
		return append(out, quoted...), value, nil
	}
	if escaped {
		var text string
		if err := json.Unmarshal(quoted, &text); err != nil {
			return nil, nil, err
		}
		value = []byte(text)
	}
	if s.nfc {
		value = norm.NFC.Bytes(value)
	}
	return appendString(out, value), value, nil
}

func appendString[T string | []byte](out []byte, value T) []byte {
	const special, letters = "\"\\\b\f\n\r\t", `"\bfnrt`
	out = append(out, '"')
	plain := 0
	for at := range len(value) {
		c := value[at]
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		out, plain = append(out, value[plain:at]...), at+1
		if i := strings.IndexByte(special, c); i >= 0 {
			out = append(out, '\\', letters[i])
		} else {
			out = fmt.Appendf(out, `\u%04x`, c)
		}
	}
	return append(append(out, value[plain:]...), '"')
}

// appendNumber writes a number as ECMAScript does, which encoding/json follows
// in all but negative zero.
func appendNumber(out, literal []byte) ([]byte, error) {
	const exactDigits = 15 // a float64 holds every integer this long
	if len(literal) <= exactDigits && !bytes.ContainsAny(literal, "-.eE") {
		return append(out, literal...), nil
	}
	f, err := strconv.ParseFloat(string(literal), 64)
	if err != nil {
		return nil, err
	}
	if f == 0 {
		return append(out, '0'), nil
	}
	text, err := json.Marshal(f)
	return append(out, text...), err
}

// compareUTF16 orders names by their UTF-16 code units. That differs from byte
// order only where a character beyond U+FFFF meets one from U+E000 up.
func compareUTF16(a, b []byte) int {
	const leadOfE000 = 0xEE
	for i := range min(len(a), len(b)) {
		if a[i] == b[i] {
			continue
		}
		if a[i] >= leadOfE000 && b[i] >= leadOfE000 {
			return slices.Compare(utf16.Encode(bytes.Runes(a)), utf16.Encode(bytes.Runes(b)))
		}
		return int(a[i]) - int(b[i])
	}
	return len(a) - len(b)
}
