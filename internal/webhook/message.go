package webhook

import (
	"encoding/json"

	"github.com/google/uuid"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

// The types of message. Where the event streams have the same event, it has the same name.
const (
	granted  = bus.EventGranted
	revoked  = bus.EventRevoked
	expiring = bus.EventExpiring
	expired  = bus.EventExpired
	cleared  = "consent.cleared.v1"
)

func messageTypes() []string { return []string{granted, revoked, expiring, expired, cleared} }

func entryTypes() []consent.Type {
	return []consent.Type{consent.RecordCreated, consent.RecordRevoked, consent.RecordExpired, consent.ExpiryReminded}
}

// typeOf returns the type of the message that one of the entryTypes gives, if it gives one.
func typeOf(e *consent.Entry) string {
	if e.Change == nil {
		return ""
	} else if e.Type == consent.ExpiryReminded {
		return expiring
	}
	switch e.Status {
	case consent.OptIn:
		return granted
	case consent.OptOut:
		return revoked
	case consent.Expired:
		return expired
	case consent.Cleared:
		return cleared
	}
	return ""
}

func imported(e *consent.Entry) bool {
	return typeOf(e) == granted && e.Source.Type == consent.SourceBulkImport && e.RestoredID == consent.RecordID{}
}

// idOf is the same on every attempt and replica, and is the id of the entry's event.
func idOf(e *consent.Entry) string { return uuid.NewSHA1(uuid.NameSpaceOID, e.Raw).String() }

type body struct {
	Type      string       `json:"type"`
	Timestamp consent.Time `json:"timestamp"`
	Data      data         `json:"data"`
}

// data is made of an entry's public part, so it has none of the free text that erasure removes.
type data struct {
	AuditSeq   uint64             `json:"auditSeq"`
	Tenant     consent.TenantID   `json:"tenantId"`
	Scope      consent.Scope      `json:"scope"`
	Number     string             `json:"msisdn,omitempty"`
	Hash       msisdn.Hash        `json:"msisdnHash"`
	Masked     string             `json:"msisdnMasked"`
	RecordID   consent.RecordID   `json:"recordId"`
	PreviousID consent.RecordID   `json:"previousRecordId,omitzero"`
	Status     consent.Status     `json:"status"`
	ValidUntil consent.Time       `json:"validUntil,omitzero"`
	Method     consent.Method     `json:"verificationMethod,omitempty"`
	Source     consent.Source     `json:"source,omitzero"`
	Notice     *consent.NoticeRef `json:"notice,omitempty"`
	Declined   bool               `json:"declined,omitempty"`
	Author     consent.AuthorKind `json:"author,omitempty"`
	DaysBefore uint8              `json:"daysBefore,omitempty"`
}

// render returns the body of an entry's message, or nil if it is no longer to be
// sent. It runs for each attempt, so that no number waits anywhere for an erasure to miss.
func render(tx *consent.Tx, e *consent.Entry, withNumber bool) ([]byte, error) {
	d := data{
		AuditSeq: e.Seq, Tenant: e.Tenant, Scope: e.Scope, Hash: e.Hash, Masked: e.Masked, RecordID: e.NewID, PreviousID: e.PreviousID,
		Status: e.Status, ValidUntil: e.ValidUntil, Method: e.Method, Source: e.Source, Notice: e.Notice, DaysBefore: e.DaysBefore,
		Declined: e.Declined, Author: e.RecordAuthor(),
	}
	if e.Type == consent.ExpiryReminded {
		d.RecordID, d.PreviousID, d.Author = e.PreviousID, consent.RecordID{}, "" // a reminder makes no record
	}
	s, err := tx.Subscriber(e.Hash)
	if err != nil {
		return nil, err
	}
	// Imported rows go apart from the rest, and one must not arrive after the STOP that ended it.
	if imported(e) && s.Slot(e.Tenant, e.Scope).Record.ID != e.NewID {
		return nil, nil
	}
	if withNumber && s.Number != 0 {
		erasure, err := tx.Erasure(e.Hash)
		if err != nil {
			return nil, err
		}
		// A number that has come back since its erasure is not for the entries before that.
		if e.At > erasure.LastCompletedAt && (!erasure.Pending() || typeOf(e) != cleared) {
			d.Number = s.Number.E164()
		}
	}
	return json.Marshal(body{typeOf(e), e.At, d})
}
