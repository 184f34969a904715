package e2e

import (
	"cmp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/ghasi/consentd/internal/testbed"
)

// With PORTAL_SCREENSHOTS naming a directory, this keeps a picture of each page.
func TestPortalInABrowser(t *testing.T) {
	t.Parallel()
	b := tab{t, openBrowser(t)}
	d := testbed.Start(t, portalWith(""))
	acme, bank := callerOf(t, d, "--tenant", "Acme"), callerOf(t, d, "--tenant", "Bank")

	for _, c := range []struct{ language, direction, number, typed, stopped string }{
		{"en", "ltr", testbed.Number(1), "078 000 0001", "stopped"},
		{"fa", "rtl", testbed.A, "۰۷۰۱۲۳۴۵۶۷", "متوقف"},
		{"ps", "rtl", testbed.Number(2), "0780000002", "بند"},
		{"ar", "rtl", testbed.Number(3), "٠٧٨٠٠٠٠٠٠٣", "موقوف"},
	} {
		// visit does what loads a page, which must then have an element.
		visit := func(name, element string, steps ...chromedp.Action[chromedp.Void]) {
			t.Helper()
			b.load(steps...)
			if got := b.evaluate(`[document.documentElement.lang, document.dir, !!document.querySelector("` + element + `")].join()`); got != c.language+","+c.direction+",true" {
				t.Fatalf("%s %s: %s in\n%s", c.language, name, got, b.evaluate("document.body.innerText"))
			}
			if faults := b.evaluate(faultsScript); faults != "" {
				t.Errorf("%s %s: %s", c.language, name, faults)
			}
			b.photograph(c.language + "-" + name)
		}
		tap := func(selector string) chromedp.Action[chromedp.Void] { return chromedp.Click(chromedp.CSS(selector)) }

		bank.optIn(c.number, "OTP").expect(201)
		_, link := invite(acme, c.number, "MARKETING", `"language":"`+c.language+`"`)
		visit("confirm", "#agree", chromedp.Navigate(link))
		expectVerdict(t, d, c.number, "MARKETING", noRecord)
		visit("confirmed", ".note", tap("#agree"))
		expectVerdict(t, d, c.number, "MARKETING", consented)

		visit("number", "#msisdn", tap("main a"))
		visit("code", "#code", chromedp.SendKeys(chromedp.CSS("#msisdn"), c.typed), tap("#send"))
		visit("wrong-code", "#problem", chromedp.SendKeys(chromedp.CSS("#code"), "1"), tap("#sign-in"))
		visit("records", ".OPT_IN", chromedp.SendKeys(chromedp.CSS("#code"), lastCode(t, d, c.number)), tap("#sign-in"))
		visit("withdrawn", ".OPT_OUT", tap("li:first-child button"))
		expectVerdict(t, d, c.number, "MARKETING", optedOut)
		if text := b.evaluate(`document.querySelector("li:last-child").innerText`); !strings.Contains(text, "Acme") || !strings.Contains(text, c.stopped) {
			t.Errorf("the record reads %q", text)
		}

		visit("history", "ol li:nth-child(4)", tap(`a[href$="/history"]`))
		visit("data", "#erase", tap(`a[href$="/data"]`))
		visit("erasure-asked", "#pending", tap("#sure"), tap("#erase"))
		d.Run("erasure", "run").Expect(t, 0, "subscribers erased: 1")
		visit("erased", "#erased", chromedp.Reload())
		expectVerdict(t, d, c.number, "MARKETING", optedOut)
		if reason := d.Check(testbed.Bank, c.number, "OTP"); reason != noRecord {
			t.Errorf("the erased opt-in gives %s", reason)
		}
		visit("signed-out", "#msisdn", tap("#sign-out"))
		// The browser remembers the switch, so it is to the language of the next round.
		c.language, c.direction = cmp.Or(map[string]string{"fa": "ps", "ps": "ar"}[c.language], "fa"), "rtl"
		visit("switched", "#msisdn", tap("a[lang="+c.language+"]"))
	}
}
