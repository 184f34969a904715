package e2e

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func TestPortalCodesHoldAcrossReplicasAndRestarts(t *testing.T) {
	t.Parallel()
	pair := replicas(t, natstest.Start(t), 2)
	one, two := pair[0].Start(), pair[1].Start()
	askCode(t, one, testbed.A).expect(202)
	code := lastCode(t, one, testbed.A)
	redeem(t, two, testbed.Number(1), code, "").expect(401)
	var racing sync.WaitGroup
	var admitted atomic.Int32
	for i := range 4 {
		racing.Go(func() {
			if redeem(t, pair[i%2], testbed.A, code, "").status == 200 {
				admitted.Add(1)
			}
		})
	}
	if racing.Wait(); admitted.Load() != 1 {
		t.Errorf("one code let %d in", admitted.Load())
	}

	for wrong, status := range map[int]int{4: 200, 5: 401} {
		askCode(t, two, testbed.A).expect(202)
		code = lastCode(t, one, testbed.A)
		for i := range wrong {
			racing.Go(func() { redeem(t, pair[i%2], testbed.A, code+"0", "") })
		}
		racing.Wait()
		persian := strings.Map(func(r rune) rune { return r - '0' + '۰' }, code)
		redeem(t, one, testbed.A, persian[:6]+" "+persian[6:], "").expect(status)
	}
	askCode(t, one, testbed.A).expect(202)
	askCode(t, two, testbed.A).expect(202)
	one.Kill()
	askCode(t, one.Start(), testbed.A).expect(429, "RATE_LIMITED")
	redeem(t, one, testbed.A, lastCode(t, one, testbed.A), "").expect(200)
	if sent := smsTo(t, one, testbed.A); len(sent) != 5 {
		t.Errorf("%d codes were sent", len(sent))
	}
	if log := one.Run("audit", "export").Expect(t, 0); strings.Contains(log, "msisdnHash") {
		t.Errorf("asking for codes left a trace of the number: %s", log)
	}
}

func TestPortalCallsNeedTheNumbersOwnToken(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, portalWith(""))
	callerOf(t, d, "--tenant", "Acme").optIn(testbed.A, "OTP").expect(201)
	reader, other := subscriberOf(t, d, testbed.A, ""), subscriberOf(t, d, testbed.Number(1), bothScopes)
	refused := map[string]int{"": 401, "a.b.c": 401, reader.token[:len(reader.token)-4] + "AAAA": 401, other.token: 403, d.Token("--tenant", "Acme"): 403}
	for _, role := range []string{"service", "support", "regulator", "admin"} {
		refused[d.Token("--role", role)] = 403
	}
	for token, status := range refused {
		c := apiCaller{t: t, d: d, token: token}
		c.get(inspectPath + "?msisdn=" + testbed.A).expect(status)
		c.get(erasurePath + "?msisdn=" + testbed.A).expect(status)
		c.call("POST", erasurePath+"?msisdn="+testbed.A, "").expect(status)
	}
	reader.call("POST", erasurePath, "").expect(403)
	reader.get(erasurePath).expect(404)
	reader.get(recordsPath + "?tenantId=" + testbed.Acme).expect(403)
	subscriberOf(t, d, testbed.A, "citizen:consent:erase").get(inspectPath).expect(403)
	other.get(inspectPath).expect(200, `"items":[]`)
	expectEntries(t, d, "ERASURE_REQUESTED", 0)

	// A number that is known and one that is not get the same pages.
	var seen []string
	for _, number := range []string{testbed.A, testbed.Number(2)} {
		p := newPhone(t, d.HTTP)
		p.open("/portal")
		pages := p.press("/portal/code", "msisdn", number).expect(200).body + p.press("/portal/sign-in", "code", "1").expect(403).body
		seen = append(seen, strings.NewReplacer(p.csrf, "", number[1:], "").Replace(pages))
	}
	if seen[0] != seen[1] {
		t.Errorf("the pages differ:\n%s\n%s", seen[0], seen[1])
	}
}

