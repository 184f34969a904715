package proof

import (
	"encoding/json"
	"io"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/ghasi/consentd/internal/consent"
)

// Line is a line of an export or a proof. A proof's last line has no entry.
type Line struct {
	Seq         uint64          `json:"seq,omitempty"`
	Payload     json.RawMessage `json:"payload,omitempty"`
	PayloadHash consent.Digest  `json:"payloadHash,omitzero"`
	PrevHash    *consent.Digest `json:"prevHash,omitempty"`
	RecordHash  consent.Digest  `json:"recordHash,omitzero"`
	// Inclusion proves, in a proof, that the entry is in the checkpoint's tree.
	Inclusion tlog.RecordProof `json:"inclusionProof,omitempty"`
	// Texts are a notice's words by language, whose hashes are in the payload.
	Texts      json.RawMessage `json:"noticeTexts,omitempty"`
	Checkpoint string          `json:"checkpoint,omitempty"`
	// Consistency proves that the checkpoint's tree extends an earlier one.
	Consistency tlog.TreeProof `json:"consistencyProof,omitempty"`
}

// Write writes the line, with the payload's bytes as they are.
func (l Line) Write(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(l)
}
