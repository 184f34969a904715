package api

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"regexp"
	"strings"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
)

// A right is a kind of call, and the roles that may make it.
type right struct {
	// what completes the sentence "this token may not …".
	what  string
	roles []auth.Role
	// platform rights reach across tenants, so a token that names one has none of them.
	platform bool
	// check rights count against api.check_rate, and the rest against api.call_rate.
	check bool
	// citizen rights need no role: each call is limited by address, and asks for the proof that it needs.
	citizen bool
}

var (
	mayCheck   = right{what: "check consent", check: true, roles: []auth.Role{auth.Service, auth.Tenant, auth.Support, auth.Admin}}
	mayGrant   = right{what: "record consent", roles: []auth.Role{auth.Tenant, auth.Service, auth.Admin}}
	mayRevoke  = right{what: "revoke consent", roles: []auth.Role{auth.Tenant, auth.Service, auth.Support, auth.Admin}}
	mayLook    = right{what: "read records", roles: []auth.Role{auth.Tenant, auth.Support, auth.Regulator, auth.Admin}}
	mayAsk     = right{what: "ask where a subject stands", roles: []auth.Role{auth.Tenant, auth.Service, auth.Support, auth.Admin}}
	mayExport  = right{what: "export records", roles: []auth.Role{auth.Tenant, auth.Admin}}
	mayPublish = right{what: "publish notices", roles: []auth.Role{auth.Tenant, auth.Admin}}
	mayAudit   = right{what: "read the audit log", platform: true, roles: []auth.Role{auth.Regulator, auth.Admin}}
	mayManage  = right{what: "manage the platform", platform: true, roles: []auth.Role{auth.Admin}}
)

// A call is one request, over either transport.
type call struct {
	// operation is the same over both, and names the call in metrics and logs.
	operation      string
	idempotencyKey string
	// part counts the writes of a call that needs several, each remembered by itself.
	part byte
	consent.Author

	// Set by admit.
	caller auth.Caller
	role   auth.Role
	// replayed is set if the answer is that of an earlier call with the same key.
	replayed bool
}

// admit decides whether the bearer of a token may make a call now.
func (s *Server) admit(ctx context.Context, c *call, r right, authorization string) error {
	scheme, token, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return wire.Errorf(wire.AuthenticationFailed, "send a token as Authorization: Bearer <token>")
	}
	var err error
	if c.caller, err = s.Tokens.Verify(ctx, strings.TrimSpace(token)); err != nil {
		return wire.Errorf(wire.AuthenticationFailed, "%v", err)
	}
	var ok bool
	if c.role, ok = c.caller.RoleAmong(r.roles...); !ok || r.platform && c.caller.Tenant != "" {
		return wire.Errorf(wire.PermissionDenied, "this token may not %s", r.what)
	}
	c.Actor = c.caller.Actor(s.Keys, c.role)
	limit, setting := s.calls, "api.call_rate"
	if r.check {
		limit, setting = s.checks, "api.check_rate"
	}
	if !limit.Allow(c.owner()) {
		return wire.Errorf(wire.RateLimited, "too many calls in one second; the limit is %s", setting)
	}
	return nil
}

// owner is whose rate limit and idempotency keys a call uses. A tenant's tokens all share them.
func (c *call) owner() string {
	if c.role == auth.Tenant {
		return c.caller.Tenant
	}
	return string(c.role) + " " + c.caller.Tenant + " " + c.caller.Subject
}

// tenant returns the tenant for which a call acts: the one that it names, or else its token's.
func (c *call) tenant(named, location string) (consent.TenantID, error) {
	if named == "" && c.caller.Tenant == "" {
		return consent.TenantID{}, invalid("tenantId", location, "it is required, because the token names no tenant")
	}
	return c.tenantOrAll(named, location)
}

// tenantOrAll is like tenant, but gives no tenant where neither the call nor its token names one.
func (c *call) tenantOrAll(named, location string) (consent.TenantID, error) {
	if named == "" {
		if named = c.caller.Tenant; named == "" {
			return consent.TenantID{}, nil
		}
	}
	id, err := consent.ParseTenant([]byte(named))
	if err != nil {
		return id, invalid("tenantId", location, err.Error())
	}
	if c.caller.Tenant != "" && !strings.EqualFold(named, c.caller.Tenant) {
		return id, wire.Errorf(wire.PermissionDenied, "the token is for another tenant")
	}
	return id, nil
}

var (
	traceParent = regexp.MustCompile(`^[0-9a-f]{2}-([0-9a-f]{32})-`)
	plainID     = regexp.MustCompile(`^[!-~]{1,128}$`)
)

// traceID returns the caller's own id for a call, or that of a W3C traceparent, or a new one.
func (s *Server) traceID(own, parent string) string {
	if own != "" && plainID.MatchString(own) {
		return auth.WithoutNumbers(s.Keys, own)
	}
	if m := traceParent.FindStringSubmatch(parent); m != nil {
		return m[1]
	}
	var id [16]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}
