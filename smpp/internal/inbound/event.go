package inbound

import (
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/smstext"
)

// event is an MO as sms.mo.inbound carries it.
type event struct {
	MOID       string    `json:"moId"`
	MSISDN     string    `json:"msisdn"`
	Body       string    `json:"body"`
	Sender     string    `json:"senderIdReceived"`
	ReceivedAt time.Time `json:"receivedAt"`
	SMPP       origin    `json:"smpp"`
}

// origin is what only a link knows of an MO.
type origin struct {
	Link         string `json:"link"`
	MissingParts int    `json:"missingParts,omitempty"`
	Data         []byte `json:"data,omitempty"` // of a message that is not text
}

// piece is one delivery: a whole message, or a part of a long one.
type piece struct {
	ID     string         `json:"id"`
	At     time.Time      `json:"at"`
	From   string         `json:"from"`
	To     string         `json:"to"`
	Ref    uint16         `json:"ref"`
	Total  byte           `json:"total"`
	Index  byte           `json:"index"`
	Coding smstext.Coding `json:"coding"`
	Data   []byte         `json:"data"`

	// Message names the long message that the part was counted to.
	Message string `json:"message"`
	// Repeat says that a message completed shortly before had this very part.
	Repeat bool `json:"repeat,omitempty"`
}

// join makes the event for pieces, which are in order. Its id and time are those
// of the last to arrive, so the same pieces always make the same event.
func join(link string, pieces ...piece) event {
	var (
		e    = event{MSISDN: pieces[0].From, Sender: pieces[0].To, SMPP: origin{Link: link}}
		body strings.Builder
		run  []byte
	)
	e.SMPP.MissingParts = max(int(pieces[0].Total)-len(pieces), 0)
	for i, p := range pieces {
		if !p.At.Before(e.ReceivedAt) {
			e.MOID, e.ReceivedAt = p.ID, p.At
		}
		// Neighbours are decoded together, because phones cut inside characters.
		run = append(run, p.Data...)
		last := i == len(pieces)-1
		gap := !last && pieces[i+1].Index != p.Index+1
		if !last && !gap && pieces[i+1].Coding == p.Coding {
			continue
		}
		body.WriteString(smstext.Decode(p.Coding, run))
		if p.Coding == smstext.Binary {
			e.SMPP.Data = append(e.SMPP.Data, run...)
		}
		if gap {
			body.WriteByte(' ') // or the two ends could make a word that nobody wrote
		}
		run = nil
	}
	e.Body = body.String()
	return e
}

// number reads an address as a subscriber's number. A wrong type of number is
// common, so the type only settles what the digits leave open.
func number(plan *msisdn.Plan, a pdu.Address) (msisdn.Number, bool) {
	if a.TON == pdu.TONInternational {
		if n, err := plan.ParseE164([]byte("+" + a.Value)); err == nil {
			return n, true
		}
	}
	n, err := plan.Parse(a.Value)
	return n, err == nil
}
