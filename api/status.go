package api

import (
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
	"github.com/ghasi/consentd/ledger"
)

// viewCurrent is for answers on which a caller acts as on a verdict: like the
// veto, it says nothing from a replica that cannot be sure that it is current.
func (s *Server) viewCurrent(rule ledger.Rule) error {
	if s.Ledger.Ready() != nil {
		return outage(ledger.ErrUnavailable)
	}
	return s.Ledger.View(rule)
}

// readerLanguage reads the language in which notices are wanted. No text is none.
func (f *fields) readerLanguage(x *exchange) string {
	if text := x.query.Get("language"); text != "" {
		return f.language("language", text)
	}
	return ""
}

func scopeStatuses(stances []consent.Stance) (all []wire.ScopeStatus) {
	for _, st := range stances {
		r := st.Record
		all = append(all, wire.ScopeStatus{Scope: st.Scope, Status: st.State, RecordID: r.ID, ValidUntil: r.ValidUntil, Notice: r.Notice})
	}
	return all
}

func subjectStatus(tx *consent.Tx, tenant consent.TenantID, stances []consent.Stance, language string) (wire.SubjectStatus, error) {
	status := wire.SubjectStatus{Scopes: scopeStatuses(stances), ToAsk: []wire.Question{}}
	notices, err := tx.ToAsk(tenant, stances)
	for _, n := range notices {
		ref, text := n.In(language)
		status.ToAsk = append(status.ToAsk, wire.Question{Scope: n.Scope, Notice: ref, Text: text})
	}
	return status, err
}

func (s *Server) getStatus(x *exchange) error {
	tenant, err := x.tenant(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	f := fields{location: inQuery}
	number, language := f.number(s.Plan, x.withPlus("msisdn")), f.readerLanguage(x)
	if err := f.err(); err != nil {
		return err
	}
	var status wire.SubjectStatus
	err = s.viewCurrent(func(tx *consent.Tx) error {
		sub, err := tx.Subscriber(tx.Hash(number))
		if err != nil {
			return err
		}
		stances, err := tx.Stances(sub, tenant)
		if err == nil {
			status, err = subjectStatus(tx, tenant, stances, language)
		}
		return err
	})
	return reply(x, status, err)
}
