package e2e

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/ghasi/consentd/api/consentv1"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// Every call is about Acme, and is good apart from its token.
func TestAPIAccessTable(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, portalWith("")+acmeWith("forms: [{scope: TRANSACTIONAL}]"))
	tokens := map[string]string{
		"none": "", "garbled": "a.b.c", "expired": d.Token("--role", "admin", "--ttl", "-1m"),
		"tenant": d.Token("--tenant", "Acme"), "another tenant": d.Token("--tenant", "Bank"),
		"another tenant's admin": d.Token("--tenant", "Bank", "--role", "admin"),
	}
	for _, role := range []string{"service", "support", "regulator", "admin"} {
		tokens[role] = d.Token("--role", role)
	}
	want := func(who, roles string) codes.Code {
		switch {
		case who == "none" || who == "garbled" || who == "expired":
			return codes.Unauthenticated
		case slices.Contains(strings.Fields(roles), who):
			return codes.OK
		}
		return codes.PermissionDenied
	}
	const (
		query, field = "?tenantId=" + testbed.Acme, `"tenantId":"` + testbed.Acme + `"`
		tenant       = tenantsPath + testbed.Acme
		check, grant = "tenant service support admin", "tenant service admin"
		look         = "tenant support regulator admin"
	)
	optIn := optInBody(testbed.A, "OTP", timeAgo(time.Hour), field)
	acme := callerOf(t, d, "--tenant", "Acme")
	link := "{" + field + "," + linkBody(acme) + "}"
	acme.optIn(testbed.Number(2), "OTP", endsIn(50)).expect(201)

	spec, err := apiSpec()
	if err != nil {
		t.Fatal(err)
	}
	untried := map[string]string{}
	for _, item := range spec.Paths.Map() {
		for _, operation := range item.Operations() {
			untried[operation.OperationID] = strings.Trim(fmt.Sprint(operation.Extensions["x-roles"]), "[]")
		}
	}
	delete(untried, "getOpenAPI")
	// These need no role. TestPortalCallsNeedTheNumbersOwnToken tries every role on those that need a token.
	for _, own := range []string{"sendCode", "redeemCode", "inspectConsent", "requestErasure", "getErasure", "showInvitation", "confirmInvitation"} {
		delete(untried, own)
	}
	apiCaller{t: t, d: d}.get("/openapi.yaml").expect(200, "openapi: 3.0")

	for _, c := range []struct{ operation, roles, method, path, body string }{
		{"checkConsent", check, "GET", "/v1/consent/check" + query + "&msisdn=" + testbed.A, ""},
		{"", "service", "GET", "/v1/consent/check" + query + "&lane=P0_EMERGENCY&msisdn=" + testbed.A, ""},
		{"checkConsentBatch", check, "POST", "/v1/consent/check", "{" + field + `,"msisdns":["+93701234567"]}`},
		{"", "service", "POST", "/v1/consent/check", "{" + field + `,"lane":"P0_EMERGENCY","msisdns":[]}`},
		{"recordConsent", grant, "POST", recordsPath, optIn},
		{"revokeConsent", check, "DELETE", recordsPath + "/" + testbed.Number(1) + query, ""},
		{"listRecords", look, "GET", recordsPath + query, ""},
		{"listHistory", look, "GET", recordsPath + "/" + testbed.A + "/history" + query, ""},
		{"exportRecords", "tenant admin", "GET", "/v1/consent/export" + query, ""},
		{"importRecords", grant, "POST", importPath, importHead},
		{"publishNotice", "tenant admin", "POST", "/v1/consent/notices", "{" + field + `,"version":"1.0","texts":{"en":"Yes."}}`},
		{"listNotices", look, "GET", "/v1/consent/notices" + query, ""},
		{"initiateDoubleOptIn", grant, "POST", "/v1/consent/double-opt-in/initiate", "{" + field + `,"msisdn":"+93701234567","scope":"MARKETING"}`},
		{"getStatus", check, "GET", "/v1/consent/status" + query + "&msisdn=" + testbed.A, ""},
		{"verifyConsent", check, "POST", "/v1/consent/verify", "{" + field + `,"msisdn":"+93701234567"}`},
		{"renewConsent", grant, "POST", renewalsPath, optInBody(testbed.Number(2), "OTP", timeAgo(0), field, endsIn(100))},
		{"listExpiring", look, "GET", "/v1/consent/expiring" + query, ""},
		{"getStatistics", look, "GET", "/v1/consent/statistics" + query, ""},
		{"getInstallation", check, "GET", installationPath + query, ""},
		{"recordChoice", grant, "POST", installationPath + "/choices", "{" + field + "," + choiceBody("GRANTED", timeAgo(0)) + "}"},
		{"linkInstallation", grant, "PUT", installationPath + "/link", link},
		{"unlinkInstallation", check, "DELETE", installationPath + "/link" + query, ""},
		{"listTenants", "admin", "GET", "/v1/admin/tenants", ""},
		{"getTenant", "admin", "GET", tenant, ""},
		{"putTenant", "admin", "PUT", tenant, `{"name":"Acme"}`},
		{"deleteTenant", "admin", "DELETE", tenant, ""},
		{"suspendTenant", "admin", "PUT", tenant + "/suspension", ""},
		{"reinstateTenant", "admin", "DELETE", tenant + "/suspension", ""},
		{"searchAudit", "regulator admin", "GET", auditPath + query, ""},
		{"resyncDnd", "admin", "POST", "/v1/admin/consent/dnd/resync", ""},
	} {
		if c.operation != "" && untried[c.operation] != c.roles {
			t.Errorf("the OpenAPI file gives %s to %q", c.operation, untried[c.operation])
		}
		delete(untried, c.operation)
		for who, token := range tokens {
			var a apiAnswer
			if caller := (apiCaller{t: t, d: d, token: token}); c.path == importPath {
				a = caller.upload(query, c.body)
			} else {
				a = caller.call(c.method, c.path, c.body)
			}
			got := map[int]codes.Code{401: codes.Unauthenticated, 403: codes.PermissionDenied}[a.status]
			// This daemon has no list to sync.
			if got != want(who, c.roles) || got == codes.OK && a.status >= 300 && !strings.Contains(a.body, "set dnd.url") {
				t.Errorf("%s %s by %s: %d %s", c.method, c.path, who, a.status, a.body)
			}
		}
	}
	// A form is open to all, and no token makes a difference to it.
	for operation, c := range map[string]struct {
		method, path string
		status       int
	}{"showForm": {"GET", "", 200}, "submitForm": {"POST", "", 400}, "getFormScript": {"GET", "/embed.js", 200}} {
		if _, described := untried[operation]; !described {
			t.Errorf("the OpenAPI file lacks %s", operation)
		}
		delete(untried, operation)
		for _, token := range tokens {
			p := newPhone(t, d.HTTP)
			p.header.Set("Authorization", "Bearer "+token)
			p.do(c.method, "/f/"+testbed.Acme+"/TRANSACTIONAL"+c.path, nil).expect(c.status)
		}
	}
	if len(untried) > 0 {
		t.Errorf("the table lacks %v", untried)
	}

	conn, methods := d.Dial(nil), consentv1.File_ghasi_sms_consent_v1_consent_proto.Services().Get(0).Methods()
	calls := map[string][][2]string{
		"CheckConsent":       {{check, "{" + field + `,"msisdn":"+93701234567"}`}, {"service", "{" + field + `,"msisdn":"+93701234567","lane":"P0_EMERGENCY"}`}},
		"RecordConsent":      {{grant, optIn}},
		"RecordConsentBatch": {{grant, `{"records":[` + optIn + `]}`}},
		"RevokeConsent":      {{check, "{" + field + `,"msisdn":"+93780000001"}`}},
	}
	for i := range methods.Len() {
		method := methods.Get(i)
		if calls[string(method.Name())] == nil {
			t.Errorf("the table lacks %s", method.Name())
		}
		for _, c := range calls[string(method.Name())] {
			request := dynamicpb.NewMessage(method.Input())
			if err := protojson.Unmarshal([]byte(c[1]), request); err != nil {
				t.Fatal(err)
			}
			for who, token := range tokens {
				name := fmt.Sprintf("/%s/%s", method.Parent().FullName(), method.Name())
				err := conn.Invoke(testbed.Bearer(t.Context(), token), name, request, dynamicpb.NewMessage(method.Output()))
				if status.Code(err) != want(who, c[0]) {
					t.Errorf("%s by %s: %v", method.Name(), who, err)
				}
			}
		}
	}
}

