package consent

import (
	"errors"
	"slices"
)

// A new do-not-disturb list is too large for one block. Its changes are staged
// in parts, and take effect together at the entry that commits to the digest of
// the resulting list. The list itself is the ledger's to keep.

// ErrDNDOvertaken refuses a part of a run that another run has overtaken.
var ErrDNDOvertaken = errors.New("another run of the do-not-disturb sync has overtaken this one")

// DNDRun describes one run of the sync.
type DNDRun struct {
	// ID is unique to the run.
	ID string `json:"sourceFeedRunId"`
	// SignatureValid says whether the signature verified against a pinned key.
	SignatureValid bool `json:"sourceSignatureValid"`
	SignedAt       Time `json:"signedAt,omitzero"`
	// Signer is the fingerprint of the primary key that signed.
	Signer string `json:"signer,omitempty"`
	// FileDigest is the SHA-256 of the file.
	FileDigest Digest `json:"fileDigest,omitzero"`
	StartedAt  Time   `json:"startedAt,omitzero"`
	// Trigger is a label for what started the run.
	Trigger string `json:"trigger,omitempty"`
	Forced  bool   `json:"forced,omitempty"`
	Rows    int    `json:"rows,omitempty"`
	BadRows int    `json:"badRows,omitempty"`
	// By is the author of the run's entries, if not the system.
	By string `json:"-"`
}

// DNDFacts is the part of an entry about a run. The changes that a staged entry
// counts are in its Private.Bulk.
type DNDFacts struct {
	DNDRun
	Added   int `json:"added"`
	Removed int `json:"removed"`
	Total   int `json:"total"`
	// Parts is how many parts the run has staged before this entry.
	Parts int `json:"parts"`
	// Base and List are the digests of the list before and after the run.
	Base Digest `json:"baseDigest,omitzero"`
	List Digest `json:"listDigest,omitzero"`
}

// DNDState describes the list in force.
type DNDState struct {
	// Present is false until the first list has been applied.
	Present bool   `json:"present"`
	Run     DNDRun `json:"run"`
	Total   int    `json:"total"`
	Added   int    `json:"added"`
	Removed int    `json:"removed"`
	List    Digest `json:"listDigest"`
	// SyncedAt is the time of the last run that was applied, changed or not.
	SyncedAt Time `json:"syncedAt"`
	// RefusedAt and RefusedCause describe the last refusal since then.
	RefusedAt    Time   `json:"refusedAt,omitzero"`
	RefusedCause string `json:"refusedCause,omitempty"`
	// Staging is the run under way, and Staged the Seq of each of its parts.
	Staging string   `json:"staging,omitempty"`
	Staged  []uint64 `json:"staged,omitempty"`
}

// ContinueDND appends the next entry of a run: DNDStaged with its changes, or
// DNDApplied with none.
func (tx *Tx) ContinueDND(t Type, f DNDFacts, changes []byte) error {
	d := tx.global.DND
	lostParts := f.Parts > 0 && (d.Staging != f.ID || len(d.Staged) != f.Parts)
	if lostParts || f.Base != d.List || f.SignedAt < d.Run.SignedAt {
		return ErrDNDOvertaken
	}
	return tx.Append(&Entry{Payload: Payload{Type: t, Actor: f.By, DNDFacts: &f}, Private: Private{Bulk: changes}})
}

// RejectDND records a refused run. The cause must hold no number.
func (tx *Tx) RejectDND(run DNDRun, cause string) error {
	facts := &DNDFacts{DNDRun: run, Total: tx.global.DND.Total}
	return tx.Append(&Entry{Payload: Payload{Type: DNDRejected, Actor: run.By, Cause: cause, DNDFacts: facts}})
}

func (tx *Tx) applyDND(e *Entry) error {
	if e.DNDFacts == nil {
		return errIncomplete
	}
	switch d := &tx.editGlobal().DND; e.Type {
	case DNDStaged:
		if e.Parts == 0 {
			d.Staging, d.Staged = e.ID, nil
		}
		d.Staged = append(slices.Clip(d.Staged), e.Seq)
	case DNDApplied:
		*d = DNDState{Present: true, Run: e.DNDRun, Total: e.Total, Added: e.Added, Removed: e.Removed, List: e.List, SyncedAt: e.At}
		d.Run.By = ""
	default:
		d.RefusedAt, d.RefusedCause = e.At, e.Cause
	}
	return nil
}
