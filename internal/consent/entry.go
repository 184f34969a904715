package consent

import "github.com/ghasi/consentd/internal/msisdn"

// Type names what an entry records.
type Type string

// The entry types.
const (
	LedgerCreated      Type = "LEDGER_CREATED"
	StopReceived       Type = "STOP_MO_RECEIVED"
	StartReceived      Type = "START_MO_RECEIVED"
	HeldReleased       Type = "HELD_MO_RELEASED"
	ReplySent          Type = "ACK_BACK_SENT"
	ReplyRefused       Type = "ACK_BACK_REFUSED"
	RecordCreated      Type = "RECORD_CREATED"
	RecordRevoked      Type = "RECORD_REVOKED"
	RecordExpired      Type = "RECORD_EXPIRED"
	ExpiryReminded     Type = "EXPIRY_REMINDED"
	RevocationRepeated Type = "REVOCATION_REPEATED"
	DNDStaged          Type = "DND_SYNC_STAGED"
	DNDApplied         Type = "DND_SYNC_APPLIED"
	DNDRejected        Type = "DND_SYNC_REJECTED"
	DNDBypass          Type = "NATIONAL_DND_BYPASS_P0_EMERGENCY"
	DNDBypassOverflow  Type = "NATIONAL_DND_BYPASS_OVERFLOW"
	ChainVerified      Type = "AUDIT_CHAIN_VERIFIED"
	ChainBroken        Type = "AUDIT_INTEGRITY_BROKEN"
	HistoryArchived    Type = "AUDIT_ARCHIVED"
	ArchiveScrubbed    Type = "AUDIT_ARCHIVE_SCRUBBED"
	SnapshotBegun      Type = "SNAPSHOT_BEGUN"
	LogPadded          Type = "LOG_PADDED"
	Reseeded           Type = "LEDGER_RESEEDED"
	ErasureCompleted   Type = "ERASURE_COMPLETED"
	ImportAdvanced     Type = "BULK_IMPORT_ADVANCED"
	ImportCompleted    Type = "BULK_IMPORT_COMPLETED"
	RecordsExported    Type = "RECORDS_EXPORTED"
	NoticePublished    Type = "NOTICE_PUBLISHED"
	TenantRegistered   Type = "TENANT_REGISTERED"
	TenantRemoved      Type = "TENANT_REMOVED"
	TenantSuspended    Type = "TENANT_SUSPENDED"
	TenantReinstated   Type = "TENANT_REINSTATED"
	RequestRemembered  Type = "REQUEST_REMEMBERED"
)

// The entry types of what subscribers do for themselves.
const (
	OptInInitiated        Type = "DOUBLE_OPTIN_INITIATED"
	OptInConfirmed        Type = "DOUBLE_OPTIN_CONFIRMED"
	OptInExpired          Type = "DOUBLE_OPTIN_EXPIRED"
	InspectionViewed      Type = "CITIZEN_INSPECTION_VIEW"
	ErasureRequested      Type = "ERASURE_REQUESTED"
	ErasureStreamsCleared Type = "ERASURE_STREAMS_CLEARED"
)

// The entry types of installations. A link is in its subscriber's history.
const (
	InstallationChose    Type = "INSTALLATION_CHOSE"
	InstallationLinked   Type = "INSTALLATION_LINKED"
	InstallationUnlinked Type = "INSTALLATION_UNLINKED"
	// RevocationSuperseded is a no that reaches the number after a later yes.
	RevocationSuperseded Type = "REVOCATION_SUPERSEDED"
)

// Entry is one fact in the log.
type Entry struct {
	Payload
	Private Private
	// Raw is the payload as it is hashed: canonical JSON.
	Raw []byte
	// Sealed is Private, encrypted. It is empty if there was none, or after erasure.
	Sealed []byte
}

// Payload is the public part of an entry. It holds no number and no personal
// text. In JSON it is one flat object, so a name may stand in only one of the
// embedded parts; each part is nil in the entries that do not have it.
type Payload struct {
	Seq     uint64   `json:"seq"`
	Type    Type     `json:"type"`
	At      Time     `json:"at"`
	Actor   string   `json:"actor"`
	TraceID string   `json:"traceId,omitempty"`
	Tenant  TenantID `json:"tenantId"`
	Scope   Scope    `json:"scope,omitzero"`
	// Reason is a label, and Cause a sentence of our own, for why this happened.
	Reason string `json:"reason,omitempty"`
	Cause  string `json:"cause,omitempty"`
	// Count is how many things the entry stands for.
	Count        uint64 `json:"count,omitempty"`
	SealedDigest Digest `json:"sealedDigest,omitzero"`

	Subject
	*Genesis
	*Message
	*Receipt
	*Reply
	*Change
	*DNDFacts
	*Span
	*ImportFacts
	*Publication
	*Registration
	*Request
	*Invite
	*Erasing
	*Installing
}