// Whatever Acme does, Bank's answers are those that it gets where Acme has done nothing.
func TestAPITenantCannotDetectAnother(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme, bank := callerOf(t, d, "--tenant", "Acme"), callerOf(t, d, "--tenant", "Bank")
	statistics := "/v1/consent/statistics?to=" + time.Now().AddDate(0, 0, 2).Format(time.DateOnly)
	view := func() (answers []string) {
		for _, path := range []string{
			recordsPath, recordsPath + "/" + testbed.A + "/history", "/v1/consent/check?scope=MARKETING&msisdn=" + testbed.A,
			"/v1/consent/check?msisdn=" + testbed.A, "/v1/consent/export", "/v1/consent/notices",
			statusPath, "/v1/consent/expiring", statistics, installationPath,
		} {
			answers = append(answers, bank.get(path).expect(200).body)
		}
		return answers
	}
	list := importHead + testbed.A + ",TRANSACTIONAL,form," + timeAgo(time.Hour) + "\n"
	optIn := optInBody(testbed.A, "MARKETING", timeAgo(time.Hour))
	before, tried := view(), bank.upload("?dryRun=true", list).expect(200).body

	first := acme.with("Idempotency-Key", "k").call("POST", recordsPath, optIn).expect(201)
	acme.upload("", list).expect(200, `"accepted":1`)
	acme.call("POST", "/v1/consent/notices", `{"version":"1.0","texts":{"en":"Acme's words."}}`).expect(201)
	acme.call("DELETE", recordsPath+"/"+testbed.A+"?scope=TRANSACTIONAL", "").expect(200)
	if after := view(); !slices.Equal(before, after) {
		t.Errorf("Bank saw\n%q, and now sees\n%q", before, after)
	}
	bank.upload("?dryRun=true", list).expect(200, tried)

	if own := bank.with("Idempotency-Key", "k").call("POST", recordsPath, optIn).expect(201); own.recordID() == first.recordID() || own.header.Get("Idempotent-Replayed") != "" {
		t.Errorf("Bank got Acme's answer: %s", own.body)
	}
	if imported := bank.upload("", list).expect(200, `"accepted":1`); strings.Contains(imported.body, "repeated") {
		t.Errorf("Bank learns of Acme's import: %s", imported.body)
	}
	bank.call("POST", "/v1/consent/notices", `{"version":"1.0","texts":{"en":"Bank's words."}}`).expect(201)
	bank.call("DELETE", recordsPath+"/"+testbed.A, "").expect(200)
	expectVerdict(t, d, testbed.A, "MARKETING", "ALLOWED_TENANT_RECORD")

	cursor := decode[struct{ NextCursor string }](t, []byte(acme.get(recordsPath+"?limit=1").body)).NextCursor
	acme.get(recordsPath + "?cursor=" + cursor).expect(200)
	bank.get(recordsPath+"?cursor="+cursor).expect(400, "cursor")
	for _, other := range []string{testbed.Acme, "7d1f0c52-9a3b-4e68-8c21-6b5a4d3e2f10"} {
		bank.get(recordsPath+"?tenantId="+other).expect(403, "the token is for another tenant")
	}
}

