package smstext

import (
	"strings"
	"unicode/utf8"
)

const (
	// escape makes the next septet a character of the extension table.
	escape = 0x1B
	// padding fills seven spare bits at the end of packed text.
	padding = '\r'

	septetBits = 7
	septetMask = 1<<septetBits - 1
)

// basic is the default alphabet of GSM 03.38 (3GPP TS 23.038, 6.2.1), by septet.
// An escape that nothing follows, or only a second escape, shows as a space.
var basic = []rune("" +
	"@£$¥èéùìòÇ\nØø\rÅå" +
	"Δ_ΦΓΛΩΠΨΣΘΞ ÆæßÉ" +
	" !\"#¤%&'()*+,-./" +
	"0123456789:;<=>?" +
	"¡ABCDEFGHIJKLMNO" +
	"PQRSTUVWXYZÄÖÑÜ§" +
	"¿abcdefghijklmno" +
	"pqrstuvwxyzäöñüà")

// extension is the table that an escape selects, by septet.
var extension = [1 << septetBits]rune{
	0x0A: '\f', 0x14: '^', 0x28: '{', 0x29: '}', 0x2F: '\\',
	0x3C: '[', 0x3D: '~', 0x3E: ']', 0x40: '|', 0x65: '€',
}

// septets is the inverse of the two tables.
var septets = func() map[rune]string {
	m := make(map[rune]string)
	for s, r := range basic {
		if s != escape {
			m[r] = string([]byte{byte(s)})
		}
		if e := extension[s]; e != 0 {
			m[e] = string([]byte{escape, byte(s)})
		}
	}
	return m
}()

// decodeGSM reads one septet from each byte, which must be below 0x80.
func decodeGSM(data []byte) string {
	var text strings.Builder
	text.Grow(len(data) + utf8.UTFMax)
	for i := 0; i < len(data); i++ {
		r := basic[data[i]]
		if data[i] == escape && i+1 < len(data) {
			i++
			// The standard shows an unassigned extension as its basic character.
			if r = extension[data[i]]; r == 0 {
				r = basic[data[i]]
			}
		}
		text.WriteRune(r)
	}
	return text.String()
}

// fillBits is the number of bits between a header and the next septet boundary.
func fillBits(headerLen int) int {
	return (septetBits - 8*headerLen%septetBits) % septetBits
}

// Pack packs GSM text, one septet to a byte, as it travels over the air after a
// user data header of headerLen bytes. The header is not part of the result.
func Pack(text []byte, headerLen int) []byte {
	var (
		packed = make([]byte, 0, len(text)+1)
		bits   uint
		n      = fillBits(headerLen)
	)
	for _, s := range text {
		bits |= uint(s&septetMask) << n
		if n += septetBits; n >= 8 {
			packed = append(packed, byte(bits))
			bits, n = bits>>8, n-8
		}
	}
	if n == 8-septetBits {
		bits |= padding << n
	}
	if n > 0 {
		packed = append(packed, byte(bits))
	}
	return packed
}

// Unpack is the inverse of Pack. SMPP gives the length in bytes, so when the
// last septet ends exactly with the last byte it may be padding. It is taken
// for that if it is a carriage return, as the standard asks, or zero (an @), as
// many phones send.
func Unpack(packed []byte, headerLen int) []byte {
	var (
		text = make([]byte, 0, len(packed)*8/septetBits)
		bits uint
		n    int
	)
	for i, b := range packed {
		bits, n = bits|uint(b)<<n, n+8
		if i == 0 {
			bits, n = bits>>fillBits(headerLen), n-fillBits(headerLen)
		}
		for ; n >= septetBits; bits, n = bits>>septetBits, n-septetBits {
			text = append(text, byte(bits&septetMask))
		}
	}
	if last := len(text) - 1; n == 0 && last >= 0 && (text[last] == padding || text[last] == 0) {
		return text[:last]
	}
	return text
}
