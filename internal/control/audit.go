package control

import (
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/ledger"
)

// The operations behind the audit and ledger commands.
const (
	Verify     Call[VerifyRequest, Verification]     = "/audit/verify"
	Prove      Stream[ProveRequest]                  = "/audit/prove"
	Checkpoint Call[None, string]                    = "/audit/checkpoint"
	Backup     Stream[None]                          = "/ledger/backup"
	Compact    Call[CompactRequest, None]            = "/ledger/compact"
	Reseed     Call[ReseedRequest, ledger.Reseeding] = "/ledger/reseed"
	Export     Stream[ExportRequest]                 = "/audit/export"
)

// Verification is the result of checking a chain.
type Verification struct {
	OK bool `json:"ok"`
	// Entries is how many are good, and Head the record hash of the last of them.
	Entries uint64         `json:"entries"`
	Head    consent.Digest `json:"head"`
	// FirstSeq is where a file starts.
	FirstSeq uint64 `json:"firstSeq,omitempty"`
	// Subscriber is whose history it is, for a proof.
	Subscriber string `json:"msisdnHash,omitempty"`
	// BrokenFrom and BrokenTo are the entries that the damage lies within.
	BrokenFrom uint64 `json:"brokenFrom,omitempty"`
	BrokenTo   uint64 `json:"brokenTo,omitempty"`
	Cause      string `json:"cause,omitempty"`
}

// ExportRequest asks for the entries from one on.
type ExportRequest struct{ From uint64 }

// VerifyRequest asks for a check of the chain; with State, of the state too; and
// with Since, that it extends that checkpoint.
type VerifyRequest struct {
	State bool
	Since string
}

// ProveRequest asks for the history of a number in any writing.
type ProveRequest struct{ MSISDN, Since string }

// CompactRequest asks for the daily upkeep now. Keep replaces ledger.keep.
type CompactRequest struct{ Keep *time.Duration }

// ReseedRequest asks for the stream to be repaired from this replica.
type ReseedRequest struct{ Force bool }
