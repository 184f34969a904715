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
	"github.com/ghasi/consentd/internal/msisdn"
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
	ConsentAckBack bool            `json:"consentAckBack,omitempty"`
	MOID           string          `json:"moId,omitempty"`
	OptInID        consent.OptInID `json:"doubleOptinId,omitzero"`
	SignInCode     bool            `json:"consentSignInCode,omitempty"`
	MessageID      string          `json:"messageId"`
	ExpiresAt      consent.Time    `json:"expiresAt"`
}

// Routes returns the two ways by which replies leave the log: to the channel
// router, and to consentd's own SMPP links. A reply takes exactly one.
func Routes(key ed25519.PrivateKey) []relay.Route {
	route := func(stream bus.Stream, byLink bool) relay.Route {
		return relay.Route{
			Stream: stream, Private: byLink, Types: []consent.Type{consent.ReplySent, consent.OptInInitiated},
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
	r := request{To: e.Private.Number.E164(), Body: e.Private.Body, Metadata: metadata{MessageID: e.MessageID, ExpiresAt: e.ExpiresAt}}
	if e.Type == consent.OptInInitiated {
		r.SenderID, r.Metadata.OptInID = e.Terms.Sender, e.OptInID
	} else {
		r.SenderID, r.Metadata.ConsentAckBack, r.Metadata.MOID = e.Sender, true, cmp.Or(e.Private.Ref, e.MOID)
	}
	return r.sign(key, e.Link)
}

// SignInCode returns the MT that carries a one-time code. It has no entry, so
// that a stranger cannot put a number on the ledger by typing it into a form.
func SignInCode(key ed25519.PrivateKey, sender string, to msisdn.Number, body string, r consent.Reply) (*nats.Msg, error) {
	return request{
		SenderID: sender, To: to.E164(), Body: body, Metadata: metadata{SignInCode: true, MessageID: r.MessageID, ExpiresAt: r.ExpiresAt},
	}.sign(key, r.Link)
}

func (r request) sign(key ed25519.PrivateKey, link string) (*nats.Msg, error) {
	r.TenantID, r.Lane, r.SkipConsent = "PLATFORM", "P2_TRANSACTIONAL", true
	data, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	m := &nats.Msg{Subject: bus.SubjectMT, Data: data, Header: nats.Header{
		nats.MsgIdHdr:   {r.Metadata.MessageID},
		signatureHeader: {base64.StdEncoding.EncodeToString(ed25519.Sign(key, data))},
	}}
	if link != "" {
		m.Subject = bus.SubjectLink + link
	}
	return m, nil
}
