package smstext

import (
	"strings"
	"unicode/utf16"

	"github.com/rivo/uniseg"
)

const (
	// HeaderLen is the room that Split leaves in each segment of a long text: a
	// user data header that holds one concatenation element with an 8-bit reference.
	HeaderLen = 6

	// smsBytes is what one SMS carries over the air.
	smsBytes = 140
	ucs2Bits = 16
)

// Segments returns the number of SMS that text takes.
func Segments(text string) int {
	_, segments := Split(text, GSM)
	return len(segments)
}

// Split encodes text in alphabet if that holds all of it, otherwise in UCS2, and
// cuts it into segments that each fit one SMS. There is always at least one.
// A cut never falls inside what a reader sees as one character, unless that
// character alone is longer than a segment; even then each code point stays whole.
func Split(text string, alphabet Coding) (Coding, [][]byte) {
	c := alphabet
	if strings.ContainsFunc(text, func(r rune) bool { return !alphabet.holds(r) }) {
		c = UCS2
	}
	if c.bits(text) <= 8*smsBytes {
		return c, [][]byte{c.encode(text)}
	}

	const room = 8 * (smsBytes - HeaderLen)
	var (
		segments [][]byte
		used     = room // of the last segment; full, so that the first piece opens one
	)
	add := func(piece string) {
		bits := c.bits(piece)
		if used+bits > room {
			segments, used = append(segments, nil), 0
		}
		last := len(segments) - 1
		segments[last], used = append(segments[last], c.encode(piece)...), used+bits
	}
	for state := -1; text != ""; {
		var character string
		character, text, _, state = uniseg.FirstGraphemeClusterInString(text, state)
		if c.bits(character) <= room {
			add(character)
			continue
		}
		for _, r := range character {
			add(string(r))
		}
	}
	return c, segments
}

// bits returns the size of text over the air, where every coding but UCS2 has
// become packed GSM.
func (c Coding) bits(text string) int {
	n := 0
	for _, r := range text {
		if c == UCS2 {
			n += ucs2Bits * utf16.RuneLen(r)
		} else {
			n += septetBits * len(septets[r])
		}
	}
	return n
}
