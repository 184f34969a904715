package auth

import (
	"encoding/hex"
	"regexp"
	"strings"
	"unicode"

	"github.com/ghasi/consentd/internal/secrets"
)

var randomID = regexp.MustCompile(`^[0-9a-fA-F]{8}(?:-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}$`)

// Actor names the caller in the audit log, with the role that allowed the act.
func (c Caller) Actor(keys *secrets.Keys, role Role) string {
	// An identity provider may know someone by their number, as they wrote it.
	packed := strings.Map(func(r rune) rune {
		switch {
		case unicode.IsDigit(r):
			return '0'
		case unicode.In(r, unicode.Zs, unicode.Pd, unicode.Cf) || strings.ContainsRune("().", r):
			return -1
		}
		return r
	}, c.Subject)
	if HasPhoneDigits(packed) && !randomID.MatchString(c.Subject) {
		return string(role) + ":" + digest(keys, c.Subject)
	}
	return string(role) + ":" + WithoutNumbers(keys, c.Subject)
}

// WithoutNumbers makes a caller's id fit for logs and hashed payloads. One that
// may have a phone number in it becomes a digest, which is always the same for that id.
func WithoutNumbers(keys *secrets.Keys, id string) string {
	if !HasPhoneDigits(id) || randomID.MatchString(id) {
		return id
	}
	return digest(keys, id)
}

func digest(keys *secrets.Keys, id string) string {
	return "digest-" + hex.EncodeToString(keys.Derive("caller's id " + id)[:16])
}

// HasPhoneDigits reports whether text has a run of digits as long as a phone number.
func HasPhoneDigits(text string) bool {
	const shortest, longest = 9, 17 // a national number; E.164 after 00
	for run := range strings.FieldsFuncSeq(text, func(r rune) bool { return r < '0' || r > '9' }) {
		if len(run) >= shortest && len(run) <= longest {
			return true
		}
	}
	return false
}
