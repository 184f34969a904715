package control

import "github.com/ghasi/consentd/internal/consent"

// The operations behind the audit commands.
const (
	Verify Call[None, Verification] = "/audit/verify"
	Export Stream[ExportRequest]    = "/audit/export"
)

// Verification is the result of checking a chain.
type Verification struct {
	OK bool `json:"ok"`
	// Entries is how many are good, and Head the record hash of the last of them.
	Entries uint64         `json:"entries"`
	Head    consent.Digest `json:"head"`
	// BrokenFrom and BrokenTo are the entries that the damage lies within.
	BrokenFrom uint64 `json:"brokenFrom,omitempty"`
	BrokenTo   uint64 `json:"brokenTo,omitempty"`
	Cause      string `json:"cause,omitempty"`
}

// ExportRequest asks for the entries from one on.
type ExportRequest struct{ From uint64 }
