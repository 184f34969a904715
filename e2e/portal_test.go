package e2e

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

const (
	initiatePath = "/v1/consent/double-opt-in/initiate"
	askCodePath  = "/v1/consent/citizen/code"
	redeemPath   = "/v1/consent/citizen/token"
	inspectPath  = "/v1/consent/audit"
	erasurePath  = "/v1/consent/erasure"
	bothScopes   = "citizen:consent:read citizen:consent:erase"
	consented    = "ALLOWED_TENANT_RECORD"
	noRecord     = "BLOCKED_NO_RECORD"
)

// portalWith returns settings under which one address may make all of a test's requests.
func portalWith(settings string) string {
	return "portal: {address_requests_per_minute: 10000, address_codes_per_hour: 10000, " + settings + "}\n"
}

type sms struct {
	TenantID, SenderID, To, Body string
	SkipConsent                  bool
	Metadata                     struct {
		DoubleOptinID     string
		ConsentSignInCode bool
	}
}

func smsTo(t *testing.T, d *testbed.Daemon, number string) (all []sms) {
	t.Helper()
	for _, m := range d.Messages(outbound, 0) {
		if s := decode[sms](t, m.Data()); s.To == number {
			all = append(all, s)
		}
	}
	return all
}

// invite has a tenant invite a number, and returns the invitation with the link in its SMS.
func invite(c apiCaller, number, scope string, more ...string) (id, link string) {
	c.t.Helper()
	body := "{" + strings.Join(append(more, fmt.Sprintf(`"msisdn":%q,"scope":%q`, number, scope)), ",") + "}"
	id = decode[struct{ OptinID string }](c.t, []byte(c.call("POST", initiatePath, body).expect(201).body)).OptinID
	natstest.Eventually(c.t, "the invitation is sent", func() bool {
		for _, s := range smsTo(c.t, c.d, number) {
			if s.Metadata.DoubleOptinID == id {
				link = regexp.MustCompile(`http\S+$`).FindString(s.Body)
			}
		}
		return link != ""
	})
	return id, link
}

func lastCode(t *testing.T, d *testbed.Daemon, number string) (code string) {
	t.Helper()
	for _, s := range smsTo(t, d, number) {
		if s.Metadata.ConsentSignInCode {
			code = regexp.MustCompile(`\d{6}$`).FindString(s.Body)
		}
	}
	if code == "" {
		t.Fatal("no code was sent")
	}
	return code
}

func askCode(t *testing.T, d *testbed.Daemon, number string) apiAnswer {
	t.Helper()
	return apiCaller{t: t, d: d}.call("POST", askCodePath, fmt.Sprintf(`{"msisdn":%q}`, number))
}

func redeem(t *testing.T, d *testbed.Daemon, number, code, scope string) apiAnswer {
	t.Helper()
	return apiCaller{t: t, d: d}.call("POST", redeemPath, fmt.Sprintf(`{"msisdn":%q,"code":%q,"scope":%q}`, number, code, scope))
}

func subscriberOf(t *testing.T, d *testbed.Daemon, number, scope string) apiCaller {
	t.Helper()
	askCode(t, d, number).expect(202)
	answer := redeem(t, d, number, lastCode(t, d, number), scope).expect(200)
	return apiCaller{t: t, d: d, token: decode[struct{ Token string }](t, []byte(answer.body)).Token}
}

// phone is a browser that keeps cookies and runs nothing. It checks what every page must be.
type phone struct {
	t      *testing.T
	base   string
	client *http.Client
	header http.Header
	csrf   string
}

func newPhone(t *testing.T, address string) *phone {
	jar, _ := cookiejar.New(nil)
	return &phone{t: t, base: "http://" + address, header: http.Header{}, client: &http.Client{Jar: jar, Transport: &http.Transport{DisableKeepAlives: true}}}
}

func (p *phone) open(link string) apiAnswer { p.t.Helper(); return p.do("GET", link, nil) }

// press posts a form of names and values, with the token of the last page that had one.
func (p *phone) press(link string, pairs ...string) apiAnswer {
	p.t.Helper()
	form := url.Values{"csrf": {p.csrf}}
	for i := 0; i < len(pairs); i += 2 {
		form.Set(pairs[i], pairs[i+1])
	}
	return p.do("POST", link, form)
}

