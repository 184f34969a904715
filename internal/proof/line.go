package proof

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/jcs"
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

// parseLine refuses a name that stands twice, in any letter case. JSON readers
// differ on which of the two counts, so one could show a forged payload while
// this one checks the real.
func parseLine(text []byte) (l Line, err error) {
	decoder, seen := json.NewDecoder(bytes.NewReader(text)), map[string]bool{}
	for _, err = decoder.Token(); err == nil && decoder.More(); err = decoder.Decode(new(json.RawMessage)) {
		token, bad := decoder.Token()
		name, _ := token.(string)
		folded := strings.ToLower(strings.ToUpper(name))
		if bad != nil || seen[folded] {
			return l, errors.New("a name stands twice")
		}
		seen[folded] = true
	}
	if err == nil {
		err = json.Unmarshal(text, &l)
	}
	if err == nil && l.Texts != nil {
		_, err = jcs.Canonical(l.Texts)
	}
	return l, err
}
