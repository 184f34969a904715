// Package wire is the JSON bodies of the REST API, as api/openapi.yaml
// describes them, for the daemon and the command line alike. Requests hold
// plain strings, so that the API can name every field that is wrong.
package wire

import (
	"encoding/json"

	"github.com/ghasi/consentd/internal/consent"
)

// MaxChecks is how many numbers one CheckRequest may hold.
const MaxChecks = 10000

// MaxRowErrors is how many rejected rows an ImportResult lists.
const MaxRowErrors = 10000

// InvalidArgument is the reason of a Verdict on something that is no number.
const InvalidArgument = "INVALID_ARGUMENT"

// JSONLines is the media type of an export, and of an import's progress.
const JSONLines = "application/x-ndjson"

// CheckRequest asks for many verdicts.
type CheckRequest struct {
	TenantID string   `json:"tenantId,omitempty"`
	MSISDNs  []string `json:"msisdns"`
	Scope    string   `json:"scope,omitempty"`
	Lane     string   `json:"lane,omitempty"`
}

// Verdict says whether a message may go.
type Verdict struct {
	// MSISDN is the number as it was asked, in a batch only.
	MSISDN   string `json:"msisdn,omitempty"`
	Allowed  bool   `json:"allowed"`
	Reason   string `json:"reason"`
	RecordID string `json:"recordId,omitempty"`
	// Issue goes with the reason InvalidArgument.
	Issue string `json:"issue,omitempty"`
}

// Verdicts answers a CheckRequest, in its order.
type Verdicts struct {
	Results []Verdict `json:"results"`
}

// RecordRequest reports an opt-in.
type RecordRequest struct {
	TenantID   string           `json:"tenantId,omitempty"`
	MSISDN     string           `json:"msisdn"`
	Scope      string           `json:"scope,omitempty"`
	Source     Source           `json:"source"`
	Method     string           `json:"verificationMethod,omitempty"`
	ValidUntil string           `json:"validUntil,omitempty"`
	Notice     *NoticeRef       `json:"notice,omitempty"`
	Details    *consent.Details `json:"details,omitempty"`
}

// Source is the evidence in a RecordRequest.
type Source struct {
	Type       string `json:"type"`
	Ref        string `json:"ref,omitempty"`
	CapturedAt string `json:"capturedAt"`
}

// NoticeRef names the words that a subscriber agreed to.
type NoticeRef struct {
	Version  string `json:"version"`
	Language string `json:"language"`
	Hash     string `json:"hash"`
}

// Recorded answers a RecordRequest.
type Recorded struct {
	RecordID  consent.RecordID `json:"recordId"`
	CreatedAt consent.Time     `json:"createdAt"`
}

// Revoked answers a revocation. Its own fields repeat those of the first of Records.
type Revoked struct {
	RecordID  consent.RecordID `json:"recordId"`
	RevokedAt consent.Time     `json:"revokedAt"`
	Records   []Revocation     `json:"records"`
}

// Revocation is the opt-out in force for one scope.
type Revocation struct {
	Scope     consent.Scope    `json:"scope"`
	RecordID  consent.RecordID `json:"recordId"`
	RevokedAt consent.Time     `json:"revokedAt"`
}

// Record is a record as it is listed and exported.
type Record struct {
	RecordID consent.RecordID `json:"recordId"`
	TenantID consent.TenantID `json:"tenantId"`
	// MSISDN is empty after erasure.
	MSISDN     string           `json:"msisdn,omitempty"`
	Scope      consent.Scope    `json:"scope"`
	Status     consent.Status   `json:"status"`
	Source     consent.Source   `json:"source"`
	Method     consent.Method   `json:"verificationMethod"`
	ValidUntil consent.Time     `json:"validUntil,omitzero"`
	CreatedAt  consent.Time     `json:"createdAt"`
	PreviousID consent.RecordID `json:"previousRecordId,omitzero"`
	// ImportedRef is the source_ref of the row that an imported record came from.
	ImportedRef string             `json:"importedRef,omitempty"`
	Notice      *consent.NoticeRef `json:"notice,omitempty"`
	Details     json.RawMessage    `json:"details,omitempty"`
	Declined    bool               `json:"declined,omitempty"`
	// Installation is the keyed hash of the one on which the choice was made.
	Installation string             `json:"installationHash,omitempty"`
	Author       consent.AuthorKind `json:"author"`
	Actor        string             `json:"actor"`
}

// Page is part of a list. There is more while NextCursor is set, even if Items is empty.
type Page[T any] struct {
	Items      []T    `json:"items"`
	NextCursor string `json:"nextCursor,omitempty"`
}

// AuditEntry is one entry of the log, with its place in the chain.
type AuditEntry struct {
	Seq         uint64          `json:"seq"`
	Payload     json.RawMessage `json:"payload"`
	PayloadHash consent.Digest  `json:"payloadHash"`
	PrevHash    consent.Digest  `json:"prevHash"`
	RecordHash  consent.Digest  `json:"recordHash"`
}

// NoticeRequest publishes a notice.
type NoticeRequest struct {
	TenantID string            `json:"tenantId,omitempty"`
	Scope    string            `json:"scope"`
	Version  string            `json:"version"`
	Texts    map[string]string `json:"texts"`
}

// Notice is a published version. Texts and Hashes are by language.
type Notice struct {
	Scope       consent.Scope             `json:"scope"`
	Version     string                    `json:"version"`
	Texts       map[string]string         `json:"texts"`
	Hashes      map[string]consent.Digest `json:"hashes"`
	PublishedAt consent.Time              `json:"publishedAt"`
}

// TenantRequest puts a tenant in the registry.
type TenantRequest struct {
	// ID may repeat the one in the path.
	ID      string   `json:"id,omitempty"`
	Name    string   `json:"name"`
	Senders []Sender `json:"senders"`
}

// Sender is a sender in a TenantRequest.
type Sender struct {
	ID     string   `json:"id"`
	Scopes []string `json:"scopes,omitempty"`
}

// Tenant is what the configuration and the registry together say of a tenant.
type Tenant struct {
	ID         consent.TenantID `json:"id"`
	Name       string           `json:"name"`
	Senders    []consent.Sender `json:"senders"`
	Configured bool             `json:"configured"`
	Registered bool             `json:"registered"`
	Suspended  bool             `json:"suspended"`
}

// ImportResult answers an import.
type ImportResult struct {
	ImportID consent.Digest `json:"importId"`
	Accepted int            `json:"accepted"`
	Rejected int            `json:"rejected"`
	// Errors has the first of the rejected rows.
	Errors []RowError `json:"errors"`
	// Format says how the file was read, such as "Windows-1256 text, semicolons".
	Format string `json:"format"`
	DryRun bool   `json:"dryRun,omitempty"`
	// Repeated means that the file had been imported before, and nothing changed now.
	Repeated bool `json:"repeated,omitempty"`
}

// RowError is a rejected row, numbered as a spreadsheet shows it.
type RowError struct {
	Row    int    `json:"row"`
	Reason string `json:"reason"`
}

// ImportUpdate is one line of an import's answer as JSON Lines. The last line has Result or Error.
type ImportUpdate struct {
	Done   int           `json:"done,omitempty"`
	Total  int           `json:"total,omitempty"`
	Errors []RowError    `json:"errors,omitempty"`
	Result *ImportResult `json:"result,omitempty"`
	Error  *Error        `json:"error,omitempty"`
}

// Synced answers a run that put the do-not-disturb list in force.
type Synced struct {
	RunID   string `json:"runId"`
	Added   int    `json:"added"`
	Removed int    `json:"removed"`
	Total   int    `json:"total"`
}
