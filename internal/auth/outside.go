package auth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/time/rate"
)

const (
	refreshEvery = 5 * time.Minute
	// A token with an unknown key id fetches the keys early, but no more often than this.
	refreshEarlyEvery = 10 * time.Second
	fetchTimeout      = 5 * time.Second
)

// Issuer describes an outside identity provider.
type Issuer struct {
	Name, Audience string
	// Its public keys are at KeysURL or in KeysFile, as a JWK Set.
	KeysURL, KeysFile string
	Algorithms        []string
	// A claim is named whole or by a dotted path, such as realm_access.roles.
	RolesClaim, TenantClaim, PhoneClaim string
	// RolePrefix is what the issuer puts before our roles' names. Roles without it are not ours.
	RolePrefix string
}

// Outside verifies the tokens of an Issuer.
type Outside struct {
	issuer Issuer
	keys   keyfunc.Keyfunc
}

// NewOutside loads the issuer's keys and keeps them fresh until ctx ends. An
// issuer that is away does not stop the daemon: report hears of each failed
// fetch, and the last keys stay in force.
func NewOutside(ctx context.Context, issuer Issuer, report func(error)) (*Outside, error) {
	if issuer.Name == self {
		return nil, fmt.Errorf("auth: the issuer %q is the daemon itself", self)
	}
	keys, err := loadKeys(ctx, issuer, report)
	if err != nil {
		return nil, fmt.Errorf("auth: the keys of %s: %w", issuer.Name, err)
	}
	return &Outside{issuer, keys}, nil
}

func loadKeys(ctx context.Context, issuer Issuer, report func(error)) (keyfunc.Keyfunc, error) {
	if issuer.KeysFile != "" {
		set, err := os.ReadFile(issuer.KeysFile)
		if err != nil {
			return nil, err
		}
		return keyfunc.NewJWKSetJSON(set)
	}
	return keyfunc.NewDefaultOverrideCtx(ctx, []string{issuer.KeysURL}, keyfunc.Override{
		Client: &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error {
			return errors.New("the keys have moved: set auth.jwks_url to their new address")
		}},
		HTTPTimeout:       fetchTimeout,
		RefreshInterval:   refreshEvery,
		RefreshUnknownKID: rate.NewLimiter(rate.Every(refreshEarlyEvery), 1),
		RateLimitWaitMax:  time.Second,
		RefreshErrorHandlerFunc: func(string) func(context.Context, error) {
			return func(_ context.Context, err error) { report(err) }
		},
	})
}

func (o *Outside) verify(ctx context.Context, token string) (Caller, time.Time, error) {
	var claims outsideClaims
	if _, err := parser(o.issuer.Name, o.issuer.Audience, o.issuer.Algorithms).ParseWithClaims(token, &claims, o.keys.KeyfuncCtx(ctx)); err != nil {
		return Caller{}, time.Time{}, err
	}
	caller := Caller{Subject: claims.Subject, TokenID: claims.ID, Citizen: o.citizen(claims)}
	// A tenant claim that cannot be read must not leave the caller free to act for every tenant.
	if raw := claim(claims.all, o.issuer.TenantClaim); raw != nil && json.Unmarshal(raw, &caller.Tenant) != nil {
		caller.Tenant = string(raw)
	}
	var names jwt.ClaimStrings
	_ = json.Unmarshal(claim(claims.all, o.issuer.RolesClaim), &names) // no readable roles, no rights
	for name := range strings.FieldsSeq(strings.Join(names, " ")) {
		name, ours := strings.CutPrefix(name, o.issuer.RolePrefix)
		if role, err := ParseRole(name); ours && err == nil {
			caller.Roles = append(caller.Roles, role)
		}
	}
	return caller, claims.ExpiresAt.Time, nil
}

type outsideClaims struct {
	jwt.RegisteredClaims
	all json.RawMessage
}

func (c *outsideClaims) UnmarshalJSON(data []byte) error {
	c.all = append(c.all, data...)
	return json.Unmarshal(data, &c.RegisteredClaims)
}

// claim tries the whole name first, because some issuers name claims by URLs, which have dots.
func claim(object json.RawMessage, name string) json.RawMessage {
	var members map[string]json.RawMessage
	if json.Unmarshal(object, &members) != nil {
		return nil
	}
	if value, ok := members[name]; ok {
		return value
	}
	first, rest, _ := strings.Cut(name, ".")
	return claim(members[first], rest)
}
