package events

import "github.com/ghasi/consentd/internal/consent"

type invitationEvent struct {
	envelope
	OptInID   consent.OptInID  `json:"optinId"`
	Tenant    consent.TenantID `json:"tenantId"`
	Scope     consent.Scope    `json:"scope"`
	ExpiresAt consent.Time     `json:"expiresAt,omitzero"`
	Reason    string           `json:"reason,omitempty"`
}

type erasureEvent struct {
	envelope
	*consent.Erasing
}

func ofInvitation(e envelope, p *consent.Payload) event {
	i := invitationEvent{envelope: e, OptInID: p.OptInID, Tenant: p.Tenant, Scope: p.Scope, Reason: p.Reason}
	if p.Reply != nil {
		i.ExpiresAt = p.ExpiresAt
	}
	return i
}

func ofErasure(e envelope, p *consent.Payload) event { return erasureEvent{e, p.Erasing} }
