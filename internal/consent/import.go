package consent

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	"github.com/ghasi/consentd/internal/msisdn"
)

// Import is one file, read in one way, for one tenant. It is applied in chunks,
// each committed with an entry that says how far it has got. A chunk that comes
// again changes nothing and gets its first answer, so sending the file again
// both resumes an interrupted import and repeats the report of a finished one.
type Import struct {
	Tenant TenantID
	ImportFile
	By Author
}

// ImportFile identifies an import among a tenant's.
type ImportFile struct {
	// ImportID is the file's SHA-256.
	ImportID Digest `json:"importId"`
	// Imported is OptIn or OptOut.
	Imported Status `json:"importedStatus"`
	// DefaultScope, DateOrder and TimeZone are the options that change what the rows mean.
	DefaultScope Scope  `json:"defaultScope,omitzero"`
	DateOrder    string `json:"dateOrder,omitempty"`
	TimeZone     string `json:"timeZone,omitempty"`
}

// ImportProgress is how far an import has got.
type ImportProgress struct {
	// StartedAt is the moment against which all of the file's dates are judged.
	StartedAt  Time `json:"importStartedAt"`
	ThroughRow int  `json:"throughRow"`
	Accepted   int  `json:"accepted"`
	Rejected   int  `json:"rejected"`
	Complete   bool `json:"complete,omitempty"`
}

// ImportFacts is the part of an entry about an import.
type ImportFacts struct {
	ImportFile
	ImportProgress
	// FromRow begins the chunk, and Refusals are those of its rows that the ledger refused.
	FromRow  int       `json:"fromRow,omitempty"`
	Refusals []Refusal `json:"refusals,omitempty"`
}

// Chunk is the rows From to Through of a file.
type Chunk struct {
	From, Through int
	// Rows could be read; Unreadable counts the others.
	Rows       []ImportRow
	Unreadable int
	StartedAt  Time
}

// ImportRow is a row that could be read.
type ImportRow struct {
	Row    int
	Number msisdn.Number
	// Scope is zero in an opt-out from every scope.
	Scope                  Scope
	Ref                    string
	CapturedAt, ValidUntil Time
}

// Refusal is a row that what the ledger holds does not allow.
type Refusal struct {
	Row    int         `json:"row"`
	Ground RefusalKind `json:"ground"`
}

// RefusalKind is why a row is refused.
type RefusalKind string

// The kinds of refusal.
const (
	OptOutInForce RefusalKind = "OPT_OUT_IN_FORCE"
	// StaleEvidence is an opt-in from before a revocation that is no longer in force.
	StaleEvidence RefusalKind = "STALE_EVIDENCE"
	// AlreadyExpired is an opt-in that is no newer than one which has run out.
	AlreadyExpired RefusalKind = "ALREADY_EXPIRED"
	// ErasedSince is an opt-in from before its subscriber's erasure.
	ErasedSince RefusalKind = "ERASED_SINCE"
	// NewerOptIn is an opt-out from before an opt-in that was not itself imported.
	NewerOptIn RefusalKind = "NEWER_OPT_IN"
)

func (f ImportFile) key(tenant TenantID) []byte {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %d %d %s %s", f.ImportID, f.Imported, f.DefaultScope, f.DateOrder, f.TimeZone))
	return key(importTag, tenant[:], sum[:])
}

func (f ImportFile) chunkKey(tenant TenantID, from int) []byte {
	return binary.BigEndian.AppendUint64(f.key(tenant), uint64(from))
}

// ImportProgress returns how far an import has got, or ErrSuspended if it may not go on.
func (tx *Tx) ImportProgress(imp Import) (ImportProgress, error) {
	p, _, err := getJSON[ImportProgress](tx, imp.key(imp.Tenant))
	if err == nil && !p.Complete && imp.Imported == OptIn {
		err = tx.requireActive(imp.Tenant)
	}
	return p, err
}

// ImportChunk applies the next chunk, and returns the rows that it refused.
func (tx *Tx) ImportChunk(imp Import, chunk Chunk) ([]Refusal, error) {
	return tx.chunk(imp, chunk, true)
}

// TryChunk returns what ImportChunk would, and changes nothing.
func (tx *Tx) TryChunk(imp Import, chunk Chunk) ([]Refusal, error) {
	return tx.chunk(imp, chunk, false)
}