func TestAPIOutsideIssuerAndRevokedTokens(t *testing.T) {
	t.Parallel()
	public, private, _ := ed25519.GenerateKey(nil)
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"1","x":%q}]}`, base64.RawURLEncoding.EncodeToString(public))
	}))
	defer issuer.Close()
	settings := "auth:\n  issuer: https://id.example\n  audience: sms\n  jwks_url: " + issuer.URL + "\n"
	d := testbed.Start(t, settings)
	as := func(subject, audience string) apiCaller {
		token, err := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.MapClaims{
			"iss": "https://id.example", "aud": audience, "sub": subject, "jti": "t1", "roles": []string{"support"}, "exp": time.Now().Add(time.Hour).Unix(),
		}).SignedString(private)
		if err != nil {
			t.Fatal(err)
		}
		return apiCaller{t: t, d: d, token: token}
	}
	revoke := recordsPath + "/" + testbed.A + "?scope=OTP&tenantId=" + testbed.Acme
	as("mina", "mail").call("DELETE", revoke, "").expect(401, "another audience")
	as("mina", "sms").call("DELETE", revoke, "").expect(200)
	as("0799999999", "sms").with("X-Trace-Id", "call-0788888888").call("DELETE", revoke, "").expect(200)
	entries, _ := json.Marshal(d.Audit("RECORD_REVOKED", "REVOCATION_REPEATED"))
	if log := string(entries); !strings.Contains(log, `"actor":"support:mina"`) || !strings.Contains(log, `"actor":"support:digest-`) ||
		strings.Contains(log, "799999999") || strings.Contains(log, "788888888") {
		t.Errorf("who acted: %s", log)
	}

	d.Configure(settings + "  revoked_tokens: [t1]\n")
	d.Signal(syscall.SIGHUP)
	natstest.Eventually(t, "the token is revoked", func() bool { return as("mina", "sms").get(recordsPath+"?tenantId="+testbed.Acme).status == 401 })
	callerOf(t, d, "--tenant", "Acme").get(recordsPath).expect(200)
}
