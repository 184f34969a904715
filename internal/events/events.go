// Package events turns entries into the events that other services read.
// docs/events.md describes them.
package events

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/relay"
)

// envelope is what every event has.
type envelope struct {
	SchemaVersion string       `json:"schemaVersion"`
	EventID       string       `json:"eventId"`
	TraceID       string       `json:"traceId"`
	At            consent.Time `json:"at"`
	// AuditSeq is the entry that the event comes from.
	AuditSeq uint64      `json:"auditSeq,omitempty"`
	Hash     msisdn.Hash `json:"msisdnHash,omitzero"`
	Masked   string      `json:"msisdnMasked,omitempty"`
}

// wrap derives the event's id from what it reports, so a repeat has the same.
func wrap(p *consent.Payload, identity []byte) envelope {
	id := uuid.NewSHA1(uuid.NameSpaceOID, identity)
	return envelope{"1", id.String(), cmp.Or(p.TraceID, hex.EncodeToString(id[:])), p.At, p.Seq, p.Hash, p.Masked}
}

func (e envelope) id() string { return e.EventID }

type event interface{ id() string }

type recordEvent struct {
	envelope
	Tenant     consent.TenantID   `json:"tenantId"`
	Scope      consent.Scope      `json:"scope"`
	RecordID   consent.RecordID   `json:"recordId"`
	PreviousID consent.RecordID   `json:"previousRecordId,omitzero"`
	ValidUntil consent.Time       `json:"validUntil,omitzero"`
	Method     consent.Method     `json:"verificationMethod"`
	Source     consent.Source     `json:"source"`
	Reason     string             `json:"reason,omitempty"`
	Notice     *consent.NoticeRef `json:"notice,omitempty"`
	DaysBefore uint8              `json:"daysBefore,omitempty"`
}

type messageEvent struct {
	envelope
	Tenant consent.TenantID `json:"tenantId"`
	*consent.Message
	*consent.Receipt
	MessageID string `json:"messageId,omitempty"`
	Reason    string `json:"reason,omitempty"`
}

type syncEvent struct {
	envelope
	RunID       string       `json:"runId"`
	Added       int          `json:"addedCount"`
	Removed     int          `json:"removedCount"`
	Total       int          `json:"total"`
	CompletedAt consent.Time `json:"completedAt"`
	DurationMs  int64        `json:"durationMs"`
}

type chainEvent struct {
	envelope
	*consent.Span
	Cause string `json:"cause,omitempty"`
}

// kind says which event an entry of one type gives. build may return nil.
type kind struct {
	entry   consent.Type
	subject string
	build   func(envelope, *consent.Payload) event
}

func kinds() []kind {
	return []kind{
		{consent.RecordCreated, bus.EventGranted, ofRecord},
		{consent.RecordRevoked, bus.EventRevoked, ofRecord},
		{consent.RecordExpired, bus.EventExpired, ofRecord},
		{consent.ExpiryReminded, bus.EventExpiring, ofRecord},
		{consent.StopReceived, bus.EventStopReceived, ofMessage},
		{consent.ReplySent, bus.EventReplySent, ofMessage},
		{consent.DNDApplied, bus.EventDNDSynced, ofSync},
		{consent.ChainVerified, bus.EventChainVerified, ofChain},
		{consent.ChainBroken, bus.EventChainBroken, ofChain},
		{consent.OptInInitiated, bus.EventOptInInitiated, ofInvitation},
		{consent.OptInConfirmed, bus.EventOptInConfirmed, ofInvitation},
		{consent.OptInExpired, bus.EventOptInExpired, ofInvitation},
		{consent.ErasureRequested, bus.EventErasureAsked, ofErasure},
		{consent.ErasureCompleted, bus.EventErased, ofErasure},
	}
}

func ofRecord(e envelope, p *consent.Payload) event {
	if p.Type == consent.RecordCreated && p.Status != consent.OptIn {
		return nil // a START that puts back no consent grants nothing
	}
	r := recordEvent{e, p.Tenant, p.Scope, p.NewID, p.PreviousID, p.ValidUntil, p.Method, p.Source, p.Reason, p.Notice, p.DaysBefore}
	if p.Type == consent.ExpiryReminded {
		r.RecordID, r.PreviousID = p.PreviousID, consent.RecordID{}
	}
	return r
}

func ofMessage(e envelope, p *consent.Payload) event {
	m := messageEvent{envelope: e, Tenant: p.Tenant, Message: p.Message, Receipt: p.Receipt, Reason: p.Reason}
	if p.Reply != nil {
		m.MessageID = p.MessageID
	}
	return m
}

func ofSync(e envelope, p *consent.Payload) event {
	f := p.DNDFacts
	took := p.At.Std().Sub(cmp.Or(f.StartedAt, p.At).Std())
	return syncEvent{e, f.ID, f.Added, f.Removed, f.Total, p.At, took.Milliseconds()}
}

func ofChain(e envelope, p *consent.Payload) event { return chainEvent{e, p.Span, p.Cause} }

func (k kind) message(p *consent.Payload, identity []byte) (*nats.Msg, error) {
	e := k.build(wrap(p, identity), p)
	if e == nil {
		return nil, nil
	}
	data, err := json.Marshal(e)
	return &nats.Msg{Subject: k.subject, Data: data, Header: nats.Header{nats.MsgIdHdr: {e.id()}}}, err
}

// linger gathers events into fewer, larger batches, which leaves the disk to
// commits and replies.
const linger = 200 * time.Millisecond

// Routes returns the way from the log to each stream of events.
func Routes() (routes []relay.Route) {
	for _, stream := range bus.EventStreams() {
		route, byType := relay.Route{Stream: stream, Linger: linger}, map[consent.Type]kind{}
		for _, k := range kinds() {
			if slices.Contains(stream.Subjects, k.subject) {
				route.Types, byType[k.entry] = append(route.Types, k.entry), k
			}
		}
		route.Render = func(e *consent.Entry) (*nats.Msg, error) {
			// After a restore the relay starts again from the first entry.
			if time.Since(e.At.Std()) > stream.MaxAge {
				return nil, nil
			}
			return byType[e.Type].message(&e.Payload, e.Raw)
		}
		routes = append(routes, route)
	}
	return routes
}

// Suspected returns the event for a message that held a stop word and did not
// match. It has no entry, so the caller fills in the payload that it would have.
func Suspected(p *consent.Payload) (*nats.Msg, error) {
	return kind{subject: bus.EventStopSuspected, build: ofMessage}.message(p, append(p.Hash[:], p.MOID...))
}

// Broken returns the event for a break that keeps a replica from writing the
// entry for it. Replicas that find the same break give the same event.
func Broken(p *consent.Payload) (*nats.Msg, error) {
	return kind{subject: bus.EventChainBroken, build: ofChain}.message(p, []byte(p.Cause))
}