func (tx *Tx) chunk(imp Import, chunk Chunk, apply bool) ([]Refusal, error) {
	p, err := tx.ImportProgress(imp)
	if err != nil {
		return nil, err
	}
	if chunk.Through <= p.ThroughRow {
		refusals, _, err := getJSON[[]Refusal](tx, imp.chunkKey(imp.Tenant, chunk.From))
		return refusals, err
	}
	if apply && chunk.From != p.ThroughRow+1 {
		return nil, fmt.Errorf("a chunk begins at row %d, but the import has reached row %d", chunk.From, p.ThroughRow)
	}
	var refusals []Refusal
	refPrefix := imp.ImportID.String() + ":row"
	for _, row := range chunk.Rows {
		scopes, ground, err := tx.judgeRow(imp, row)
		if err != nil {
			return nil, err
		}
		if ground != "" {
			refusals = append(refusals, Refusal{row.Row, ground})
		}
		if apply {
			if err := tx.importRow(imp, row, scopes, refPrefix+strconv.Itoa(row.Row)); err != nil {
				return nil, err
			}
		}
	}
	if !apply {
		return refusals, nil
	}
	if p.StartedAt == 0 {
		p.StartedAt = chunk.StartedAt
	}
	p.ThroughRow = chunk.Through
	p.Accepted += len(chunk.Rows) - len(refusals)
	p.Rejected += chunk.Unreadable + len(refusals)
	facts := &ImportFacts{imp.ImportFile, p, chunk.From, refusals}
	return refusals, tx.appendBy(imp.By, Payload{Type: ImportAdvanced, Tenant: imp.Tenant, ImportFacts: facts}, Private{})
}

// judgeRow returns the scopes in which a row is to be recorded, and why it is
// refused if it is.
func (tx *Tx) judgeRow(imp Import, row ImportRow) ([]Scope, RefusalKind, error) {
	s, err := tx.Subscriber(tx.Hash(row.Number))
	if err != nil {
		return nil, "", err
	}
	if imp.Imported == OptOut {
		scopes, ground := judgeOptOut(s, imp.Tenant, row)
		return scopes, ground, nil
	}
	slot := s.Slot(imp.Tenant, row.Scope)
	old := slot.Record
	// A list must not prolong a consent that it knows less about than the ledger does.
	known := row.CapturedAt <= old.CapturedAt
	switch {
	case s.OptedOut(imp.Tenant, row.Scope):
		return nil, OptOutInForce, nil
	case known && old.Erased():
		return nil, ErasedSince, nil
	case known && old.ValidUntil != 0 && old.ValidUntil <= tx.Now:
		return nil, AlreadyExpired, nil
	case old.Status == OptIn && known:
		return nil, "", nil
	case min(row.CapturedAt, tx.Now) <= s.revokedAt(slot):
		return nil, StaleEvidence, nil
	}
	return []Scope{row.Scope}, "", nil
}

// judgeOptOut lets an opt-out win over every imported opt-in, whatever their
// dates, so that the order in which two lists are imported does not matter.
func judgeOptOut(s *Subscriber, tenant TenantID, row ImportRow) (scopes []Scope, ground RefusalKind) {
	for _, scope := range Scopes() {
		old := s.Slot(tenant, scope).Record
		switch {
		case row.Scope != 0 && row.Scope != scope:
		case old.Status == OptIn && old.Method != Attestation && row.CapturedAt != 0 && row.CapturedAt < old.CapturedAt:
			ground = NewerOptIn
		default:
			scopes = append(scopes, scope)
		}
	}
	return scopes, ground
}

func (tx *Tx) importRow(imp Import, row ImportRow, scopes []Scope, ref string) (err error) {
	c := Choice{
		Tenant: imp.Tenant, Number: row.Number, Method: Attestation, ValidUntil: row.ValidUntil,
		// The replica that began the import may have a clock ahead of ours.
		Source: Source{Type: SourceBulkImport, Ref: ref, CapturedAt: min(row.CapturedAt, tx.Now)},
		Actor:  imp.By.Actor, TraceID: imp.By.TraceID, rowRef: row.Ref,
	}
	record := tx.Grant
	if imp.Imported == OptOut {
		record = tx.Revoke
	}
	for _, c.Scope = range scopes {
		if _, err = record(c); err != nil {
			break
		}
	}
	return err
}

// CompleteImport records that every row has been seen.
func (tx *Tx) CompleteImport(imp Import) error {
	p, err := tx.ImportProgress(imp)
	if err != nil || p.Complete {
		return err
	}
	if p.StartedAt == 0 {
		p.StartedAt = tx.Now
	}
	p.Complete = true
	facts := &ImportFacts{ImportFile: imp.ImportFile, ImportProgress: p}
	return tx.appendBy(imp.By, Payload{Type: ImportCompleted, Tenant: imp.Tenant, ImportFacts: facts}, Private{})
}

func (tx *Tx) applyImport(e *Entry) error {
	f := e.ImportFacts
	if f == nil {
		return errIncomplete
	}
	err := putJSON(tx, f.key(e.Tenant), f.ImportProgress, 0)
	if len(f.Refusals) > 0 {
		err = errors.Join(err, putJSON(tx, f.chunkKey(e.Tenant, f.FromRow), f.Refusals, 0))
	}
	return err
}
