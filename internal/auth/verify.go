package auth

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	// maxToken is several times what identity providers issue.
	maxToken = 16 << 10
	// clockSkew is how far an issuer's clock may run ahead of ours. Expiry gets no such grace.
	clockSkew = 30 * time.Second
	// A signature costs far more than the check that it guards, so a verified
	// token is remembered, but briefly enough that a withdrawn key soon stops working.
	rememberFor  = time.Minute
	rememberMost = 4096
)

var errExpired = errors.New("the token has expired")

// Verifier checks tokens. It is safe for concurrent use.
type Verifier struct {
	own     ed25519.PublicKey
	outside *Outside
	revoked func() []string

	mu    sync.RWMutex // guards known
	known map[string]verified
}

type verified struct {
	caller Caller
	until  time.Time
}

// NewVerifier accepts the tokens that Issue signs with own's private half and,
// unless outside is nil, those of that issuer. It asks revoked, each time, for
// the ids of those that no longer count.
func NewVerifier(own ed25519.PublicKey, outside *Outside, revoked func() []string) *Verifier {
	return &Verifier{own: own, outside: outside, revoked: revoked, known: map[string]verified{}}
}

// Verify returns the bearer of token. Its errors are fit to show to that bearer.
func (v *Verifier) Verify(ctx context.Context, token string) (Caller, error) {
	caller, err := v.recall(ctx, token)
	if err == nil && slices.Contains(v.revoked(), caller.TokenID) {
		return Caller{}, errors.New("the token has been revoked")
	}
	return caller, err
}

func (v *Verifier) recall(ctx context.Context, token string) (Caller, error) {
	if len(token) > maxToken {
		return Caller{}, fmt.Errorf("the token is longer than %d bytes", maxToken)
	}
	now := time.Now()
	v.mu.RLock()
	hit := v.known[token]
	v.mu.RUnlock()
	if now.Before(hit.until) {
		return hit.caller, nil
	}

	caller, until, err := v.verify(ctx, token)
	if err != nil {
		return Caller{}, explain(err)
	}
	if !now.Before(until) {
		return Caller{}, errExpired
	}
	if err := caller.check(); err != nil {
		return Caller{}, err
	}
	if soon := now.Add(rememberFor); soon.Before(until) {
		until = soon
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.known) >= rememberMost {
		clear(v.known)
	}
	v.known[token] = verified{caller, until}
	return caller, nil
}

func (v *Verifier) verify(ctx context.Context, token string) (Caller, time.Time, error) {
	// The unverified issuer only chooses which keys and rules judge the token.
	var unverified jwt.RegisteredClaims
	if _, _, err := jwt.NewParser().ParseUnverified(token, &unverified); err != nil {
		return Caller{}, time.Time{}, err
	}
	if v.outside != nil && unverified.Issuer == v.outside.issuer.Name {
		return v.outside.verify(ctx, token)
	}
	if unverified.Issuer != self {
		return Caller{}, time.Time{}, jwt.ErrTokenInvalidIssuer
	}
	var claims ownClaims
	ownKey := func(*jwt.Token) (any, error) { return v.own, nil }
	if _, err := parser(self, self, []string{"EdDSA"}).ParseWithClaims(token, &claims, ownKey); err != nil {
		return Caller{}, time.Time{}, err
	}
	return Caller{Subject: claims.Subject, Roles: claims.Roles, Tenant: claims.Tenant, TokenID: claims.ID, Citizen: claims.Citizen}, claims.ExpiresAt.Time, nil
}

func parser(issuer, audience string, algorithms []string) *jwt.Parser {
	return jwt.NewParser(jwt.WithValidMethods(algorithms), jwt.WithIssuer(issuer), jwt.WithAudience(audience),
		jwt.WithExpirationRequired(), jwt.WithLeeway(clockSkew))
}

func explain(err error) error {
	switch {
	case errors.Is(err, jwt.ErrTokenMalformed):
		return errors.New("the token is not a JWT")
	case errors.Is(err, jwt.ErrTokenExpired):
		return errExpired
	case errors.Is(err, jwt.ErrTokenNotValidYet):
		return errors.New("the token is not valid yet")
	case errors.Is(err, jwt.ErrTokenInvalidIssuer):
		return errors.New("the token is from an unknown issuer")
	case errors.Is(err, jwt.ErrTokenInvalidAudience):
		return errors.New("the token is for another audience")
	case errors.Is(err, jwt.ErrTokenRequiredClaimMissing):
		return errors.New("the token lacks an audience or an expiry")
	}
	return errors.New("the token is not signed with a trusted key and algorithm")
}

// Bearer returns the token in the value of an Authorization header.
func Bearer(authorization string) (token string, ok bool) {
	scheme, token, _ := strings.Cut(authorization, " ")
	return strings.TrimSpace(token), strings.EqualFold(scheme, "Bearer")
}
