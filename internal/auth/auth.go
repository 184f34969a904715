// Package auth issues and verifies the API's bearer tokens. It says who a
// caller is; what each role may do is the API's business.
package auth

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/google/uuid"
)

// self is both the issuer and the audience of the daemon's own tokens.
const self = "consentd"

// maxSubject bounds what a token can add to each audit entry.
const maxSubject = 255

// Role is a kind of caller.
type Role string

// The roles.
const (
	Tenant    Role = "tenant"
	Service   Role = "service"
	Support   Role = "support"
	Regulator Role = "regulator"
	Admin     Role = "admin"
)

// ParseRole reads a role's name in either letter case.
func ParseRole(name string) (Role, error) {
	switch role := Role(strings.ToLower(name)); role {
	case Tenant, Service, Support, Regulator, Admin:
		return role, nil
	}
	return "", fmt.Errorf("unknown role %q: use tenant, service, support, regulator or admin", name)
}

// Caller is what a valid token says of its bearer.
type Caller struct {
	Subject string
	Roles   []Role
	// Tenant, in lower case, is the only tenant for which the caller may act.
	// It is set for the tenant role, and optional for the others.
	Tenant  string
	TokenID string
	// Citizen is set in a subscriber's token, which has no role.
	Citizen Citizen
}

// RoleAmong returns the first of roles that c holds.
func (c Caller) RoleAmong(roles ...Role) (Role, bool) {
	for _, role := range roles {
		if slices.Contains(c.Roles, role) {
			return role, true
		}
	}
	return "", false
}

func (c *Caller) check() error {
	if c.Subject == "" || len(c.Subject) > maxSubject {
		return fmt.Errorf("a token needs a subject of 1 to %d bytes, to record who acted", maxSubject)
	}
	if c.Tenant == "" {
		if slices.Contains(c.Roles, Tenant) {
			return errors.New("a token of the tenant role must name its tenant")
		}
		return nil
	}
	id, err := uuid.Parse(c.Tenant)
	if err != nil || id.Version() != 4 {
		return errors.New("a token's tenant must be a UUIDv4")
	}
	c.Tenant = id.String()
	return nil
}

type ownClaims struct {
	jwt.RegisteredClaims
	Roles  []Role `json:"roles"`
	Tenant string `json:"tenant_id,omitempty"`
	Citizen
}

// Issue signs a token for c with the daemon's own key.
func Issue(key ed25519.PrivateKey, c Caller, expires time.Time) (string, error) {
	if err := c.check(); err != nil {
		return "", err
	}
	return jwt.NewWithClaims(jwt.SigningMethodEdDSA, ownClaims{
		RegisteredClaims: jwt.RegisteredClaims{
			Issuer:    self,
			Audience:  jwt.ClaimStrings{self},
			Subject:   c.Subject,
			ID:        c.TokenID,
			IssuedAt:  jwt.NewNumericDate(time.Now()),
			ExpiresAt: jwt.NewNumericDate(expires),
		},
		Roles:   c.Roles,
		Tenant:  c.Tenant,
		Citizen: c.Citizen,
	}).SignedString(key)
}
