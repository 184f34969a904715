package api

import (
	"net/http"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/wire"
)

// device returns the installation in a call's path.
func (x *exchange) device(tenant, location string) (d consent.Device, err error) {
	if d.Tenant, err = x.tenant(tenant, location); err != nil {
		return d, err
	}
	if d.ID, err = consent.ParseInstallation(x.r.PathValue("installationId")); err != nil {
		return d, invalid("installationId", inPath, err.Error())
	}
	return d, nil
}

// changeInstallation commits a rule, and answers with where the installation then stands.
func changeInstallation[R any](s *Server, x *exchange, d consent.Device, request R, rule func(*consent.Tx) error) error {
	whole := struct {
		Device  consent.Device
		Request R
	}{d, request}
	m, err := write(x.ctx, s, &x.call, whole, func(tx *consent.Tx) (made[wire.Installation], error) {
		before := len(tx.Entries())
		if err := rule(tx); err != nil {
			return made[wire.Installation]{}, err
		}
		stances, linked, err := tx.InstallationStances(d)
		return made[wire.Installation]{wire.Installation{Linked: linked, Scopes: scopeStatuses(stances)}, len(tx.Entries()) > before}, err
	})
	m.New = m.New && x.r.Method != http.MethodDelete
	return replyMade(x, m, err)
}

func (s *Server) postChoice(x *exchange) error {
	r, err := readJSON[wire.ChoiceRequest](x)
	if err != nil {
		return err
	}
	d, err := x.device(r.TenantID, inBody)
	if err != nil {
		return err
	}
	f := fields{location: inBody}
	scope := f.scope("scope", r.Scope)
	// Elsewhere a revocation with no scope ends all four. Here it would end one, and look as if it had worked.
	if r.Scope == "" {
		f.fail("scope", "it is required: a choice is about one scope")
	}
	p := consent.Preference{State: consent.State(r.Status), Source: f.source(r.Source), Notice: f.notice(r.Notice)}
	p.ValidUntil = f.validUntil(r.ValidUntil, p.Source)
	switch {
	case p.State == consent.StateGranted:
	case p.State != consent.StateDeclined && p.State != consent.StateRevoked:
		f.fail("status", "it is not GRANTED, NOT_GRANTED or REVOKED")
	case p.Notice != nil || p.ValidUntil != 0:
		f.fail("status", "only a grant has a notice or a validUntil")
	}
	if p.Source.Ref != "" {
		f.fail("source.ref", "a choice on an installation holds no free text")
	}
	if err := f.err(); err != nil {
		return err
	}
	request := struct {
		Scope  consent.Scope
		Choice consent.Preference
	}{scope, p}
	return changeInstallation(s, x, d, request, func(tx *consent.Tx) error { return tx.Choose(x.Author, d, scope, p) })
}

func (s *Server) putLink(x *exchange) error {
	r, err := readJSON[wire.LinkRequest](x)
	if err != nil {
		return err
	}
	d, err := x.device(r.TenantID, inBody)
	if err != nil {
		return err
	}
	f := fields{location: inBody}
	link := struct {
		Number msisdn.Number
		Proof  consent.OptInID
	}{Number: f.number(s.Plan, r.MSISDN)}
	if link.Proof.UnmarshalText([]byte(r.OptInID)) != nil {
		f.fail("optinId", "it is required: the id of a double opt-in that the number has confirmed")
	}
	if err := f.err(); err != nil {
		return err
	}
	return changeInstallation(s, x, d, link, func(tx *consent.Tx) error { return tx.Link(x.Author, d, link.Number, link.Proof) })
}

func (s *Server) deleteLink(x *exchange) error {
	d, err := x.device(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	return changeInstallation(s, x, d, struct{}{}, func(tx *consent.Tx) error { return tx.Unlink(x.Author, d) })
}

func (s *Server) getInstallation(x *exchange) error {
	d, err := x.device(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	f := fields{location: inQuery}
	language := f.readerLanguage(x)
	if err := f.err(); err != nil {
		return err
	}
	var status wire.InstallationStatus
	err = s.viewCurrent(func(tx *consent.Tx) error {
		stances, linked, err := tx.InstallationStances(d)
		if status.Linked = linked; err == nil {
			status.SubjectStatus, err = subjectStatus(tx, d.Tenant, stances, language)
		}
		return err
	})
	return reply(x, status, err)
}
