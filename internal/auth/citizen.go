package auth

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// The scopes of a subscriber's token.
const (
	ReadScope  = "citizen:consent:read"
	EraseScope = "citizen:consent:erase"
)

// Citizen is what a token says of a subscriber who has proved their number.
type Citizen struct {
	// Scope is a list with spaces between, as OAuth writes it.
	Scope string `json:"scope,omitempty"`
	// The daemon's own tokens name the number by hash and mask, and an outside issuer's by Phone.
	Hash   string `json:"msisdnHash,omitempty"`
	Masked string `json:"msisdnMasked,omitempty"`
	Phone  string `json:"-"`
	// AuthTime is when they proved it, in seconds since 1970.
	AuthTime int64 `json:"auth_time,omitempty"`
}

// May reports whether the token has a scope.
func (c Citizen) May(scope string) bool { return slices.Contains(strings.Fields(c.Scope), scope) }

// SignedInAt returns AuthTime.
func (c Citizen) SignedInAt() time.Time { return time.Unix(c.AuthTime, 0) }

// citizen reads a subscriber's claims. One that cannot be read gives no right.
func (o *Outside) citizen(claims outsideClaims) (c Citizen) {
	var scopes, more jwt.ClaimStrings
	_ = json.Unmarshal(claim(claims.all, "scope"), &scopes)
	_ = json.Unmarshal(claim(claims.all, "scp"), &more)
	c.Scope = strings.Join(append(scopes, more...), " ")
	verified := strings.Trim(string(claim(claims.all, o.issuer.PhoneClaim+"_verified")), `"`)
	if !c.May(ReadScope) && !c.May(EraseScope) || verified == "false" || json.Unmarshal(claim(claims.all, o.issuer.PhoneClaim), &c.Phone) != nil {
		return Citizen{}
	}
	// A refreshed token is newly issued, but says when its bearer last signed in.
	var signedIn *jwt.NumericDate
	_ = json.Unmarshal(claim(claims.all, "auth_time"), &signedIn)
	if at := cmp.Or(signedIn, claims.IssuedAt); at != nil {
		c.AuthTime = at.Unix()
	}
	return c
}
