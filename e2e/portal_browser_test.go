package e2e

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/ghasi/consentd/internal/testbed"
)

// faultsScript lists what is wrong with a page as a browser has laid it out.
const faultsScript = `(() => {
	const faults = [], all = selector => [...document.querySelectorAll(selector)];
	if (innerWidth !== 360 || document.documentElement.scrollWidth > 360) faults.push("it is wider than the phone");
	if (getComputedStyle(document.body).marginTop !== "0px") faults.push("its style is not applied");
	if (performance.getEntriesByType("resource").length) faults.push("it loads something more");
	for (const e of all("input:not([type=hidden])")) if (!e.labels.length) faults.push(e.name + " has no label");
	for (const e of all("a, button, input:not([type=hidden])")) {
		const box = e.getBoundingClientRect();
		if (Math.min(box.width, box.height) < 24) faults.push(e.outerHTML + " is too small to tap");
	}
	const luminance = colour => {
		const [r, g, b] = colour.match(/[\d.]+/g).map(v => v / 255).map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4);
		return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
	};
	for (const e of all("body *")) {
		let behind = e;
		while (getComputedStyle(behind).backgroundColor === "rgba(0, 0, 0, 0)") behind = behind.parentElement;
		const ratio = luminance(getComputedStyle(e).color) / luminance(getComputedStyle(behind).backgroundColor);
		if (e.textContent.trim() && Math.max(ratio, 1 / ratio) < 4.5) faults.push(e.tagName + " has too little contrast");
		if (!e.children.length && /\+93/.test(e.textContent) && getComputedStyle(e).direction !== "ltr") faults.push("a number runs right to left");
	}
	return faults.join("; ");
})()`

// With PORTAL_SCREENSHOTS naming a directory, this keeps a picture of each page.
func TestPortalInABrowser(t *testing.T) {
	t.Parallel()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testbed.Need(t, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		// The browser's own background calls get no address.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	d := testbed.Start(t, portalWith(""))
	acme, bank := callerOf(t, d, "--tenant", "Acme"), callerOf(t, d, "--tenant", "Bank")
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	defer stop()
	ctx, closeTab := chromedp.NewContext(ctx)
	defer closeTab()
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(360, 640, chromedp.EmulateMobile)))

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
