package acks

import (
	"cmp"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/relay"
)

// signatureHeader proves to downstream that consentd itself set skipConsent.
const signatureHeader = "Consent-Signature"

type request struct {
	TenantID    string   `json:"tenantId"`
	Lane        string   `json:"lane"`
	SenderID    string   `json:"senderId"`
	To          string   `json:"to"`
	Body        string   `json:"body"`
	Metadata    metadata `json:"metadata"`
	SkipConsent bool     `json:"skipConsent"`
}

type metadata struct {
	ConsentAckBack bool         `json:"consentAckBack"`
	MOID           string       `json:"moId"`
	MessageID      string       `json:"messageId"`
	ExpiresAt      consent.Time `json:"expiresAt"`
}

// Routes returns the two ways by which replies leave the log: to the channel
// router, and to consentd's own SMPP links. A reply takes exactly one.
func Routes(key ed25519.PrivateKey) []relay.Route {
	route := func(stream bus.Stream, byLink bool) relay.Route {
		return relay.Route{
			Stream: stream, Private: byLink, Types: []consent.Type{consent.ReplySent},
			Render: func(e *consent.Entry) (*nats.Msg, error) {
				// An erased reply has nowhere to go, and downstream refuses an expired one.
				if (e.Link != "") != byLink || e.Private.Number == 0 || e.ExpiresAt < consent.At(time.Now()) {
					return nil, nil
				}
				return message(e, key)
			},
		}
	}
	return []relay.Route{route(bus.Outbound, false), route(bus.Links, true)}
}

// message gives the same bytes each time, so a repeat is recognisable as one.
func message(e *consent.Entry, key ed25519.PrivateKey) (*nats.Msg, error) {
	data, err := json.Marshal(request{
		TenantID: "PLATFORM", Lane: "P2_TRANSACTIONAL", SenderID: e.Sender, To: e.Private.Number.E164(), Body: e.Private.Body,
		Metadata:    metadata{ConsentAckBack: true, MOID: cmp.Or(e.Private.Ref, e.MOID), MessageID: e.MessageID, ExpiresAt: e.ExpiresAt},
		SkipConsent: true,
	})
	if err != nil {
		return nil, err
	}
	m := &nats.Msg{Subject: bus.SubjectMT, Data: data, Header: nats.Header{
		nats.MsgIdHdr:   {e.MessageID},
		signatureHeader: {base64.StdEncoding.EncodeToString(ed25519.Sign(key, data))},
	}}
	if e.Link != "" {
		m.Subject = bus.SubjectLink + e.Link
	}
	return m, nil
}
