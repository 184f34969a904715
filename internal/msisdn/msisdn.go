// Package msisdn reads, masks and hashes subscribers' numbers. Every way of
// writing one subscriber's number gives the same Number, and so the same Hash.
package msisdn

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
)

const (
	// maxDigits is the longest number that E.164 allows, country code included.
	maxDigits = 15
	// maskedDigits is how much of a number a log or an event may show.
	maskedDigits = 5
	// MaxPepper keeps hashing on the stack.
	MaxPepper = 128
)

// Number is the digits of an E.164 number. Zero is no number.
type Number uint64

// E164 returns the raw number, such as +93701234567. It must never reach a log,
// a metric, an event or a hashed payload.
func (n Number) E164() string {
	return string(n.AppendE164(make([]byte, 0, 1+maxDigits)))
}

// AppendE164 appends the raw number to dst.
func (n Number) AppendE164(dst []byte) []byte {
	return strconv.AppendUint(append(dst, '+'), uint64(n), 10)
}

// String returns the masked number, such as +93701***, so that printing a
// Number by accident leaks nothing.
func (n Number) String() string {
	text := n.AppendE164(make([]byte, 0, 1+maxDigits))
	return string(append(text[:min(len(text), 1+maskedDigits)], "***"...))
}

// Hash stands for a subscriber wherever the number must not appear.
type Hash [16]byte

// Hash returns the first half of sha256(E.164 text ‖ pepper). It does not
// allocate for a pepper of at most MaxPepper bytes.
func (n Number) Hash(pepper string) Hash {
	var buf [1 + maxDigits + MaxPepper]byte
	sum := sha256.Sum256(append(n.AppendE164(buf[:0]), pepper...))
	return Hash(sum[:])
}

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText writes the 32 hex digits.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText reads 32 hex digits.
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(h)) {
		return fmt.Errorf("a number's hash has 32 hex digits, not %d", len(text))
	}
	_, err := hex.Decode(h[:], text)
	return err
}
