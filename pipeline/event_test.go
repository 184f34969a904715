package pipeline

import (
	"encoding/json"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/ghasi/consentd/internal/consent"
)

func TestFieldsThatAStopCanDoWithout(t *testing.T) {
	e, err := parseEvent([]byte("\uFEFF" + `{"moId":17,"msisdn":93701234567,"body":"\u0644\u063a\u0648","senderIdReceived":7777,"language":null,"traceId":{}}`))
	if err != nil || e.MOID.value != "17" || e.MSISDN.value != "93701234567" || e.Body.value != "لغو" || e.Sender.value != "7777" || e.TraceID.present {
		t.Errorf("%+v, %v", e, err)
	}
	stored := time.Date(2026, 4, 21, 10, 0, 0, 0, time.UTC)
	for written, want := range map[string]time.Time{
		"2026-04-21T13:30:00.5+04:30": stored.Add(-time.Hour + time.Second/2),
		"2026-04-21T10:00:01Z":        stored, "": stored, "yesterday": stored, "0001-01-01T00:00:00Z": stored, "1970-01-01T00:00:00Z": stored,
	} {
		if e.ReceivedAt.value = written; e.receivedAt(stored) != consent.At(want) {
			t.Errorf("%q gives %s", written, e.receivedAt(stored))
		}
	}
}

func FuzzEventAgreesWithPlainJSON(f *testing.F) {
	f.Add([]byte(`{"msisdn":"+93701234567","body":"a\n\"b\""}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var plain struct{ Body *string }
		e, err := parseEvent(data)
		if err == nil && utf8.Valid(data) && json.Unmarshal(data, &plain) == nil && plain.Body != nil && *plain.Body != e.Body.value {
			t.Errorf("%q, want %q", e.Body.value, *plain.Body)
		}
	})
}
