package e2e

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/smsctest"
	"github.com/ghasi/consentd/internal/testbed"
)

// operator is a browser on the console. It checks what every page must be.
type operator struct {
	t      *testing.T
	d      *testbed.Daemon
	client *http.Client
	header http.Header
}

func newOperator(t *testing.T, d *testbed.Daemon) operator {
	jar, _ := cookiejar.New(nil)
	return operator{t, d, &http.Client{Jar: jar, Transport: &http.Transport{DisableKeepAlives: true}}, http.Header{}}
}

func operatorOf(t *testing.T, d *testbed.Daemon, role string) operator {
	t.Helper()
	o := newOperator(t, d)
	o.visit("/sign-in", "token", d.Token("--role", role, "--subject", "mina")).expect(200, role+":mina")
	return o
}

// visit opens a page or, given names and values, posts a form to it.
func (o operator) visit(path string, pairs ...string) apiAnswer {
	o.t.Helper()
	method, form := "GET", url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		method, form[pairs[i]] = "POST", pairs[i+1:i+2]
	}
	request, err := http.NewRequestWithContext(o.t.Context(), method, "http://"+o.d.HTTP+"/console"+path, strings.NewReader(form.Encode()))
	must(o.t, err)
	request.Header = o.header.Clone()
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := o.client.Do(request)
	must(o.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(o.t, err)
	if page, h := string(body), response.Header; strings.Contains(page, "<script") || strings.Contains(html.UnescapeString(page), testbed.A[3:]) ||
		h.Get("Cache-Control") != "no-store" || !strings.HasPrefix(h.Get("Content-Security-Policy"), "default-src 'none'") {
		o.t.Errorf("%s: %v\n%s", path, h, page)
	}
	_, page, _ := strings.Cut(html.UnescapeString(string(body)), "</style>")
	return apiAnswer{o.t, response.StatusCode, response.Header, page}
}

// await reloads the first page until it has a text.
func (o operator) await(text string) (page apiAnswer) {
	o.t.Helper()
	natstest.Eventually(o.t, "the page says "+text, func() bool {
		page = o.visit("")
		return strings.Contains(page.body, text)
	})
	return page
}

// formValue returns the value of a page's first field or button that has a name.
func formValue(page apiAnswer, name string) string {
	page.t.Helper()
	page.expect(200, `name="`+name+`" value="`)
	return regexp.MustCompile(`name="` + name + `" value="([^"]*)"`).FindStringSubmatch(page.body)[1]
}

func TestConsoleAdmitsOnlyItsRolesForAsLongAsTheirTokensCount(t *testing.T) {
	t.Parallel()
	public, private, _ := ed25519.GenerateKey(nil)
	settings := "auth:\n  issuer: https://id.example\n  audience: sms\n  jwks_file: keys.json\n"
	d := testbed.New(t, settings)
	d.Write("keys.json", fmt.Appendf(nil, `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"1","x":%q}]}`, base64.RawURLEncoding.EncodeToString(public)))
	o := newOperator(t, d.Start())
	for _, path := range []string{"", "/opt-outs", "/number", "/keywords", "/dead-letters", "/nothing"} {
		o.visit(path).expect(401, `id="token"`)
		o.visit(path, "msisdn", testbed.A).expect(401, `id="token"`)
	}
	for _, flags := range [][]string{{"--tenant", "Acme"}, {"--role", "service"}, {"--role", "regulator"}, {"--role", "admin", "--tenant", "Acme"}} {
		o.visit("/sign-in", "token", d.Token(flags...)).expect(401, "admin or support role")
	}
	o.visit("/sign-in", "token", "hello").expect(401, "not a JWT")
	o.visit("/sign-in", "token", strings.Repeat("x", 65<<10)).expect(400, "64 KiB")

	token := d.Token("--role", "support")
	o.visit("/sign-in", "token", " Bearer "+token[:80]+"\n"+token[80:], "next", "/console/keywords").expect(200, `id="try"`)
	o.visit("/sign-in", "token", token, "next", "/metrics").expect(200, "All is well", "none in the last 30 days", "No source is configured")
	for _, path := range []string{"/resync", "/forget", "/dead-letters"} {
		o.visit(path, "letter", "all").expect(403, "needs the admin role")
	}
	for name, value := range map[string]string{"Sec-Fetch-Site": "same-site", "Origin": "https://elsewhere.example"} {
		o.header = http.Header{name: {value}}
		o.visit("/number", "msisdn", testbed.A).expect(403, "another site")
		o.visit("/sign-in", "token", token).expect(403, "another site")
	}
	expectEntries(t, d, "OPERATOR_INSPECTION_VIEW", 0)
	o.header = http.Header{}
	o.visit("/sign-out", "", "").expect(401)
	o.header.Set("Authorization", "Bearer "+token)
	o.visit("").expect(200, "All is well")

	outside := func(life time.Duration) operator {
		token, err := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.MapClaims{
			"iss": "https://id.example", "aud": "sms", "sub": "omid", "jti": "t1", "roles": "admin",
			"exp": time.Now().Add(life).Unix(), "groups": strings.Repeat("many ", 2300),
		}).SignedString(private)
		must(t, err)
		o := newOperator(t, d)
		o.visit("/sign-in", "token", token).expect(200, "admin:omid")
		return o
	}
	long := outside(time.Hour)
	outside(5 * time.Second).await("The token has expired").expect(401)
	d.Configure(settings + "  revoked_tokens: [t1]\n")
	d.Signal(syscall.SIGHUP)
	long.await("The token has been revoked").expect(401)
	if strings.Contains(d.Log(), token[len(token)-20:]) {
		t.Error("a token is in the log")
	}
}

