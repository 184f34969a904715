// Package dnd keeps the regulator's do-not-disturb list in force. A run fetches the
// list and its detached PGP signature, verifies it against pinned keys, reads the
// numbers from the very bytes that verified, and hands them to the ledger, where
// every replica switches lists at the same entry. A run that fails at any step
// leaves the old list as it was.
package dnd

// Progress says how far a run has come.
type Progress struct {
	// Stage is connecting, downloading, verifying, reading or applying.
	Stage string `json:"stage"`
	// Done and Total count bytes while downloading, and rows while reading. Total
	// is zero if it is unknown.
	Done  int64 `json:"done,omitempty"`
	Total int64 `json:"total,omitempty"`
}
