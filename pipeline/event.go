package pipeline

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/ghasi/consentd/internal/consent"
)

// event is a message on sms.mo.inbound.
type event struct {
	MOID       text `json:"moId"`
	MSISDN     text `json:"msisdn"`
	Body       text `json:"body"`
	Language   text `json:"language"`
	Sender     text `json:"senderIdReceived"`
	ReceivedAt text `json:"receivedAt"`
	TraceID    text `json:"traceId"`
}

// text is a field that should be a string. A number, such as a short code without
// its quotes, is taken as written, and anything else as absent: a STOP is not
// lost over a field that it can do without.
type text struct {
	value   string
	present bool
}

func (t *text) UnmarshalJSON(raw []byte) error {
	switch c := raw[0]; {
	case c == '"' && bytes.IndexByte(raw, '\\') >= 0:
		t.present = true
		return json.Unmarshal(raw, &t.value)
	case c == '"':
		*t = text{string(raw[1 : len(raw)-1]), true}
	case '0' <= c && c <= '9':
		*t = text{string(raw), true}
	}
	return nil
}

// parseEvent returns errors that quote nothing of the event.
func parseEvent(data []byte) (e event, err error) {
	err = json.Unmarshal(bytes.TrimPrefix(data, []byte("\uFEFF")), &e)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return e, fmt.Errorf("the event is not valid JSON, at byte %d", syntax.Offset)
	}
	switch {
	case err != nil:
		return e, errors.New("the event is not a JSON object")
	case !e.Body.present:
		return e, errors.New("the event has no body")
	case !e.MSISDN.present:
		return e, errors.New("the event has no msisdn")
	}
	return e, nil
}

// earliest is older than any real MO. A time before it is an unset field, which
// would make a STOP lose to every START ever sent.
const earliest = 2000

// receivedAt returns when the subscriber's message arrived: the event's own word
// for it, unless that is missing or later than when the stream stored it.
func (e *event) receivedAt(stored time.Time) consent.Time {
	at, err := time.Parse(time.RFC3339, e.ReceivedAt.value)
	if err != nil || at.After(stored) || at.Year() < earliest {
		at = stored
	}
	return consent.At(at)
}
