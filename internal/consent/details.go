package consent

import (
	"encoding/json"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// MaxDetails bounds a record's Details, in bytes of JSON.
const MaxDetails = 8 << 10

// Details say what a consent covers. They are a caller's words and may be
// personal, so they are sealed, as Private.Bulk. The payload and the state hold
// not even a digest, against which guesses could be tried after an erasure.
type Details struct {
	LegalBasis         string            `json:"legalBasis,omitempty"`
	Categories         []string          `json:"dataCategories,omitempty"`
	Activities         []string          `json:"processingActivities,omitempty"`
	ThirdParties       []string          `json:"thirdParties,omitempty"`
	TransferCountries  []string          `json:"transferCountries,omitempty"`
	CollectionPoint    string            `json:"collectionPoint,omitempty"`
	ChannelPreferences map[string]bool   `json:"channelPreferences,omitempty"`
	Labels             map[string]string `json:"labels,omitempty"`
}

// Details returns the JSON of the Details that are sealed in this entry, or nil.
func (e *Entry) Details() json.RawMessage {
	if e.Change == nil || e.DetailsSeq != e.Seq {
		return nil
	}
	return e.Private.Bulk
}

// Cover parts the asked terms into those that are among the agreed, whatever
// their letter case, and the rest. Neither result is nil.
func Cover(agreed, asked []string) (covered, missing []string) {
	covered, missing = []string{}, []string{}
	for _, term := range asked {
		composed := norm.NFC.String(term)
		if slices.ContainsFunc(agreed, func(a string) bool { return strings.EqualFold(norm.NFC.String(a), composed) }) {
			covered = append(covered, term)
		} else {
			missing = append(missing, term)
		}
	}
	return covered, missing
}
