package e2e

import (
	"context"
	"os"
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

// openBrowser returns a tab of the size of a small phone.
func openBrowser(t *testing.T) context.Context {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testbed.Need(t, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-lcd-text", true), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		// The browser's own background calls get no address.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(360, 640, chromedp.EmulateMobile)))
	return ctx
}
