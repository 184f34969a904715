package e2e

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/target"
	"github.com/chromedp/chromedp"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// tenantSite serves a page with a tag in it, at an origin that is not of the daemon's site.
func tenantSite(t *testing.T, tag string) (origin string) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `<!doctype html><html lang=%q><meta name="viewport" content="width=device-width"><body style="margin:0"><h1>Shop</h1>%s<p>More</p>`, r.FormValue("in"), tag)
	}))
	t.Cleanup(server.Close)
	return strings.Replace(server.URL, "127.0.0.1", "localhost", 1)
}

type tab struct {
	t   *testing.T
	ctx context.Context
}

func (b tab) evaluate(script string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](script))
	must(b.t, err)
	return text
}

// load does what loads a page, and waits for that.
func (b tab) load(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.ctx, steps...)
	must(b.t, err)
}

// photograph keeps a picture of the page, if PORTAL_SCREENSHOTS names a directory.
func (b tab) photograph(name string) {
	b.t.Helper()
	if dir := os.Getenv("PORTAL_SCREENSHOTS"); dir != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(dir, name+".png"), picture, 0o600))
	}
}

// frame returns the page's frame. It is of another site, so the browser runs it
// as a target of its own, which no query of the page reaches.
func (b tab) frame() tab {
	b.t.Helper()
	nodes, err := chromedp.Run(b.ctx, chromedp.Nodes(chromedp.CSS("iframe")))
	must(b.t, err)
	ctx, cancel := chromedp.NewContext(b.ctx, chromedp.WithTargetID(target.ID(nodes[0].FrameID)))
	b.t.Cleanup(cancel)
	return tab{b.t, ctx}
}

// typeInFrame types into a field of the page's frame. The two run in processes of
// their own, and keys are lost unless both agree on where the focus is: a page that
// gains the focus only with the first key can take it from its frame.
func (b tab) typeInFrame(frame tab, selector, keys string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, page.BringToFront, cdp.Empty{})
	must(b.t, err)
	b.await("the page has the focus", `document.hasFocus()`)
	must(b.t, chromedp.Do(frame.ctx, chromedp.Focus(chromedp.CSS(selector))))
	b.await("the page has passed the focus to its frame", `document.activeElement.tagName === "IFRAME"`)
	frame.await("the field has the focus", `document.hasFocus()`)
	must(b.t, chromedp.Do(b.ctx, chromedp.KeyEvent(keys)))
}

// await waits until a condition, written in JavaScript, holds in the page.
func (b tab) await(what, condition string) {
	b.t.Helper()
	natstest.Eventually(b.t, what, func() bool { return b.evaluate("String("+condition+")") == "true" })
}

func (b tab) text(selector string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.TextContent(chromedp.CSS(selector)))
	must(b.t, err)
	return text
}

