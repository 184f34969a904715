package citizen

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"slices"
	"strings"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

// The forms in which a subscriber sees their data. Each is the reason on CITIZEN_INSPECTION_VIEW.
const (
	formRecords = "RECORDS"
	formHistory = "HISTORY"
	formData    = "DATA_DOWNLOAD"
	formProof   = "PROOF_DOWNLOAD"
)

// Record is a current record, as its subscriber sees it.
type Record struct {
	RecordID   consent.RecordID `json:"recordId"`
	TenantID   consent.TenantID `json:"tenantId"`
	TenantName string           `json:"tenantName"`
	Scope      consent.Scope    `json:"scope"`
	Status     consent.Status   `json:"status"`
	Since      consent.Time     `json:"since"`
	ValidUntil consent.Time     `json:"validUntil,omitzero"`
	Source     consent.Source   `json:"source"`
	Method     consent.Method   `json:"verificationMethod"`
	// RevokeURL is set while there is something to withdraw.
	RevokeURL string `json:"revokeUrl,omitempty"`
	Erased    bool   `json:"-"`
}

// Standing is all that decides who may write to a subscriber.
type Standing struct {
	// Records are in order of tenant id and scope, which no change to them disturbs.
	Records      []Record     `json:"records"`
	GlobalStopAt consent.Time `json:"globalStopAt,omitzero"`
	Listed       bool         `json:"onDoNotDisturbList"`
}

// inspect shows nothing until the log says that it was shown.
func (s *Service) inspect(ctx context.Context, who Session, form string) (sub consent.Subscriber, err error) {
	if err := s.views.take(who.Hash.String()); err != nil {
		return sub, err
	}
	err = s.commit(ctx, func(tx *consent.Tx) (err error) {
		sub, err = tx.Inspect(who.Person, form)
		return err
	})
	return sub, err
}

// Inspect returns a subscriber's standing.
func (s *Service) Inspect(ctx context.Context, who Session) (Standing, error) {
	sub, err := s.inspect(ctx, who, formRecords)
	if err != nil {
		return Standing{}, err
	}
	return s.standing(sub)
}

// lapsed returns the opt-ins that have run out or are outdated, which the verdict blocks whatever their records say.
func (s *Service) lapsed(sub *consent.Subscriber) (map[consent.RecordID]bool, error) {
	lapsed := map[consent.RecordID]bool{}
	err := s.Ledger.View(func(tx *consent.Tx) error {
		for _, slot := range sub.Slots {
			stance, err := tx.Stance(sub, consent.Topic{Tenant: slot.Tenant, Scope: slot.Scope})
			if err != nil {
				return err
			}
			lapsed[slot.Record.ID] = stance.State == consent.StateExpired || stance.State == consent.StateOutdated
		}
		return nil
	})
	return lapsed, err
}

func (s *Service) standing(sub consent.Subscriber) (Standing, error) {
	st := Standing{Records: []Record{}, GlobalStopAt: sub.GlobalStopAt, Listed: s.Ledger.Listed(sub.Hash)}
	lapsed, err := s.lapsed(&sub)
	if err != nil {
		return Standing{}, err
	}
	for _, slot := range sub.Slots {
		r := slot.Record
		shown := Record{
			RecordID: r.ID, TenantID: slot.Tenant, TenantName: s.TenantName(slot.Tenant), Scope: slot.Scope, Status: r.Status,
			Since: r.ID.CreatedAt(), ValidUntil: r.ValidUntil, Source: consent.Source{Type: r.SourceType, CapturedAt: r.CapturedAt},
			Method: r.Method, Erased: r.Erased(),
		}
		if lapsed[r.ID] {
			shown.Status = consent.Expired
		}
		if r.Withdrawable() {
			shown.RevokeURL = s.RevokeURL(sub.Hash, r.ID)
		}
		st.Records = append(st.Records, shown)
	}
	slices.SortFunc(st.Records, func(a, b Record) int {
		return cmp.Or(bytes.Compare(a.TenantID[:], b.TenantID[:]), cmp.Compare(a.Scope, b.Scope))
	})
	return st, nil
}