func TestConsoleRecordsEachLookAndNeverShowsANumber(t *testing.T) {
	t.Parallel()
	server := natstest.Start(t)
	d := testbed.New(t, "").On(server.URL, "secrets.json").Start()
	o, bank := operatorOf(t, d, "support"), callerOf(t, d, "--tenant", "Bank")
	o.visit("/number", "msisdn", "07012345678901").expect(400, `id="problem"`)
	o.visit("/number", "msisdn", testbed.A, "tenant", testbed.A).expect(400, "No one tenant")
	o.visit("/number", "msisdn", testbed.A).expect(200, "+93701***", "has nothing about this number", "need no opt-in")

	bank.call("POST", recordsPath, `{"msisdn":"+93701234567","scope":"OTP","source":{"type":"BRANCH","ref":"form of 0701234567","capturedAt":"`+timeAgo(time.Hour)+`"}}`).expect(201)
	d.Send(from(testbed.A, "ACME", "STOP"))
	o.visit("/number", "msisdn", "۰۷۰۱۲۳۴۵۶۷").expect(200, "opted out by SMS", "BLOCKED_OPT_OUT cn_", "through BRANCH", "read as STOP", "An operator looked")
	if page := o.visit("/number", "msisdn", testbed.A, "tenant", "7777").expect(200, "EMERGENCY", "read as STOP"); strings.Contains(page.body, "Bank") {
		t.Errorf("Acme's page has Bank: %s", page.body)
	}
	d.Send(from(testbed.A, "BANK", "STOPALL"))
	for range 50 {
		bank.call("DELETE", recordsPath+"/"+testbed.A+"?scope=OTP", "").expect(200)
	}
	first := o.visit("/number", "msisdn", testbed.A).expect(200, "stopped all messages", "Revoked again")
	if older := o.visit("/number", "sealed", formValue(first, "sealed"), "from", formValue(first, "from")).expect(200, "Opted in"); strings.Contains(first.body, "Opted in") || strings.Contains(older.body, `id="older"`) {
		t.Errorf("the pages are\n%s\nand\n%s", first.body, older.body)
	}

	// The API is no way round the record, and a tenant's own reading is no look.
	callerOf(t, d, "--role", "support", "--subject", "mina").get(recordsPath+"/"+testbed.A+"/history").expect(200, "BRANCH")
	bank.get(recordsPath+"/"+testbed.A+"/history").expect(200, "BRANCH")
	looks := d.Audit("OPERATOR_INSPECTION_VIEW")
	for _, e := range looks {
		if got := decode[struct{ Actor, MSISDNMasked string }](t, e.Payload); len(looks) != 6 || got.Actor != "support:mina" || got.MSISDNMasked != "+93701***" {
			t.Errorf("of %d looks, one is %s", len(looks), e.Payload)
		}
	}
	d.Run("audit", "verify", "--state").Expect(t, 0)
	natstest.Eventually(t, "looks are limited", func() bool { return o.visit("/number", "msisdn", testbed.Number(1)).status == 429 })

	admin := operatorOf(t, d, "admin")
	server.Stop()
	admin.visit("/number", "msisdn", testbed.A).expect(503, "must first be written to the ledger")
	admin.await("Not ready").expect(200, "Other replicas cannot be seen", "Restore the connection")
	admin.visit("/keywords", "text", "<script>STOP 0788888888", "sender", "ACME").expect(200, `id="match"`)
	if log := d.Log(); strings.Contains(log, testbed.A[3:]) || strings.Contains(log, "788888888") {
		t.Errorf("a number is in the log:\n%s", log)
	}
}

func TestConsoleShowsEveryReplicaAndLink(t *testing.T) {
	t.Parallel()
	url, secrets, smsc := natstest.Start(t).URL, filepath.Join(t.TempDir(), "secrets.json"), startSMSC(t, smsctest.Config{})
	replica := func() *testbed.Daemon { return testbed.New(t, linkTo(smsc.Address())).On(url, secrets).Start() }
	holder := replica()
	operatorOf(t, holder, "support").await(">Bound<")
	d, port := replica(), holder.HTTP[strings.IndexByte(holder.HTTP, ':'):]
	o := operatorOf(t, d, "admin")
	o.await("All is well").expect(200, "2 of 2")
	if page := o.await(">Bound<"); !regexp.MustCompile(`Held by"><bdi>[^<]*` + port).MatchString(page.body) {
		t.Errorf("the link is not the other replica's: %s", page.body)
	}

	holder.Write("consentd.yaml", []byte("nonsense: 1"))
	holder.Signal(syscall.SIGHUP)
	o.await("was not reloaded").expect(200, port+"</bdi>.", "Mend the file")
	holder.Kill()
	smsc.Close()
	o.await("Silent for").expect(200, "1 of 2", "Urgent")
	o.await(">Down<").expect(200, "Check the SMSC")

	holder.Configure("")
	holder.Start()
	o.await("2 of 2")
	holder.Stop()
	o.visit("/forget", "replica", formValue(o.await("A replica has stopped"), "replica")).expect(200, "1 of 1")
}