func TestFormFromEmbeddingToProofInABrowser(t *testing.T) {
	t.Parallel()
	b, d := tab{t, openBrowser(t)}, testbed.New(t, "")
	form := "http://" + d.HTTP + formPath
	script := `<script src="` + form + `/embed.js"></script>`
	scripted, stranger := tenantSite(t, script), tenantSite(t, script)
	framing := tenantSite(t, `<iframe src="`+form+`?lang=en" width="340" height="800"></iframe>`)
	d.Configure(portalWith("") + acmeWith(fmt.Sprintf("forms: [{scope: MARKETING, origins: ['%s', '%s']}]", scripted, framing)))
	acme := callerOf(t, d.Start(), "--tenant", "Acme")

	const first, second = "Acme هر هفته یک پیشنهاد می\u200cفرستد.\nبرای لغو، «لغو» بفرستید.", "Daily offers from Acme & <its partners>.\n\nReply STOP to end them."
	status := func() apiAnswer { return acme.get("/v1/consent/status?msisdn=%2B" + testbed.A[1:]) }
	height := func() string { return b.evaluate(`document.querySelector("iframe").style.height`) }
	optIn := func(nth int, typed, words string) {
		t.Helper()
		frame := b.frame()
		if got := frame.text("#notice"); got != words {
			t.Fatalf("the form shows %q", got)
		}
		b.typeInFrame(frame, "#msisdn", typed+"\r")
		link, before := nthLink(t, d, testbed.A, nth), d.Check(testbed.Acme, testbed.A, "MARKETING")
		if nth == 1 {
			natstest.Eventually(t, "the frame has the next page", func() bool {
				return b.evaluate(`document.querySelector("iframe").title`) == "پیام\u200cهای خود را ببینید"
			})
			b.photograph("fa-embedded-sent")
			if px := b.evaluate(`String(parseInt(document.querySelector("iframe").style.height) < 500)`); px != "true" {
				t.Errorf("the frame has not shrunk: %s", height())
			}
		}
		b.load(chromedp.Navigate(link))
		if got := b.text("#notice"); got != words || before == consented {
			t.Fatalf("the link shows %q, and the verdict before it was %s", got, before)
		}
		b.load(chromedp.Click(chromedp.CSS("#agree")))
		expectVerdict(t, d, testbed.A, "MARKETING", consented)
	}

	publishNotice(acme, "1.0", "Weekly offers from Acme.", first)
	b.load(chromedp.Navigate(scripted + "?in=fa-AF"))
	natstest.Eventually(t, "the frame is sized", func() bool { return strings.HasSuffix(height(), "px") })
	b.photograph("fa-embedded")
	optIn(1, "۰۷۰۱۲۳۴۵۶۷", first)

	publishNotice(acme, "1.1", "Weekly offers from Acme!", first+" تشکر.")
	expectVerdict(t, d, testbed.A, "MARKETING", consented)
	status().expect(200, `"status":"GRANTED"`, `"toAsk":[]`)
	publishNotice(acme, "2.0", second, "هر روز یک پیشنهاد.")
	expectVerdict(t, d, testbed.A, "MARKETING", "BLOCKED_EXPIRED")
	status().expect(200, `"status":"OUTDATED"`, `"toAsk":[{"scope":"MARKETING","notice":{"version":"2.0"`)
	b.load(chromedp.Navigate(framing))
	optIn(2, "070 123 4567", second)
	status().expect(200, `"status":"GRANTED"`, `"toAsk":[]`)

	proof := d.Run("audit", "prove", testbed.A).Expect(t, 0)
	d.Run("audit", "verify", "--file", d.Write("proof", []byte(proof)), "--key", d.Write("key", []byte(d.Run("audit", "key").Expect(t, 0)))).Expect(t, 0)
	texts, agreed := map[string]map[string]string{}, []string{}
	for line := range strings.Lines(proof) {
		l := decode[struct {
			NoticeTexts map[string]string
			Payload     struct {
				Type, NoticeVersion string
				Notice              struct{ Version, Language string }
			}
		}](t, []byte(line))
		if p := l.Payload; p.Type == "NOTICE_PUBLISHED" {
			texts[p.NoticeVersion] = l.NoticeTexts
		} else if p.Type == "RECORD_CREATED" {
			agreed = append(agreed, p.Notice.Version, texts[p.Notice.Version][p.Notice.Language])
		}
	}
	if want := []string{"1.0", first, "2.0", second}; !slices.Equal(agreed, want) {
		t.Errorf("the proof shows %q", agreed)
	}

	// The page's load waits for its frame's, and a form that had loaded would have been given its size.
	b.load(chromedp.Navigate(stranger))
	if shown := b.frame().text("body"); strings.Contains(shown, "Acme") || strings.HasSuffix(height(), "px") {
		t.Errorf("another site shows %q", shown)
	}

	for language, direction := range map[string]string{"en": "ltr", "fa": "rtl", "ps": "rtl", "ar": "rtl"} {
		check := func(name, element string, steps ...chromedp.Action[chromedp.Void]) {
			t.Helper()
			b.load(steps...)
			if got := b.evaluate(`[document.dir, !!document.querySelector("` + element + `"), ` + faultsScript + `].join()`); got != direction+",true," {
				t.Errorf("%s %s: %s", language, name, got)
			}
			b.photograph(language + "-" + name)
		}
		send := chromedp.Click(chromedp.CSS("#send"))
		check("form", "#notice", chromedp.Navigate(form+"?lang="+language))
		check("form-wrong", "#problem", chromedp.SendKeys(chromedp.CSS("#msisdn"), "070 123"), send)
		check("form-sent", "#sent", chromedp.SetValue(chromedp.CSS("#msisdn"), testbed.Number(1)), send)
	}
}