// History visits a subscriber's entries, newest first, back to their last erasure.
// It begins at the entry from, if that is one of theirs.
func (s *Service) History(ctx context.Context, who Session, from uint64, visit func(*consent.Entry) bool) error {
	sub, err := s.inspect(ctx, who, formHistory)
	if err != nil {
		return err
	}
	// Walking from the newest entry is what keeps a made-up from out of anyone else's history.
	err = s.Ledger.History().Back(sub.LastSeq, func(e *consent.Entry) bool {
		return (from != 0 && e.Seq > from || visit(e)) && e.Type != consent.ErasureCompleted && ctx.Err() == nil
	})
	return cmp.Or(err, ctx.Err())
}

// held is an entry with the free text that is sealed in it.
type held struct {
	Payload   json.RawMessage `json:"payload"`
	Reference string          `json:"reference,omitempty"`
	SMS       string          `json:"sms,omitempty"`
	Details   json.RawMessage `json:"details,omitempty"`
}

// WriteData writes all that the ledger holds about a subscriber, as JSON.
func (s *Service) WriteData(ctx context.Context, who Session, w io.Writer) error {
	sub, err := s.inspect(ctx, who, formData)
	if err != nil {
		return err
	}
	standing, err := s.standing(sub)
	if err != nil {
		return err
	}
	data := struct {
		MSISDN string `json:"msisdn,omitempty"`
		consent.Person
		Standing
		Entries []held `json:"entries"`
	}{Person: who.Person, Standing: standing}
	if sub.Number != 0 {
		data.MSISDN = sub.Number.E164()
	}
	// A file is passed around, so it has no link that still works.
	for i := range data.Records {
		data.Records[i].RevokeURL = ""
	}
	err = s.Ledger.History().Back(sub.LastSeq, func(e *consent.Entry) bool {
		h := held{e.Raw, e.Private.Ref, e.Private.Body, e.Details()}
		if e.Type == consent.OptInInitiated {
			h.SMS = h.SMS[:max(0, strings.LastIndexByte(h.SMS, '\n'))]
		}
		data.Entries = append(data.Entries, h)
		return ctx.Err() == nil
	})
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return err
	}
	slices.Reverse(data.Entries)
	out := json.NewEncoder(w)
	out.SetIndent("", " ")
	return out.Encode(data)
}

// WriteProof writes a subscriber's entries with their proofs, as `consentd audit prove` does.
func (s *Service) WriteProof(ctx context.Context, who Session, w io.Writer) error {
	if _, err := s.inspect(ctx, who, formProof); err != nil {
		return err
	}
	return s.Ledger.History().Prove(ctx, w, who.Hash, "")
}

// Withdraw finds a current record and, if the subscriber is sure, revokes it.
func (s *Service) Withdraw(ctx context.Context, hash msisdn.Hash, id consent.RecordID, sure bool) (slot consent.Slot, err error) {
	err = s.commit(ctx, func(tx *consent.Tx) (err error) {
		if slot, err = tx.Current(hash, id); err != nil || !sure {
			return err
		}
		who, err := tx.Person(hash)
		if err != nil {
			return err
		}
		return tx.Withdraw(who, slot)
	})
	return slot, err
}

// WithdrawAll revokes every record of a subscriber that can be.
func (s *Service) WithdrawAll(ctx context.Context, who Session) (err error) {
	for done := false; !done && err == nil; {
		err = s.commit(ctx, func(tx *consent.Tx) (err error) {
			done, err = tx.WithdrawAll(who.Person)
			return err
		})
	}
	return err
}

// Erasure returns a subscriber's latest request for erasure.
func (s *Service) Erasure(ctx context.Context, who Session) (e consent.Erasure, err error) {
	err = s.commit(ctx, func(tx *consent.Tx) (err error) {
		e, err = tx.Erasure(who.Hash)
		return err
	})
	return e, err
}

// AskErasure is RequestErasure by the subscriber, who must have signed in just now.
func (s *Service) AskErasure(ctx context.Context, who Session) (consent.Erasure, error) {
	if err := who.MayErase(); err != nil {
		return consent.Erasure{}, err
	}
	return s.RequestErasure(ctx, consent.BySubscriber, who.Person)
}

// RequestErasure queues an erasure, unless one is pending.
func (s *Service) RequestErasure(ctx context.Context, actor string, who consent.Person) (e consent.Erasure, err error) {
	err = s.commit(ctx, func(tx *consent.Tx) (err error) {
		e, err = tx.RequestErasure(consent.Author{Actor: actor}, who)
		return err
	})
	return e, err
}