func TestPortalListensApartAndLimitsAddresses(t *testing.T) {
	t.Parallel()
	address := fmt.Sprint("127.0.0.1:", natstest.FreePort(t))
	d := testbed.Start(t, fmt.Sprintf(`portal: {listen: %q, trusted_proxies: [127.0.0.1], address_codes_per_hour: 1, codes_per_minute: 1, code_prefixes: ["+93"]}`, address))
	p := newPhone(t, address)
	p.header.Set("Authorization", "Bearer "+d.Token("--role", "admin"))
	for _, private := range []string{"/metrics", "/v1/admin/tenants", recordsPath, "/readyz"} {
		p.open(private).expect(404)
	}
	p.open(inspectPath).expect(403)
	newPhone(t, d.HTTP).open("/portal").expect(404)
	if _, link := invite(callerOf(t, d, "--tenant", "Acme"), testbed.A, "OTP"); !strings.HasPrefix(link, p.base+"/c/") {
		t.Errorf("the link is %s", link)
	}

	p.open("/").expect(200, `id="msisdn"`)
	p.press("/portal/code", "msisdn", `"><b>07`).expect(400, "not a whole mobile number", "&lt;b&gt;07")
	p.press("/portal/code", "msisdn", "+12025550123").expect(400, "that country")
	p.press("/portal/code", "msisdn", "۰۷۰ ۱۲۳ ۴۵۶۷").expect(200, testbed.A[1:])
	p.press("/portal/code", "msisdn", testbed.Number(1)).expect(429)
	p.header.Set("X-Forwarded-For", "192.0.2.1")
	p.press("/portal/code", "msisdn", testbed.Number(1)).expect(429)
	for _, limit := range []string{"address_codes_per_hour", "codes_per_minute"} {
		if n := d.Metric(`consent_portal_limited_total{limit="` + limit + `"`); n != 1 {
			t.Errorf("%s refused %v", limit, n)
		}
	}

	p.header.Set("X-Forwarded-For", "192.0.2.2")
	served := 0
	natstest.Eventually(t, "the address is refused", func() bool { served++; return p.open("/c/x").status == 429 })
	if served <= 60 {
		t.Errorf("request %d was refused", served)
	}
	p.header.Set("X-Forwarded-For", "192.0.2.3")
	p.open("/portal").expect(200)
}

func TestPortalTakesThePlatformsOwnSignIn(t *testing.T) {
	t.Parallel()
	public, private, _ := ed25519.GenerateKey(nil)
	d := testbed.New(t, portalWith("sign_in_url: https://id.example/sign-in")+"auth: {issuer: 'https://id.example', audience: sms, jwks_file: keys.json}")
	d.Write("keys.json", fmt.Appendf(nil, `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"1","x":%q}]}`, base64.RawURLEncoding.EncodeToString(public)))
	callerOf(t, d.Start(), "--tenant", "Acme").optIn(testbed.A, "OTP").expect(201)
	as := func(more jwt.MapClaims) apiCaller {
		claims := jwt.MapClaims{
			"iss": "https://id.example", "aud": "sms", "sub": "u1", "iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix(),
			"scope": "openid " + bothScopes, "phone_number": testbed.A,
		}
		maps.Copy(claims, more)
		token, err := jwt.NewWithClaims(jwt.SigningMethodEdDSA, claims).SignedString(private)
		must(t, err)
		return apiCaller{t: t, d: d, token: token}
	}
	as(nil).get(inspectPath+"?msisdn="+testbed.A).expect(200, "Acme")
	as(nil).get(inspectPath+"?msisdn="+testbed.Number(1)).expect(403, "another number")
	as(jwt.MapClaims{"phone_number_verified": false}).get(inspectPath).expect(403)
	as(jwt.MapClaims{"scope": "openid"}).get(inspectPath).expect(403)
	stale := as(jwt.MapClaims{"auth_time": time.Now().Add(-6 * time.Minute).Unix()})
	stale.call("POST", erasurePath, "").expect(401, "last 5 minutes")
	askCode(t, d, testbed.A).expect(409)

	p := newPhone(t, d.HTTP)
	p.open("/portal").expect(200, `href="https://id.example/sign-in"`)
	p.header.Set("Origin", "https://other.example")
	p.press("/portal/session", "token", stale.token).expect(403)
	p.header.Set("Origin", "https://id.example")
	p.press("/portal/session", "token", stale.token).expect(200, "Acme")
	p.header.Del("Origin")
	p.press("/portal/erasure", "sure", "on").expect(403, "sign in again")
	expectEntries(t, d, "ERASURE_REQUESTED", 0)

	gateway := newPhone(t, d.HTTP)
	gateway.header.Set("Authorization", "Bearer "+as(nil).token)
	gateway.open("/portal/data").expect(200)
	gateway.press("/portal/erasure").expect(400, "Tick the box")
	gateway.press("/portal/erasure", "sure", "on").expect(200, `id="pending"`)
	as(nil).get(erasurePath).expect(200, "PENDING")
}