func (p *phone) do(method, link string, form url.Values) apiAnswer {
	p.t.Helper()
	if link[0] == '/' {
		link = p.base + link
	}
	request, err := http.NewRequestWithContext(p.t.Context(), method, link, strings.NewReader(form.Encode()))
	must(p.t, err)
	request.Header = p.header.Clone()
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := p.client.Do(request)
	must(p.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(p.t, err)
	a := apiAnswer{p.t, response.StatusCode, response.Header, string(body)}
	if strings.HasPrefix(a.header.Get("Content-Type"), "text/html") {
		if len(body) >= 30_000 || strings.Contains(a.body, "<script") || a.header.Get("Referrer-Policy") != "no-referrer" ||
			a.header.Get("Cache-Control") != "no-store" || !strings.HasPrefix(a.header.Get("Content-Security-Policy"), "default-src 'none'") {
			p.t.Errorf("%s: %d bytes, with %v", link, len(body), a.header)
		}
		if m := regexp.MustCompile(`name="csrf" value="([^"]+)"`).FindStringSubmatch(a.body); m != nil {
			p.csrf = m[1]
		}
	}
	return a
}

func (p *phone) signIn(d *testbed.Daemon, number string) apiAnswer {
	p.t.Helper()
	p.open("/portal").expect(200)
	p.press("/portal/code", "msisdn", number).expect(200, number[1:])
	return p.press("/portal/sign-in", "code", lastCode(p.t, d, number)).expect(200, `id="sign-out"`)
}

// forgeries returns a link with each character of its token changed in turn, and cut, and extended.
func forgeries(link string) []string {
	forged := []string{link[:len(link)-1], link + "A"}
	for i := strings.LastIndexByte(link, '/') + 1; i < len(link); i++ {
		other := "A"
		if link[i] == 'A' {
			other = "B"
		}
		forged = append(forged, link[:i]+other+link[i+1:])
	}
	return forged
}

func TestPortalOnlyTheButtonConfirms(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, portalWith("")+"tenants: [{id: "+testbed.Acme+", name: '<script>alert(1)</script>', senders: [{id: ACME}]}, {id: "+testbed.Bank+"}]")
	acme, p := callerOf(t, d, "--tenant", testbed.Acme), newPhone(t, d.HTTP)
	callerOf(t, d, "--tenant", testbed.Bank).call("POST", initiatePath, `{"msisdn":"+93701234567"}`).expect(409, "senderId")
	acme.call("POST", initiatePath, `{"msisdn":"0701234567","language":"de"}`).expect(400, "msisdn", "language")
	acme.call("POST", "/v1/consent/notices", `{"scope":"MARKETING","version":"1.0","texts":{"en":"Weekly <b>offers</b>.","fa":"هر هفته"}}`).expect(201)
	id, link := invite(acme, testbed.A, "MARKETING", `"notice":{"version":"1.0"}`)
	acme.call("POST", initiatePath, `{"msisdn":"+93701234567","scope":"MARKETING"}`).expect(200, id)

	m, key := d.Messages(outbound, 1)[0], decode[struct{ ReplyKey []byte }](t, []byte(d.Run("status", "--json").Stdout)).ReplyKey
	signature, _ := base64.StdEncoding.DecodeString(m.Headers().Get("Consent-Signature"))
	if s := decode[sms](t, m.Data()); !ed25519.Verify(key, m.Data(), signature) || !s.SkipConsent || s.TenantID != "PLATFORM" || s.SenderID != "ACME" {
		t.Errorf("the invitation is %s", m.Data())
	}
	claim := func(number, scope string) apiAnswer {
		return acme.call("POST", recordsPath, fmt.Sprintf(
			`{"msisdn":%q,"scope":%q,"verificationMethod":"DOUBLE_OPT_IN","source":{"type":"WEB_FORM","ref":%q,"capturedAt":%q}}`, number, scope, id, timeAgo(0)))
	}
	claim(testbed.A, "MARKETING").expect(409, "FAILED_PRECONDITION")

	before, token := len(d.Audit()), link[strings.LastIndexByte(link, '/')+1:]
	p.open(link).expect(200, "&lt;script&gt;alert(1)&lt;/script&gt;", "Weekly &lt;b&gt;offers", `id="agree"`)
	p.do("HEAD", link, nil).expect(200)
	p.open("/v1/consent/double-opt-in/confirm?lang=fa&token="+token).expect(200, `dir="rtl"`, "هر هفته")
	for _, forged := range append(forgeries(link), "/r/"+token) {
		p.press(forged).expect(404)
	}
	p.header.Set("Sec-Fetch-Site", "cross-site")
	p.press(link).expect(403)
	if after := len(d.Audit()); after != before {
		t.Errorf("looking added %d entries", after-before)
	}
	expectVerdict(t, d, testbed.A, "MARKETING", noRecord)

	d.Kill()
	p = newPhone(t, d.Start().HTTP)
	p.press(link+"?lang=fa").expect(200, "رضایت شما ثبت شد")
	expectVerdict(t, d, testbed.A, "MARKETING", consented)
	p.press(link).expect(409, "Already confirmed")
	acme.get(recordsPath).expect(200, `"verificationMethod":"DOUBLE_OPT_IN"`, id, `"version":"1.0","language":"fa"`)
	claim(testbed.A, "MARKETING").expect(200)
	claim(testbed.A, "OTP").expect(409)
	claim(testbed.Number(1), "MARKETING").expect(409)
	p.signIn(d, testbed.A).expect(200, "&lt;script&gt;")
	p.open("/portal/history").expect(200, "&lt;script&gt;", "You were invited", "You agreed")

	d.Send(from(testbed.A, "ACME", "STOP"))
	p.press(link).expect(409)
	claim(testbed.A, "MARKETING").expect(409, "opted out")
	expectVerdict(t, d, testbed.A, "MARKETING", optedOut)
	for _, subject := range []string{"consent.double_optin.initiated.v1", "consent.double_optin.confirmed.v1", "consent.granted.v1"} {
		if events := d.Messages(subject, 1); len(events) != 1 || !strings.Contains(string(events[0].Data()), id) || decode[event](t, events[0].Data()).MSISDNMasked != "+93701***" {
			t.Errorf("%d on %s: %s", len(events), subject, events[0].Data())
		}
	}
	if public := d.Log() + d.Run("audit", "export").Stdout; strings.Contains(public, token) || strings.Contains(public, testbed.A[3:]) {
		t.Error("the token or the number is in a log or a payload")
	}
}

