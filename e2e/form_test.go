package e2e

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

const (
	formPath  = "/f/" + testbed.Acme + "/MARKETING"
	shopForm  = "forms: [{scope: marketing, origins: ['https://Shop.example/', 'https://*.acme.example']}]"
	shopsOnly = "frame-ancestors https://shop.example https://*.acme.example"
)

func publishNotice(c apiCaller, version, english, dari string) {
	c.t.Helper()
	c.call("POST", "/v1/consent/notices", fmt.Sprintf(`{"scope":"MARKETING","version":%q,"texts":{"en":%q,"fa":%q}}`, version, english, dari)).expect(201)
}

// submit presses the button of a page, which sends its hidden fields, and more.
func (p *phone) submit(page apiAnswer, pairs ...string) apiAnswer {
	p.t.Helper()
	var hidden []string
	for _, m := range regexp.MustCompile(`type="hidden" name="(\w+)" value="([^"]*)"`).FindAllStringSubmatch(page.body, -1) {
		hidden = append(hidden, m[1], m[2])
	}
	return p.press(regexp.MustCompile(`action="([^"]+)"`).FindStringSubmatch(page.body)[1], append(hidden, pairs...)...)
}

// nthLink waits for a number's nth invitation, and returns its link.
func nthLink(t *testing.T, d *testbed.Daemon, number string, n int) string {
	t.Helper()
	var links []string
	natstest.Eventually(t, "the invitation is sent", func() bool { links = invitationLinks(t, d, number); return len(links) >= n })
	return links[n-1]
}

func invitationLinks(t *testing.T, d *testbed.Daemon, number string) (links []string) {
	t.Helper()
	for _, s := range smsTo(t, d, number) {
		if s.Metadata.DoubleOptinID != "" {
			links = append(links, regexp.MustCompile(`http\S+$`).FindString(s.Body))
		}
	}
	return links
}

func TestFormAnswersTheSameWhateverIsKnownOfANumber(t *testing.T) {
	t.Parallel()
	r := newRegulated(t)
	r.publish(dndtest.List(1000, 1010))
	settings, err := os.ReadFile(r.Dir + "/consentd.yaml")
	must(t, err)
	r.Configure(portalWith("") + strings.Replace(string(settings), testbed.Tenants, acmeWith(shopForm), 1))
	d := r.Start()
	acme, p := callerOf(t, d, "--tenant", "Acme"), newPhone(t, d.HTTP)
	publishNotice(acme, "1.0", "Offers.", "پیشنهادها")
	d.Send(from(testbed.A, "ACME", "STOP"))
	acme.optIn(testbed.Number(2), "MARKETING").expect(201)
	form := p.open(formPath).expect(200)

	same := func(status int) {
		t.Helper()
		first := ""
		// A stranger, the same again, one who has agreed, one who has stopped, and one on the list.
		for _, number := range []string{testbed.Number(1), testbed.Number(1), testbed.Number(2), testbed.A, dndtest.Number(1001)} {
			a := p.submit(form, "msisdn", number).expect(status)
			a.header.Del("Date")
			if got := fmt.Sprint(a.header, strings.ReplaceAll(a.body, number[1:], "")); first == "" {
				first = got
			} else if got != first {
				t.Errorf("%s gets\n%s\nand a stranger\n%s", number, got, first)
			}
		}
	}
	same(200)
	publishNotice(acme, "2.0", "More offers.", "پیشنهادهای بیشتر")
	same(409)
	expectEntries(t, d, "DOUBLE_OPTIN_INITIATED", 2)
}

