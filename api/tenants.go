package api

import (
	"bytes"
	"cmp"
	"net/http"
	"slices"
	"strings"
	"unicode"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/wire"
)

const (
	maxTenantName = 200
	maxSenders    = 500
)

func pathTenant(x *exchange) (consent.TenantID, error) {
	id, err := consent.ParseTenant([]byte(x.r.PathValue("id")))
	if err != nil {
		return id, invalid("id", inPath, err.Error())
	}
	return id, nil
}

// describe joins what the configuration and the ledger say of a tenant. Where they differ, the configuration wins.
func describe(tx *consent.Tx, p *policy.Policy, id consent.TenantID) (wire.Tenant, error) {
	t := wire.Tenant{ID: id, Senders: []consent.Sender{}}
	for _, configured := range p.Config.Tenants {
		if configured.ID == id.String() {
			t.Configured, t.Name = true, configured.Name
			for _, sender := range configured.Senders {
				t.Senders = append(t.Senders, consent.Sender{ID: sender.ID, Scopes: p.Sender(sender.ID).Scopes})
			}
		}
	}
	registered, found, err := tx.Registered(id)
	if err != nil {
		return t, err
	}
	t.Registered, t.Name = found, cmp.Or(t.Name, registered.TenantName)
	for _, sender := range registered.Senders {
		if !p.Sender(sender.ID).Configured {
			t.Senders = append(t.Senders, sender)
		}
	}
	suspension, err := tx.Suspension(id)
	t.Suspended = suspension.InForce
	return t, err
}

func (s *Server) getTenants(x *exchange) error {
	p, page := s.Policy.Get(), wire.Page[wire.Tenant]{Items: []wire.Tenant{}}
	err := s.Ledger.View(func(tx *consent.Tx) error {
		registry, err := tx.Registry()
		if err != nil {
			return err
		}
		var ids []consent.TenantID
		for _, r := range registry {
			ids = append(ids, r.ID)
		}
		for _, configured := range p.Config.Tenants {
			id, _ := consent.ParseTenant([]byte(configured.ID)) // loading has checked it
			ids = append(ids, id)
		}
		slices.SortFunc(ids, func(a, b consent.TenantID) int { return bytes.Compare(a[:], b[:]) })
		for _, id := range slices.Compact(ids) {
			t, err := describe(tx, p, id)
			if err != nil {
				return err
			}
			page.Items = append(page.Items, t)
		}
		return nil
	})
	return reply(x, page, err)
}

func (s *Server) getTenant(x *exchange) error {
	id, err := pathTenant(x)
	if err != nil {
		return err
	}
	p, t := s.Policy.Get(), wire.Tenant{}
	err = s.Ledger.View(func(tx *consent.Tx) error {
		t, err = describe(tx, p, id)
		return err
	})
	if err == nil && !t.Configured && !t.Registered && !t.Suspended {
		return wire.Errorf(wire.NotFound, "the tenant is in neither the configuration nor the registry")
	}
	return reply(x, t, err)
}

func readRegistration(id consent.TenantID, r wire.TenantRequest) (consent.Registered, error) {
	f := fields{location: inBody}
	if r.ID != "" && !strings.EqualFold(r.ID, id.String()) {
		f.fail("id", "it is not the id in the path")
	}
	name := f.text("name", strings.TrimSpace(r.Name), maxTenantName)
	if name == "" || strings.ContainsFunc(name, unicode.IsControl) {
		f.fail("name", "it must be one line of text, for subscribers read it in replies")
	}
	if len(r.Senders) > maxSenders {
		f.fail("senders", "a tenant has at most %d", maxSenders)
	}
	senders, seen := []consent.Sender{}, map[string]bool{}
	for _, given := range r.Senders {
		sender, key := consent.Sender{ID: strings.TrimSpace(given.ID)}, consent.SenderKey(given.ID)
		if f.note("senders.id", consent.CheckSender(sender.ID)); seen[key] {
			f.fail("senders.id", "a sender is listed twice")
		}
		seen[key] = true
		for _, text := range given.Scopes {
			if scope := f.scope("senders.scopes", text); !slices.Contains(sender.Scopes, scope) {
				sender.Scopes = append(sender.Scopes, scope)
			}
		}
		if sender.Scopes == nil {
			sender.Scopes = consent.DefaultScopes()
		}
		senders = append(senders, sender)
	}
	return consent.Registered{ID: id, Registration: consent.Registration{TenantName: name, Senders: senders}}, f.err()
}

func (s *Server) putTenant(x *exchange) error {
	id, err := pathTenant(x)
	if err != nil {
		return err
	}
	body, err := readJSON[wire.TenantRequest](x)
	if err != nil {
		return err
	}
	r, err := readRegistration(id, body)
	if err != nil {
		return err
	}
	p := s.Policy.Get()
	m, err := write(x.ctx, s, &x.call, r, func(tx *consent.Tx) (m made[wire.Tenant], err error) {
		for _, sender := range r.Senders {
			if owned := p.Sender(sender.ID); owned.Configured && owned.Tenant.ID != id {
				return m, &consent.SenderTakenError{Sender: sender.ID, Owner: owned.Tenant.ID}
			}
		}
		_, found, err := tx.Registered(id)
		if err != nil {
			return m, err
		}
		if err := tx.Register(x.Author, id, r.Registration); err != nil {
			return m, err
		}
		m.New = !found
		m.Body, err = describe(tx, p, id)
		return m, err
	})
	return replyMade(x, m, err)
}

func (s *Server) deleteTenant(x *exchange) error {
	id, err := pathTenant(x)
	if err != nil {
		return err
	}
	found, err := write(x.ctx, s, &x.call, id, func(tx *consent.Tx) (bool, error) { return tx.Unregister(x.Author, id) })
	switch {
	case err != nil:
		return err
	case found:
		x.send(http.StatusNoContent, "", nil)
		return nil
	case s.Policy.Get().Tenant(id) != nil:
		return wire.Errorf(wire.Conflict, "the tenant is in the configuration file; remove it there")
	}
	return wire.Errorf(wire.NotFound, "the tenant is not in the registry")
}

func (s *Server) setSuspension(x *exchange) error {
	id, err := pathTenant(x)
	if err != nil {
		return err
	}
	p := s.Policy.Get()
	t, err := write(x.ctx, s, &x.call, id, func(tx *consent.Tx) (wire.Tenant, error) {
		if err := tx.SetSuspended(x.Author, id, x.r.Method == http.MethodPut, 0); err != nil {
			return wire.Tenant{}, err
		}
		return describe(tx, p, id)
	})
	return reply(x, t, err)
}
