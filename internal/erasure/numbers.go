package erasure

import (
	"encoding/json"
	"strings"
	"unicode"

	"github.com/ghasi/consentd/internal/msisdn"
)

// shortest is the fewest digits that are tried as a number.
const shortest = 7

// envelope has the fields, of all our kinds of message, in which a number may
// be hidden from a search of the bytes: by JSON's escapes, or by base64.
type envelope struct {
	MSISDN json.RawMessage `json:"msisdn"`
	Body   json.RawMessage `json:"body"`
	// Event is a dead letter's MO.
	Event []byte `json:"event"`
	// Parts are those of long messages, on an SMPP link.
	Parts []json.RawMessage `json:"parts"`
}

// numbersIn returns every number that a message may hold, in any field and any
// writing. A dead letter's event is often not JSON, so it searches the text.
func numbersIn(plan *msisdn.Plan, data []byte) []msisdn.Number {
	text := string(data)
	var e envelope
	_ = json.Unmarshal(data, &e) // what cannot be decoded is still searched
	for _, field := range []json.RawMessage{e.MSISDN, e.Body} {
		var decoded string
		if strings.Contains(string(field), `\`) && json.Unmarshal(field, &decoded) == nil {
			text += "," + decoded
		}
	}
	var numbers []msisdn.Number
	if len(e.Event) > 0 {
		numbers = numbersIn(plan, e.Event)
	}
	try := func(written string) {
		if len(written) < shortest {
			return
		}
		if n, err := plan.Parse(written); err == nil {
			numbers = append(numbers, n)
		}
	}
	// A run of digits and separators may be one number, or several side by side.
	for run := range strings.FieldsFuncSeq(text, func(r rune) bool { return !inNumber(r) && !between(r) }) {
		try(strings.TrimRight(strings.TrimLeft(run, " -.)"), " -.("))
		if strings.ContainsFunc(run, between) {
			for piece := range strings.FieldsFuncSeq(run, between) {
				try(piece)
			}
		}
	}
	return numbers
}

func inNumber(r rune) bool { return r == '+' || unicode.IsDigit(r) }

func between(r rune) bool {
	return r == ' ' || r == '-' || r == '.' || r == '(' || r == ')' || r > unicode.MaxASCII && unicode.In(r, unicode.Zs, unicode.Pd, unicode.Cf)
}