func TestPortalSendsNoInvitationAgainstASubscribersWord(t *testing.T) {
	t.Parallel()
	r := newRegulated(t)
	r.publish(dndtest.List(1000, 1010))
	d := r.Start()
	acme, p := callerOf(t, d, "--tenant", "Acme"), newPhone(t, d.HTTP)
	acme.call("POST", initiatePath, `{"msisdn":"`+dndtest.Number(1001)+`"}`).expect(409, "do-not-disturb")
	_, link := invite(acme, testbed.A, "MARKETING")
	d.Send(from(testbed.A, "7777", "STOP"))
	acme.call("POST", initiatePath, `{"msisdn":"+93701234567","scope":"MARKETING"}`).expect(409, "opted out")
	d.Send(from(testbed.A, "7777", "START"))
	p.press(link).expect(410, "expired")
	expectVerdict(t, d, testbed.A, "MARKETING", noRecord)
	expectEntries(t, d, "DOUBLE_OPTIN_INITIATED", 1)
}

func TestPortalLinksCodesAndTokensExpire(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, portalWith("session_ttl: 24h"))
	acme, p := callerOf(t, d, "--tenant", "Acme"), newPhone(t, d.HTTP)
	acme.optIn(testbed.A, "OTP").expect(201)
	lasting := subscriberOf(t, d, testbed.A, "")
	askCode(t, d, testbed.A).expect(202)
	code := lastCode(t, d, testbed.A)
	d.Stop()
	d.Configure(portalWith("session_ttl: 1ms, code_ttl: 1ms, invitation_ttl: 1s, expiry_interval: 100ms"))
	d.Start()

	brief := decode[struct{ Token string }](t, []byte(redeem(t, d, testbed.A, code, "").expect(200).body)).Token
	revoke := revokeURLs(lasting)[0]
	askCode(t, d, testbed.A).expect(202)
	code = lastCode(t, d, testbed.A)
	// An invitation that expires before it can be sent is not sent, so a loaded machine may need several.
	var number string
	tries := 0
	natstest.Eventually(t, "an invitation is sent, and expires", func() bool {
		tries++
		number = testbed.Number(tries)
		acme.call("POST", initiatePath, `{"msisdn":"`+number+`","scope":"MARKETING"}`).expect(201)
		d.Messages("consent.double_optin.expired.v1", tries)
		return invitationLinks(t, d, number) != nil
	})
	link := nthLink(t, d, number, 1)
	if e := d.Messages("consent.double_optin.expired.v1", 1)[0].Data(); !strings.Contains(string(e), `"reason":"EXPIRED"`) {
		t.Errorf("the event is %s", e)
	}
	p.press(link).expect(410, "expired")
	p.press(revoke).expect(410, "expired")
	redeem(t, d, testbed.A, code, "").expect(401)
	apiCaller{t: t, d: d, token: brief}.get(inspectPath).expect(401, "expired")
	expectVerdict(t, d, number, "MARKETING", noRecord)
	expectVerdict(t, d, testbed.A, "OTP", consented)
}

