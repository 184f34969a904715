package bus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Subjects and names that other teams write against.
const (
	SubjectMO         = "sms.mo.inbound"
	SubjectDeadLetter = "sms.mo.deadletter"
	SubjectMT         = "sms.outbound.request"
	SubjectSuspended  = "tenant.lifecycle.suspended.v1"
	MOConsumer        = "consent-ledger-stop"

	EventGranted        = "consent.granted.v1"
	EventRevoked        = "consent.revoked.v1"
	EventExpired        = "consent.expired.v1"
	EventExpiring       = "consent.expiring.v1"
	EventErased         = "consent.erased.v1"
	EventStopReceived   = "consent.stop_mo.received.v1"
	EventStopSuspected  = "consent.stop_mo.suspected.v1"
	EventReplySent      = "consent.ack_back.sent.v1"
	EventOptInInitiated = "consent.double_optin.initiated.v1"
	EventOptInConfirmed = "consent.double_optin.confirmed.v1"
	EventOptInExpired   = "consent.double_optin.expired.v1"
	EventDNDSynced      = "dnd.registry.synced.v1"
	EventChainVerified  = "consent.audit.chain_verified.v1"
	EventChainBroken    = "consent.audit.chain_broken.v1"
	EventErasureAsked   = "consent.erasure.requested.v1"
)

// SubjectLink with a link's name added queues replies for that SMPP link.
const SubjectLink = "consentd.smpp.outbound."

// Stream describes a stream that consentd creates if nobody else has.
type Stream struct {
	Name     string
	Subjects []string
	MaxAge   time.Duration
	// Duplicates is how long the server remembers message ids, in its memory.
	Duplicates time.Duration
}

const (
	day = 24 * time.Hour
	// Streams that hold numbers keep them for no longer than an outage can last.
	messageAge = 7 * day
	eventAge   = 30 * day
	// The relay needs ids only against a batch that is held up on its way. It can
	// send a million a minute, and each that the server remembers is work for its
	// garbage collector. Nothing is held up for long inside one process.
	relayWindow, inProcessWindow = 30 * time.Second, 5 * time.Second
	// Publishers of MOs do rely on them, to retry.
	publisherWindow = 2 * time.Minute
)

// SubjectParts with a link's name added keeps the parts of its long messages.
const SubjectParts = "consentd.smpp.parts."

// The streams of messages. All but Links are public.
var (
	Inbound     = Stream{"SMS_MO", []string{SubjectMO}, messageAge, publisherWindow}
	DeadLetters = Stream{"SMS_MO_DEADLETTER", []string{SubjectDeadLetter}, eventAge, publisherWindow}
	Outbound    = Stream{"SMS_OUTBOUND", []string{SubjectMT}, messageAge, relayWindow}
	Suspensions = Stream{"TENANT_SUSPENSIONS", []string{SubjectSuspended}, eventAge, publisherWindow}
	Links       = Stream{"CONSENT_SMPP_OUTBOUND", []string{SubjectLink + "*"}, messageAge, relayWindow}
)

// EventStreams returns the streams of events.
func EventStreams() []Stream {
	return []Stream{
		{"CONSENT_EVENTS", []string{
			EventGranted, EventRevoked, EventErased, EventStopReceived, EventStopSuspected, EventReplySent,
			EventOptInInitiated, EventOptInConfirmed, EventOptInExpired, EventExpired, EventExpiring,
		}, eventAge, relayWindow},
		{"CONSENT_DND", []string{EventDNDSynced}, eventAge, relayWindow},
		{"CONSENT_AUDIT_OPS", []string{EventChainVerified, EventChainBroken}, eventAge, relayWindow},
		{"CONSENT_ERASURE", []string{EventErasureAsked}, eventAge, relayWindow},
	}
}

const ownerKey, owner = "owner", "consentd"

// Owned reports whether consentd created a stream.
func Owned(config jetstream.StreamConfig) bool { return config.Metadata[ownerKey] == owner }

// Ensure returns the name of the stream that holds each subject. It creates s
// for the subjects that no stream holds, and never alters one that exists.
func (s Stream) Ensure(ctx context.Context, js jetstream.JetStream, replicas int) (map[string]string, error) {
	holders := map[string]string{}
	var free []string
	for _, subject := range s.Subjects {
		name, err := js.StreamNameBySubject(ctx, subject)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			name, free = s.Name, append(free, subject)
		} else if err != nil {
			return nil, fmt.Errorf("find the stream of %s: %w", subject, Explain(err))
		}
		holders[subject] = name
	}
	if len(free) == 0 {
		return holders, nil
	}
	config := jetstream.StreamConfig{
		Name: s.Name, Subjects: free, Storage: jetstream.FileStorage, Replicas: replicas,
		MaxAge: s.MaxAge, Duplicates: s.Duplicates, AllowAtomicPublish: true, Metadata: map[string]string{ownerKey: owner},
	}
	if s.Duplicates == relayWindow && js.Conn().Opts.InProcessServer != nil {
		config.Duplicates = inProcessWindow
	}
	_, err := js.CreateStream(ctx, config)
	if errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
		// Someone else may have created it between our looks at its subjects.
		if name, _ := js.StreamNameBySubject(ctx, free[0]); name != "" {
			return s.Ensure(ctx, js, replicas)
		}
		// Another team has the name, and only some of the subjects or none.
		config.Name += "_CONSENTD"
		for _, subject := range free {
			holders[subject] = config.Name
		}
		_, err = js.CreateStream(ctx, config)
	}
	if err != nil {
		return nil, fmt.Errorf("create the stream %s: %w", config.Name, Explain(err))
	}
	return holders, nil
}

// Open returns the stream that holds the first subject of s, as Ensure finds it.
func (s Stream) Open(ctx context.Context, js jetstream.JetStream, replicas int) (jetstream.Stream, error) {
	holders, err := s.Ensure(ctx, js, replicas)
	if err != nil {
		return nil, err
	}
	stream, err := js.Stream(ctx, holders[s.Subjects[0]])
	return stream, Explain(err)
}

// Bucket opens a private key-value bucket, and creates it if need be.
func (b *Bus) Bucket(ctx context.Context, name string, ttl time.Duration) (jetstream.KeyValue, error) {
	kv, err := b.Private.KeyValue(ctx, name)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		kv, err = b.Private.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: name, TTL: ttl, Replicas: b.Replicas()})
	}
	if err != nil {
		return nil, fmt.Errorf("open the bucket %s: %w", name, Explain(err))
	}
	return kv, nil
}

// Places opens the bucket in which workers keep their place in a stream.
func (b *Bus) Places(ctx context.Context) (jetstream.KeyValue, error) {
	return b.Bucket(ctx, "CONSENT_PLACES", 0)
}
