package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/ghasi/consentd/internal/testbed"
)

// With PORTAL_SCREENSHOTS naming a directory, this keeps a picture of each page.
func TestPortalInABrowser(t *testing.T) {
	t.Parallel()
	ctx := openBrowser(t)
	d := testbed.Start(t, portalWith(""))
	acme, bank := callerOf(t, d, "--tenant", "Acme"), callerOf(t, d, "--tenant", "Bank")

	for _, c := range []struct{ language, direction, number, typed, stopped string }{
		{"en", "ltr", testbed.Number(1), "078 000 0001", "stopped"},
		{"fa", "rtl", testbed.A, "۰۷۰۱۲۳۴۵۶۷", "متوقف"},
	} {
		evaluate := func(script string) string {
			t.Helper()
			text, err := chromedp.Run(ctx, chromedp.Evaluate[string](script))
			must(t, err)
			return text
		}
		// visit does what loads a page, which must then have an element.
		visit := func(name, element string, steps ...chromedp.Action[chromedp.Void]) {
			t.Helper()
			_, err := chromedp.RunResponse(ctx, steps...)
			must(t, err)
			if got := evaluate(`[document.documentElement.lang, document.dir, !!document.querySelector("` + element + `")].join()`); got != c.language+","+c.direction+",true" {
				t.Fatalf("%s %s: %s in\n%s", c.language, name, got, evaluate("document.body.innerText"))
			}
			if faults := evaluate(faultsScript); faults != "" {
				t.Errorf("%s %s: %s", c.language, name, faults)
			}
			if dir := os.Getenv("PORTAL_SCREENSHOTS"); dir != "" {
				picture, err := chromedp.Run(ctx, chromedp.FullScreenshot(100))
				must(t, err)
				must(t, os.WriteFile(filepath.Join(dir, c.language+"-"+name+".png"), picture, 0o600))
			}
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
		if text := evaluate(`document.querySelector("li:last-child").innerText`); !strings.Contains(text, "Acme") || !strings.Contains(text, c.stopped) {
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
		c.language, c.direction = "fa", "rtl"
		visit("switched", "#msisdn", tap(`a[lang=fa]`))
	}
}