func revokeURLs(subscriber apiCaller) (links []string) {
	for _, item := range subscriber.pages(inspectPath + "?limit=1") {
		if link := decode[struct{ RevokeURL string }](subscriber.t, []byte(item)).RevokeURL; link != "" {
			links = append(links, link)
		}
	}
	return links
}

func TestPortalRevokeLinkWorksOnceAndOnlyByItsButton(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, portalWith(""))
	acme, p, other := callerOf(t, d, "--tenant", "Acme"), newPhone(t, d.HTTP), newPhone(t, d.HTTP)
	record := acme.optIn(testbed.A, "MARKETING").expect(201).recordID()
	acme.optIn(testbed.A, "OTP").expect(201)
	subscriber := subscriberOf(t, d, testbed.A, "")
	subscriber.get(inspectPath+"?msisdn="+testbed.A).expect(200, `"tenantName":"Acme"`, `"status":"OPT_IN"`, `"type":"WEB_FORM"`)
	expectEntries(t, d, "CITIZEN_INSPECTION_VIEW", 1)
	links := revokeURLs(subscriber)
	if len(links) != 2 {
		t.Fatalf("the links are %v", links)
	}
	other.signIn(d, testbed.Number(1))

	before := len(d.Audit())
	p.open(links[0]).expect(200, "Acme", "offers and news")
	for _, forged := range forgeries(links[0]) {
		p.press(forged).expect(404)
	}
	other.press(links[0]).expect(403, "another number")
	other.press("/portal/withdraw", "record", record).expect(410)
	if after := len(d.Audit()); after != before {
		t.Errorf("looking added %d entries", after-before)
	}

	p.press(links[0]).expect(200, "withdrawn")
	d.Send(from(testbed.A, "ACME", "START"))
	expectVerdict(t, d, testbed.A, "MARKETING", optedOut)
	expectVerdict(t, d, testbed.A, "OTP", consented)
	acme.call("POST", recordsPath, optInBody(testbed.A, "MARKETING", timeAgo(0))).expect(201)
	p.press(links[0]).expect(410)
	expectVerdict(t, d, testbed.A, "MARKETING", consented)
}

func TestPortalPagesStaySmallAndWithdrawAll(t *testing.T) {
	t.Parallel()
	const tenants = 33
	settings, id := "tenants:\n", func(i int) string { return fmt.Sprintf("00000000-0000-4000-8000-%012d", i) }
	for i := range tenants {
		settings += fmt.Sprintf("  - {id: %s, name: '%d%s'}\n", id(i), i, strings.Repeat("&", 98))
	}
	d := testbed.Start(t, portalWith("language: fa")+settings)
	service, p, until := callerOf(t, d, "--role", "service"), newPhone(t, d.HTTP), time.Now().Add(time.Hour).Format(time.RFC3339)
	for i := range tenants {
		for _, scope := range []string{"TRANSACTIONAL", "MARKETING", "OTP", "EMERGENCY"} {
			service.optIn(testbed.A, scope, `"tenantId":"`+id(i)+`"`, `"validUntil":"`+until+`"`).expect(201)
		}
	}
	if page := subscriberOf(t, d, testbed.A, "").get(inspectPath+"?limit=1000").expect(200, "nextCursor"); strings.Count(page.body, "revokeUrl") != 100 {
		t.Errorf("a page has %d records", strings.Count(page.body, "revokeUrl"))
	}
	p.signIn(d, testbed.A).expect(200, `lang="fa"`)
	for path, item := range map[string]string{"/portal": `<li class="card">`, "/portal/history": "<li><time"} {
		items := 0
		for next := []string{"", path}; next != nil; {
			page := p.open(next[1]).expect(200).body
			items, next = items+strings.Count(page, item), regexp.MustCompile(`class="more" href="([^"]+)"`).FindStringSubmatch(page)
		}
		if items != 4*tenants {
			t.Errorf("%s lists %d", path, items)
		}
	}
	other := newPhone(t, d.HTTP)
	other.signIn(d, testbed.Number(1))
	p.press("/portal/withdraw", "record", "all", "csrf", other.csrf).expect(403)
	p.press("/portal/withdraw", "record", "all", "csrf", "").expect(403)
	expectEntries(t, d, "RECORD_REVOKED", 0)
	p.press("/portal/withdraw", "record", "all").expect(200)
	expectEntries(t, d, "RECORD_REVOKED", 4*tenants)
	p.press("/portal/sign-out").expect(200, `id="msisdn"`)
	p.open("/portal/data.json").expect(403, `id="msisdn"`)
}