// Subject names the subscriber whom an entry concerns.
type Subject struct {
	Hash   msisdn.Hash `json:"msisdnHash,omitzero"`
	Masked string      `json:"msisdnMasked,omitempty"`
	// PreviousSeq is this subscriber's previous entry. It is the index of their
	// history, and shows an outsider that a history has no gap.
	PreviousSeq uint64 `json:"previousSeq,omitempty"`
}

// Genesis is the part of LEDGER_CREATED.
type Genesis struct {
	Commitment Digest `json:"secretsCommitment"`
	LedgerKey  []byte `json:"ledgerPublicKey"`
	ReplyKey   []byte `json:"replyPublicKey"`
}

// Action is what a subscriber's message asks for, and the kind of its reply.
type Action string

// The actions.
const (
	Stop    Action = "stop"
	StopAll Action = "stop_all"
	Start   Action = "start"
	Help    Action = "help"
)

// Message names the MO that an entry records or answers.
type Message struct {
	MOID     string `json:"moId"`
	Sender   string `json:"senderId"`
	Action   Action `json:"action"`
	Language string `json:"language"`
}

// Receipt is the part of an entry that records a STOP or a START.
type Receipt struct {
	ReceivedAt Time    `json:"receivedAt"`
	Keyword    string  `json:"keyword"`
	Rule       string  `json:"rule"`
	Scopes     []Scope `json:"scopes,omitempty"`
}

// Reply is the part of an entry about a reply. The text is private.
type Reply struct {
	MessageID string `json:"messageId"`
	ExpiresAt Time   `json:"expiresAt,omitzero"`
	// Link is the SMPP link that carries the reply. With none, the router does.
	Link string `json:"link,omitempty"`
}

// Change is the part of an entry that makes a record. One that only finds a
// record revoked, or reminds of it, has no NewID, and names it as PreviousID.
type Change struct {
	NewID      RecordID `json:"newRecordId,omitzero"`
	PreviousID RecordID `json:"previousRecordId,omitzero"`
	// RestoredID is the record that a START puts back.
	RestoredID RecordID `json:"restoredRecordId,omitzero"`
	Status     Status   `json:"status"`
	ValidUntil Time     `json:"validUntil,omitzero"`
	Method     Method   `json:"verificationMethod,omitempty"`
	Source     Source   `json:"source"`
	// Notice is the words that an opt-in agreed to, if it names them.
	Notice *NoticeRef `json:"notice,omitempty"`
	// Major is the major version under which an opt-in was given.
	Major Major `json:"noticeMajor,omitempty"`
	// DetailsSeq is the entry in which the record's Details are sealed: this, or an earlier one.
	DetailsSeq uint64 `json:"detailsSeq,omitempty"`
	// Declined marks an opt-out that is a no to being asked.
	Declined bool `json:"declined,omitempty"`
	// Author is set where the entry's actor does not tell; see RecordAuthor.
	Author AuthorKind `json:"author,omitempty"`
	// DaysBefore says which reminder this is.
	DaysBefore uint8 `json:"daysBefore,omitempty"`
}

// Source is the evidence for a record. In a payload, Ref is only ever text that
// consentd made; a caller's own goes in Private.Ref.
type Source struct {
	Type       string `json:"type"`
	Ref        string `json:"ref,omitempty"`
	CapturedAt Time   `json:"capturedAt,omitzero"`
}

// Span is the part of an entry about a stretch of the log itself.
type Span struct {
	FromSeq uint64 `json:"fromSeq"`
	ToSeq   uint64 `json:"toSeq"`
	// Head is the record hash of the entry ToSeq.
	Head Digest `json:"headHash,omitzero"`
}

// Private is the part of an entry that is sealed, and that erasure drops.
type Private struct {
	Number msisdn.Number `json:"msisdn,omitempty"`
	// Ref is a caller's source.ref, or an moId that is not fit to be public.
	Ref string `json:"ref,omitempty"`
	// Body is the text of a reply.
	Body string `json:"body,omitempty"`
	// Bulk is data that is too large for JSON.
	Bulk []byte `json:"-"`
}
