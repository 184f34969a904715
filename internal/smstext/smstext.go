// Package smstext converts between text and the bytes of an SMS, and cuts long
// text into segments. It knows GSM 03.38 with its extension table, ASCII,
// Latin-1 and UCS-2.
package smstext

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Coding is a way of writing text as bytes.
type Coding uint8

// The codings. Their values are stored, so new ones go at the end.
const (
	GSM    Coding = iota // one septet to a byte; see Pack and Unpack
	ASCII                // what SMPP calls IA5
	Latin1               // ISO 8859-1
	UCS2                 // in practice UTF-16, because phones send surrogate pairs
	Binary               // 8-bit data, or a coding that this package does not know
)

// Decode returns the text that data holds, always as valid UTF-8. It never
// fails, because a damaged message can still say STOP. Binary data gives no text
// unless it is plainly UTF-8.
func Decode(c Coding, data []byte) string {
	sevenBit := !slices.ContainsFunc(data, func(b byte) bool { return b > septetMask })
	switch {
	case c == UCS2:
		return decodeUCS2(data)
	case c == GSM && sevenBit:
		return decodeGSM(data)
	}
	// Zero is a character only in GSM. Elsewhere it is the end of a C string.
	data = bytes.TrimRight(data, "\x00")
	switch {
	case c == Binary && (!utf8.Valid(data) || bytes.ContainsFunc(data, isControl)):
		return ""
	case c != Latin1 && utf8.Valid(data):
		// This includes 8-bit text that a gateway has labelled as GSM or ASCII.
		return string(data)
	}
	var text strings.Builder
	for _, b := range data {
		text.WriteRune(rune(b))
	}
	return text.String()
}

func isControl(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }

func decodeUCS2(data []byte) string {
	var order binary.ByteOrder = binary.BigEndian
	if rest, ok := bytes.CutPrefix(data, []byte{0xFF, 0xFE}); ok {
		order, data = binary.LittleEndian, rest
	} else {
		data = bytes.TrimPrefix(data, []byte{0xFE, 0xFF})
	}
	units := make([]uint16, 0, len(data)/2+1)
	for ; len(data) >= 2; data = data[2:] {
		units = append(units, order.Uint16(data))
	}
	if len(data) == 1 && data[0] != 0 {
		units = append(units, utf8.RuneError)
	}
	return strings.TrimRight(string(utf16.Decode(units)), "\x00")
}

// holds reports whether r can be handed to an SMSC in c, which is not UCS2, and
// reach the phone as 7-bit text.
func (c Coding) holds(r rune) bool {
	_, ok := septets[r]
	return ok && (c == GSM || c == ASCII && r <= unicode.MaxASCII || c == Latin1 && r <= unicode.MaxLatin1)
}

// encode writes text, all of which c holds.
func (c Coding) encode(text string) []byte {
	data := make([]byte, 0, len(text))
	for _, r := range text {
		switch c {
		case GSM:
			data = append(data, septets[r]...)
		case UCS2:
			var pair [2]uint16
			for _, unit := range utf16.AppendRune(pair[:0], r) {
				data = binary.BigEndian.AppendUint16(data, unit)
			}
		default:
			data = append(data, byte(r))
		}
	}
	return data
}
