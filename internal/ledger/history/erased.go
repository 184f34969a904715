package history

import (
	"bytes"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/msisdn"
)

// From an erasure on, the subscriber's sealed parts are hidden from every reader
// and left out of every copy. The bytes go when the store is next rewritten.

// isErased reports whether an entry's sealed part must not be kept.
func (h *History) isErased(s block.Stored) bool {
	// In canonical JSON a quote inside a string is escaped, so these are keys.
	if bytes.Contains(s.Payload, []byte(`"type":"`+consent.LogPadded+`"`)) {
		return true
	}
	var hash msisdn.Hash
	_, rest, _ := bytes.Cut(s.Payload, []byte(`"msisdnHash":"`))
	if digits, _, _ := bytes.Cut(rest, []byte(`"`)); hash.UnmarshalText(digits) != nil {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return s.Seq <= h.erased[hash]
}

// Scrub returns a copy of a block without what has been erased.
func (h *History) Scrub(raw []byte) ([]byte, error) {
	b, err := block.Parse(raw)
	if err != nil {
		return nil, err
	}
	return b.Without(h.isErased)
}
