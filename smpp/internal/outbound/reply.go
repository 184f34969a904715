package outbound

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/pdu"
)

// lifetime is how long a reply is tried if it names no expiry of its own.
const lifetime = 24 * time.Hour

// reply is a queued message, ready to send.
type reply struct {
	id       string
	to       msisdn.Number
	expires  time.Time
	segments []pdu.Message // none if it cannot be sent
}

// read decodes a request in the form that sms.outbound.request carries.
func (s *Sender) read(data []byte, meta *jetstream.MsgMetadata) reply {
	var request struct {
		SenderID string `json:"senderId"`
		To       string `json:"to"`
		Body     string `json:"body"`
		Metadata struct {
			MessageID string    `json:"messageId"`
			ExpiresAt time.Time `json:"expiresAt"`
		} `json:"metadata"`
	}
	malformed := json.Unmarshal(data, &request) != nil
	to, err := s.config.Plan.ParseE164([]byte(request.To))
	r := reply{id: request.Metadata.MessageID, to: to, expires: request.Metadata.ExpiresAt}
	if r.expires.IsZero() {
		r.expires = meta.Timestamp.Add(lifetime)
	}
	if malformed || err != nil || strings.ContainsRune(request.SenderID, 0) {
		return r
	}
	// The reference is the same on every replica, so that a phone can join
	// segments that were sent before and after the link moved.
	r.segments = pdu.Message{
		ServiceType: s.config.ServiceType,
		Source:      s.source(request.SenderID),
		Dest:        international(to.E164()),
	}.WithText(request.Body, s.config.Alphabet, byte(meta.Sequence.Stream))
	return r
}

// source writes a sender as the link's settings spell it, since that is what the
// operator has registered, with the type of number that its form implies.
func (s *Sender) source(sender string) pdu.Address {
	sender = strings.TrimPrefix(sender, "+")
	for _, own := range s.config.Senders {
		if own = strings.TrimPrefix(own, "+"); strings.EqualFold(own, sender) {
			sender = own
		}
	}
	if strings.Trim(sender, "0123456789") != "" {
		return pdu.Address{TON: pdu.TONAlphanumeric, NPI: pdu.NPIUnknown, Value: sender}
	}
	// Some short codes would pass for the numbers of a small country.
	const maxShortCode = 8
	if n, err := s.config.Plan.Parse(sender); err == nil && len(sender) > maxShortCode {
		return international(n.E164())
	}
	code := s.config.ShortCode
	code.Value = sender
	return code
}

func international(e164 string) pdu.Address {
	return pdu.Address{TON: pdu.TONInternational, NPI: pdu.NPIISDN, Value: strings.TrimPrefix(e164, "+")}
}
