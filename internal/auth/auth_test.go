package auth_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ghasi/consentd/internal/auth"
)

const acme = "3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func sign(method jwt.SigningMethod, key any, keyID string, claims, changes jwt.MapClaims) string {
	claims = maps.Clone(claims)
	for name, value := range changes {
		if claims[name] = value; value == nil {
			delete(claims, name)
		}
	}
	token := jwt.NewWithClaims(method, claims)
	token.Header["kid"] = keyID
	return must(token.SignedString(key))
}

func TestOwnTokenWorksUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		public, private, _ := ed25519.GenerateKey(nil)
		v := auth.NewVerifier(public, nil, noneRevoked)
		want := auth.Caller{Subject: "crm", Roles: []auth.Role{auth.Tenant}, Tenant: strings.ToUpper(acme), TokenID: "t1"}
		token := must(auth.Issue(private, want, time.Now().Add(10*time.Second)))
		want.Tenant = acme
		if got, err := v.Verify(t.Context(), token); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
		time.Sleep(10 * time.Second)
		if _, err := v.Verify(t.Context(), token); err == nil || !strings.Contains(err.Error(), "expired") {
			t.Fatalf("a remembered token past its expiry: %v", err)
		}
	})
}

func TestBadTokensAreRefusedWithTheirCause(t *testing.T) {
	public, private, _ := ed25519.GenerateKey(nil)
	_, other, _ := ed25519.GenerateKey(nil)
	good := jwt.MapClaims{"iss": "consentd", "aud": "consentd", "sub": "a", "roles": []string{"admin"}, "exp": time.Now().Add(time.Hour).Unix()}
	with := func(changes jwt.MapClaims) string { return sign(jwt.SigningMethodEdDSA, private, "", good, changes) }
	v := auth.NewVerifier(public, nil, noneRevoked)
	must(v.Verify(t.Context(), with(nil)))
	for _, c := range []struct{ token, want string }{
		{"", "not a JWT"},
		{strings.Repeat("a", 20000), "longer than"},
		{sign(jwt.SigningMethodEdDSA, other, "", good, nil), "trusted key"},
		{sign(jwt.SigningMethodHS256, []byte(public), "", good, nil), "trusted key"},
		{sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, "", good, nil), "trusted key"},
		{with(jwt.MapClaims{"iss": "other"}), "unknown issuer"},
		{with(jwt.MapClaims{"aud": "other"}), "another audience"},
		{with(jwt.MapClaims{"aud": nil}), "lacks"},
		{with(jwt.MapClaims{"exp": nil}), "lacks"},
		{with(jwt.MapClaims{"exp": time.Now().Unix() - 1}), "expired"},
		{with(jwt.MapClaims{"nbf": time.Now().Add(time.Hour).Unix()}), "not valid yet"},
		{with(jwt.MapClaims{"sub": nil}), "subject"},
		{with(jwt.MapClaims{"roles": []string{"tenant"}}), "must name its tenant"},
		{with(jwt.MapClaims{"tenant_id": "acme"}), "UUIDv4"},
	} {
		if _, err := v.Verify(t.Context(), c.token); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func keySet(id string, key *rsa.PrivateKey) string {
	return fmt.Sprintf(`{"keys":[{"kty":"RSA","kid":%q,"e":"AQAB","n":%q}]}`, id, base64.RawURLEncoding.EncodeToString(key.N.Bytes()))
}

func TestOutsideIssuer(t *testing.T) {
	first, second := must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 2048))
	var served atomic.Pointer[string]
	served.Store(new(keySet("first", first)))
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, *served.Load()) }))
	defer provider.Close()
	issuer := auth.Issuer{Name: "https://id.example", Audience: "sms", KeysURL: provider.URL, Algorithms: []string{"RS256"},
		RolesClaim: "realm_access.roles", TenantClaim: "https://id.example/tenant", RolePrefix: "consent:"}
	public, private, _ := ed25519.GenerateKey(nil)
	v := auth.NewVerifier(public, must(auth.NewOutside(t.Context(), issuer, func(error) {})), noneRevoked)

	good := jwt.MapClaims{"iss": issuer.Name, "aud": []string{"mail", "sms"}, "sub": "mina", "exp": time.Now().Add(time.Hour).Unix(),
		"realm_access": map[string][]string{"roles": {"admin", "consent:support"}}, issuer.TenantClaim: acme}
	want := auth.Caller{Subject: "mina", Roles: []auth.Role{auth.Support}, Tenant: acme}
	if got, err := v.Verify(t.Context(), sign(jwt.SigningMethodRS256, first, "first", good, nil)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for name, token := range map[string]string{
		"an algorithm that is not listed": sign(jwt.SigningMethodRS512, first, "first", good, nil),
		"another audience":                sign(jwt.SigningMethodRS256, first, "first", good, jwt.MapClaims{"aud": "mail"}),
		"the daemon's name as its issuer": sign(jwt.SigningMethodRS256, first, "first", good, jwt.MapClaims{"iss": "consentd", "aud": "consentd"}),
		"the daemon's key":                sign(jwt.SigningMethodEdDSA, private, "first", good, nil),
		"a list of tenants":               sign(jwt.SigningMethodRS256, first, "first", good, jwt.MapClaims{issuer.TenantClaim: []string{acme}}),
	} {
		if _, err := v.Verify(t.Context(), token); err == nil {
			t.Errorf("a token with %s was accepted", name)
		}
	}

	served.Store(new(keySet("second", second)))
	if _, err := v.Verify(t.Context(), sign(jwt.SigningMethodRS256, second, "second", good, nil)); err != nil {
		t.Errorf("after the issuer changed its key: %v", err)
	}
	if _, err := v.Verify(t.Context(), sign(jwt.SigningMethodRS256, first, "first", good, jwt.MapClaims{"jti": "new"})); err == nil {
		t.Error("the withdrawn key still works")
	}

	issuer.KeysURL, issuer.KeysFile = "", filepath.Join(t.TempDir(), "jwks.json")
	if err := os.WriteFile(issuer.KeysFile, []byte(keySet("first", first)), 0o600); err != nil {
		t.Fatal(err)
	}
	v = auth.NewVerifier(public, must(auth.NewOutside(t.Context(), issuer, nil)), noneRevoked)
	if _, err := v.Verify(t.Context(), sign(jwt.SigningMethodRS256, first, "first", good, nil)); err != nil {
		t.Errorf("with keys from a file: %v", err)
	}
}

func TestAnAbsentIssuerIsReportedAndNotFatal(t *testing.T) {
	provider := httptest.NewServer(http.NotFoundHandler())
	defer provider.Close()
	var reported error
	_, err := auth.NewOutside(t.Context(), auth.Issuer{Name: "id", KeysURL: provider.URL}, func(err error) { reported = err })
	if err != nil || reported == nil {
		t.Errorf("returned %v, reported %v", err, reported)
	}
}

func noneRevoked() []string { return nil }
