package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"time"
)

const (
	// One caller may check several times faster than the whole country sends,
	// and write about as fast as one replica commits single requests.
	apiCheckRate = 20000
	apiCallRate  = 5000
	// apiWriteTimeout outlasts the election of a new JetStream leader.
	apiWriteTimeout = 5 * time.Second
	// apiMaxUploadMiB holds about five million rows.
	apiMaxUploadMiB = 512
	// apiMaxTransfers bounds the disk that uploads take, and the ledger's time that is not free for STOPs.
	apiMaxTransfers = 4
	// apiExpiryInterval can be long, because the verdict does not wait for it.
	apiExpiryInterval = 15 * time.Minute
)

// API is the limits and defaults that REST and gRPC share.
type API struct {
	// CheckRate and CallRate are how many checks, and how many other calls, one
	// caller may make in a second on one replica.
	CheckRate int `yaml:"check_rate"`
	CallRate  int `yaml:"call_rate"`
	// WriteTimeout is how long a write waits for the ledger.
	WriteTimeout time.Duration `yaml:"write_timeout"`
	MaxUploadMiB int           `yaml:"max_upload_mib"`
	// MaxTransfers is how many imports and exports a replica runs at once. One tenant gets at most half.
	MaxTransfers int `yaml:"max_transfers"`
	// ExpiryInterval is how often records past their validUntil are marked EXPIRED.
	ExpiryInterval time.Duration `yaml:"expiry_interval"`
}

func (a *API) check() error {
	if min(a.CheckRate, a.CallRate, a.MaxUploadMiB, a.MaxTransfers) < 0 || min(a.WriteTimeout, a.ExpiryInterval) < 0 {
		return errors.New("api: a limit cannot be negative")
	}
	a.CheckRate = cmp.Or(a.CheckRate, apiCheckRate)
	a.CallRate = cmp.Or(a.CallRate, apiCallRate)
	a.WriteTimeout = cmp.Or(a.WriteTimeout, apiWriteTimeout)
	a.MaxUploadMiB = cmp.Or(a.MaxUploadMiB, apiMaxUploadMiB)
	a.MaxTransfers = cmp.Or(a.MaxTransfers, apiMaxTransfers)
	a.ExpiryInterval = cmp.Or(a.ExpiryInterval, apiExpiryInterval)
	return nil
}

// Auth names an outside issuer whose tokens count beside the daemon's own.
type Auth struct {
	Issuer   string `yaml:"issuer"`
	Audience string `yaml:"audience"`
	// The issuer's public keys are at JWKSURL or in JWKSFile.
	JWKSURL    string   `yaml:"jwks_url"`
	JWKSFile   string   `yaml:"jwks_file" path:"true"`
	Algorithms []string `yaml:"algorithms"`
	// RolesClaim and TenantClaim may be dotted paths, such as realm_access.roles.
	RolesClaim  string `yaml:"roles_claim"`
	TenantClaim string `yaml:"tenant_claim"`
	// RolePrefix is what the issuer puts before the names of consentd's roles.
	RolePrefix string `yaml:"role_prefix"`
	// RevokedTokens are the ids (jti) of tokens, of either issuer, that no longer count.
	RevokedTokens []string `yaml:"revoked_tokens"`
}

func (a *Auth) check() error {
	if slices.Contains(a.RevokedTokens, "") {
		return errors.New("auth.revoked_tokens: an id is empty")
	}
	if a.Issuer+a.Audience+a.JWKSURL+a.JWKSFile == "" {
		return nil
	}
	if a.Issuer == "" || a.Audience == "" || (a.JWKSURL == "") == (a.JWKSFile == "") {
		return errors.New("auth: an outside issuer needs issuer, audience, and one of jwks_url and jwks_file")
	}
	if a.JWKSURL != "" {
		u, err := url.Parse(a.JWKSURL)
		if err != nil || u.Host == "" || u.Scheme != "https" && (u.Scheme != "http" || !net.ParseIP(u.Hostname()).IsLoopback()) {
			return errors.New("auth.jwks_url: it must be https, or http on a loopback address, because whoever changes the keys can sign tokens")
		}
	}
	a.RolesClaim, a.TenantClaim = cmp.Or(a.RolesClaim, "roles"), cmp.Or(a.TenantClaim, "tenant_id")
	if len(a.Algorithms) == 0 {
		a.Algorithms = []string{"RS256", "ES256", "EdDSA"}
	}
	public := []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}
	for _, algorithm := range a.Algorithms {
		if !slices.Contains(public, algorithm) {
			return fmt.Errorf("auth.algorithms: %q is not one of %v", algorithm, public)
		}
	}
	return nil
}
