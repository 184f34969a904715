package control

import (
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/webhook"
	"github.com/ghasi/consentd/pipeline"
	"github.com/ghasi/consentd/smpp"
)

// The operations behind the everyday commands. Each Out is also what the
// command prints with --json.
const (
	GetStatus       Call[None, Status]                = "/status"
	Check           Call[CheckRequest, Verdict]       = "/check"
	SendMO          Call[MO, MOResult]                = "/mo"
	ListDeadLetters Call[None, []deadletter.Letter]   = "/deadletter/list"
	Replay          Call[ReplayRequest, ReplayResult] = "/deadletter/replay"
)

// Status is a replica's condition.
type Status struct {
	Version   string    `json:"version"`
	StartedAt time.Time `json:"startedAt"`
	Ready     bool      `json:"ready"`
	// Problems is why it is not ready, and Warnings what else needs an operator.
	Problems []string `json:"problems"`
	Warnings []string `json:"warnings"`

	Ledger    LedgerStatus    `json:"ledger"`
	MO        pipeline.Status `json:"mo"`
	HeldStops int             `json:"heldStops"`
	// HeldSenders are the senders to register, for those STOPs to apply.
	HeldSenders []string `json:"heldSenders,omitempty"`
	// DND is nil if there is neither a source nor a list.
	DND   *ListStatus   `json:"dnd"`
	Links []smpp.Status `json:"links,omitempty"`

	Webhooks []webhook.Status `json:"webhooks,omitempty"`

	// Listening has the address of each listener, by its section's name.
	Listening map[string]string `json:"listening"`
	// ReplyKey is the Ed25519 public key that verifies Consent-Signature.
	ReplyKey []byte `json:"replyKey"`
}

// LedgerStatus is a replica's position in the log.
type LedgerStatus struct {
	Seq          uint64         `json:"seq"`
	Block        uint64         `json:"block"`
	Hash         consent.Digest `json:"hash"`
	BehindBlocks uint64         `json:"behindBlocks"`
	ConfirmedAt  time.Time      `json:"confirmedAt,omitzero"`
	Records      int            `json:"records"`
	Broken       bool           `json:"broken"`
}

// ListStatus is the do-not-disturb list in force.
type ListStatus struct {
	Present    bool         `json:"present"`
	Total      int          `json:"total"`
	SyncedAt   consent.Time `json:"syncedAt,omitzero"`
	AgeSeconds float64      `json:"ageSeconds"`
}

// CheckRequest is a check as a person types it: Tenant may be a name, and
// MSISDN is in any writing.
type CheckRequest struct{ Tenant, MSISDN, Scope, Lane string }

// Verdict answers a CheckRequest.
type Verdict struct {
	Allowed  bool             `json:"allowed"`
	Reason   string           `json:"reason"`
	RecordID consent.RecordID `json:"recordId,omitzero"`
}

// MO is a message to publish as the channel router would.
type MO struct{ MSISDN, Sender, Body, Language, ID string }

// Match is what a text asks for.
type Match struct {
	Action    string `json:"action"`
	Keyword   string `json:"keyword"`
	Language  string `json:"language"`
	Rule      string `json:"rule,omitempty"`
	Why       string `json:"why,omitempty"`
	Suspected bool   `json:"suspected,omitempty"`
}

// MOResult is what became of an MO.
type MOResult struct {
	MOID string `json:"moId"`
	Match
	Masked string `json:"msisdnMasked"`
	// Held is set if it waits for its sender to be registered.
	Held bool `json:"held"`
	// DeadLetter is the cause, if it could not be handled.
	DeadLetter string `json:"deadLetter,omitempty"`
	// Entries are the types of the audit entries that it led to.
	Entries []consent.Type `json:"entries"`
	Changes []RecordChange `json:"changes"`
	Reply   *Reply         `json:"reply"`
}

// RecordChange is a record that an MO made.
type RecordChange struct {
	TenantID consent.TenantID `json:"tenantId"`
	Tenant   string           `json:"tenant"`
	Scope    consent.Scope    `json:"scope"`
	Status   consent.Status   `json:"status"`
	RecordID consent.RecordID `json:"recordId"`
}

// Reply is the reply to an MO.
type Reply struct {
	MessageID string `json:"messageId"`
	Language  string `json:"language"`
	Body      string `json:"body"`
	// Subject is where it is queued, and Queued whether it has got there yet.
	Subject string `json:"subject"`
	Queued  bool   `json:"queued"`
}

// ReplayRequest names dead letters. With no IDs it means all.
type ReplayRequest struct{ IDs []uint64 }

// ReplayResult counts the dead letters that were published again.
type ReplayResult struct {
	Replayed int `json:"replayed"`
}
