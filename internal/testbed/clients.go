package testbed

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/redis/go-redis/v9"

	"github.com/ghasi/consentd/internal/natstest"
)

// A is the subscriber of most tests.
const A = "+93701234567"

// Number returns the nth of ten million made-up subscribers.
func Number(n int) string { return fmt.Sprintf("+9378%07d", n) }

// MO is an event on sms.mo.inbound.
type MO struct {
	ID         string    `json:"moId,omitempty"`
	MSISDN     string    `json:"msisdn"`
	Body       string    `json:"body"`
	Language   string    `json:"language,omitempty"`
	Sender     string    `json:"senderIdReceived"`
	ReceivedAt time.Time `json:"receivedAt,omitzero"`
	TraceID    string    `json:"traceId,omitempty"`
}

// JSON returns the event's bytes.
func (m MO) JSON() []byte {
	data, _ := json.Marshal(m) // it has only strings and a time
	return data
}

// JS returns a plain client of the daemon's NATS, which must be up.
func (d *Daemon) JS() jetstream.JetStream {
	d.t.Helper()
	if d.js == nil {
		d.js = natstest.Connect(d.t, d.NATS)
	}
	natstest.Eventually(d.t, "NATS is connected", func() bool { return d.js.Conn().FlushTimeout(time.Second) == nil })
	return d.js
}

// Publish publishes MOs in order, and returns once the stream has them all.
func (d *Daemon) Publish(mos ...MO) {
	d.t.Helper()
	js := d.JS()
	for window := range slices.Chunk(mos, 1000) {
		acks := make([]jetstream.PubAckFuture, len(window))
		for i, mo := range window {
			var err error
			acks[i], err = js.PublishAsync("sms.mo.inbound", mo.JSON())
			d.must(err)
		}
		for _, ack := range acks {
			select {
			case <-ack.Ok():
			case err := <-ack.Err():
				d.must(err)
			}
		}
	}
}

// Settle waits until every MO in the stream has been acknowledged.
func (d *Daemon) Settle() {
	d.t.Helper()
	js := d.JS()
	natstest.Eventually(d.t, "every MO is settled", func() bool {
		name, _ := js.StreamNameBySubject(d.t.Context(), "sms.mo.inbound")
		stream, err := js.Stream(d.t.Context(), name)
		if err != nil {
			return false
		}
		consumer, err := stream.Consumer(d.t.Context(), "consent-ledger-stop")
		if err != nil {
			return false
		}
		c := consumer.CachedInfo()
		return c.NumPending == 0 && c.NumAckPending == 0 && c.Delivered.Stream >= stream.CachedInfo().State.LastSeq
	})
}

// Send publishes MOs, and waits until they are settled.
func (d *Daemon) Send(mos ...MO) {
	d.t.Helper()
	d.Publish(mos...)
	d.Settle()
}

// Messages waits until a subject has at least some messages, and returns them all.
func (d *Daemon) Messages(subject string, atLeast int) (messages []jetstream.Msg) {
	d.t.Helper()
	natstest.Eventually(d.t, fmt.Sprintf("%s has %d messages", subject, atLeast), func() bool {
		messages = natstest.Messages(d.t, d.JS(), subject)
		return len(messages) >= atLeast
	})
	return messages
}

// Redis returns a go-redis client of the veto socket.
func (d *Daemon) Redis() *redis.Client { return d.veto }

// Check returns the reason that the veto socket gives.
func (d *Daemon) Check(tenant, number, scope string) string {
	d.t.Helper()
	return d.CheckAll(tenant, []string{number}, scope)[0]
}

// CheckAll returns the reason for each number, from one pipeline.
func (d *Daemon) CheckAll(tenant string, numbers []string, scope string) []string {
	d.t.Helper()
	pipe := d.veto.Pipeline()
	for _, number := range numbers {
		pipe.Do(d.t.Context(), "CHECK", tenant, number, scope)
	}
	answers, err := pipe.Exec(d.t.Context())
	d.must(err)
	reasons := make([]string, len(answers))
	for i, answer := range answers {
		fields, err := answer.(*redis.Cmd).Slice()
		d.must(err)
		reasons[i] = fields[1].(string)
	}
	return reasons
}

// Get fetches a path from http.listen. The status is 0 if there is no answer.
func (d *Daemon) Get(path string) (status int, body string) {
	client := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + d.HTTP + path)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body) // a short body fails the caller's check
	return response.StatusCode, string(text)
}

// Metric returns the sum of the samples that have a name, or that start with a
// name and some labels. The metric must exist.
func (d *Daemon) Metric(name string) (sum float64) {
	d.t.Helper()
	_, page := d.Get("/metrics")
	found := false
	for line := range strings.Lines(page) {
		if rest, ok := strings.CutPrefix(line, name); ok && strings.ContainsAny(rest[:1], " {},") {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			d.must(err)
			sum, found = sum+value, true
		}
	}
	if !found {
		d.t.Fatalf("there is no metric %s", name)
	}
	return sum
}

// Entry is a line of `consentd audit export`.
type Entry struct {
	Seq                               uint64
	Payload                           json.RawMessage
	PayloadHash, PrevHash, RecordHash string
	// Type is copied from the payload.
	Type string `json:"-"`
}

// Audit returns the entries of some types, or all.
func (d *Daemon) Audit(types ...string) (entries []Entry) {
	d.t.Helper()
	for line := range strings.Lines(d.Run("audit", "export").Expect(d.t, 0)) {
		var e Entry
		var p struct{ Type string }
		d.must(json.Unmarshal([]byte(line), &e))
		d.must(json.Unmarshal(e.Payload, &p))
		if e.Type = p.Type; len(types) == 0 || slices.Contains(types, e.Type) {
			entries = append(entries, e)
		}
	}
	return entries
}