func TestFormCarriesTheWordsThatItShowed(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, portalWith("")+acmeWith("forms: [{scope: MARKETING, valid_days: 365, sender: ACME}]"))
	acme, p := callerOf(t, d, "--tenant", "Acme"), newPhone(t, d.HTTP)
	publishNotice(acme, "1.0", "Weekly <b>offers</b>.", "هر هفته")
	p.open(formPath+"?lang=ps").expect(200, `<html lang="ps" dir="rtl">`, `lang="en" dir="ltr">Weekly &lt;b&gt;offers`)
	dari := p.open(formPath+"?lang=prs").expect(200, "هر هفته")
	publishNotice(acme, "1.1", "Weekly offers!", "هر هفته یک بار")
	p.submit(dari, "msisdn", "۰۷۰ ۱۲۳ ۴۵۶۷").expect(200, `id="sent"`)
	p.submit(p.open(nthLink(t, d, testbed.A, 1)+"?lang=en").expect(200, "Until", ">هر هفته<")).expect(200, "Thank you")
	acme.get(recordsPath).expect(200, `"version":"1.0","language":"fa"`, "validUntil")

	// A major version comes between the form and its button, and another between the SMS and its link.
	second, stale := testbed.Number(2), p.open(formPath+"?lang=en")
	publishNotice(acme, "2.0", "Daily offers.", "هر روز")
	fresh := p.submit(stale, "msisdn", second).expect(409, `id="changed"`, "Daily offers.", second[1:])
	p.submit(fresh, "msisdn", second, "hash", strings.Repeat("1", 64)).expect(409)
	p.submit(fresh, "msisdn", second).expect(200)
	link := nthLink(t, d, second, 1)
	stale = p.open(link).expect(200, "Daily offers.")
	publishNotice(acme, "3.0", "Hourly offers.", "هر ساعت")
	p.press(link).expect(409)
	fresh = p.submit(stale).expect(409, `id="changed"`, "Hourly offers.")
	expectVerdict(t, d, second, "MARKETING", noRecord)
	p.submit(fresh).expect(200, "Thank you")
	expectVerdict(t, d, second, "MARKETING", consented)
	acme.get(recordsPath+"/"+second+"/history").expect(200, `"version":"3.0","language":"en"`)

	initiate := func(notice string) apiAnswer {
		return acme.call("POST", initiatePath, `{"msisdn":"`+testbed.Number(3)+`","scope":"MARKETING","notice":`+notice+"}")
	}
	initiate(`{"version":"2.0"}`).expect(409, "outdated")
	initiate(`{"version":"3.0","language":"ar"}`).expect(400, "notice.language")
	initiate(`{"version":"3.0","language":"fa","hash":"`+strings.Repeat("1", 64)+`"}`).expect(400, "notice.hash")
	initiate(`{"version":"3.0","language":"fa"}`).expect(201)
	p.open(nthLink(t, d, testbed.Number(3), 1)+"?lang=en").expect(200, "هر ساعت")
}

func TestFormIsFramedOnlyByItsSitesAndHasLimits(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, portalWith("form_invitations_per_hour: 2")+acmeWith(shopForm))
	acme, p := callerOf(t, d, "--tenant", "Acme"), newPhone(t, d.HTTP)
	framed := func(a apiAnswer, by string) apiAnswer {
		t.Helper()
		if !strings.HasSuffix(a.header.Get("Content-Security-Policy"), by) || (a.header.Get("X-Frame-Options") == "") != (by == shopsOnly) || a.header.Get("Set-Cookie") != "" {
			t.Errorf("%d with %v", a.status, a.header)
		}
		return a
	}
	framed(p.open(formPath).expect(404, "not open"), shopsOnly)
	framed(p.open("/f/"+testbed.Bank+"/MARKETING").expect(404), "'none'")
	publishNotice(acme, "1.0", "Offers.", "پیشنهادها")
	form := framed(p.open(formPath+"?lang=en").expect(200), shopsOnly)

	framed(p.submit(form, "msisdn", `070"><b>`).expect(400, "070&#34;&gt;&lt;b&gt;", `aria-invalid="true"`), shopsOnly)
	p.submit(form, "msisdn", "+447700900123").expect(400, "that country")
	p.header.Set("Sec-Fetch-Site", "cross-site")
	p.submit(form, "msisdn", testbed.A).expect(403)
	p.header.Del("Sec-Fetch-Site")
	expectEntries(t, d, "DOUBLE_OPTIN_INITIATED", 0)
	framed(p.submit(form, "msisdn", testbed.Number(1)).expect(200), shopsOnly)
	p.submit(form, "msisdn", testbed.Number(2)).expect(200)
	framed(p.submit(form, "msisdn", testbed.Number(3)).expect(429, "Too many links"), shopsOnly)
	expectEntries(t, d, "DOUBLE_OPTIN_INITIATED", 2)
	framed(p.open(nthLink(t, d, testbed.Number(1), 1)).expect(200), "'none'")

	callerOf(t, d, "--role", "admin").call("PUT", tenantsPath+testbed.Acme+"/suspension", "")
	p.open(formPath).expect(404, "not open")
	reconfigure(t, d, portalWith("form_invitations_per_hour: 2"))
	p.open(formPath).expect(404, "no such page")
	for _, origin := range []string{"*", "https://*", "https://*.af", "http://shop.example", "https://shop.example/page", "https://a.example; script-src *", "shop.example"} {
		d.Run("config", "check", "--config", d.Write("bad.yaml", []byte(acmeWith("forms: [{scope: OTP, origins: ['"+origin+"']}]")))).Expect(t, 2, "forms[0].origins")
	}
}
