package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/smsctest"
	"github.com/ghasi/consentd/internal/testbed"
	"github.com/ghasi/consentd/ledger"
)

var consolePictures = flag.String("console-pictures", "", "a `directory` for pictures of the console; console.png is the one in docs")

const madeUpTenants = 500

func madeUpTenant(n int) string { return fmt.Sprintf("00000000-0000-4000-8000-%012d", n+1) }

func madeUpSettings() string {
	names := []string{"Pamir Bank", "هوایی آریا", "Kabul Bazaar", "Herat Clinic", "Silk Road Taxi", "<b>" + strings.Repeat("Long", 20)}
	settings := "tenants:\n"
	for n := range madeUpTenants {
		name := fmt.Sprint("Shop ", n)
		if n < len(names) {
			name = names[n]
		}
		settings += fmt.Sprintf("  - {id: %s, name: %q, senders: [{id: S%d}]}\n", madeUpTenant(n), name, n)
	}
	return settings
}

// writeMonth puts 35 days of made-up opt-outs on a ledger, as a replica whose
// clock stood at those days would have. It counts those of the last 30 by language.
func writeMonth(t *testing.T, url, secretsFile string) (languages map[string]int) {
	keys, err := secrets.Load(secretsFile)
	must(t, err)
	b, err := bus.Connect(bus.Remote{URL: url, Replicas: 1}, zerolog.Nop())
	must(t, err)
	defer b.Close()
	l, err := ledger.Open(ledger.Options{Dir: t.TempDir(), Keys: keys, Bus: b, MaxStaleness: time.Minute})
	must(t, err)
	defer l.Close()
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan struct{})
	go func() { _ = l.Run(ctx); close(ended) }()
	defer func() { stop(); <-ended }()

	random, languages := rand.New(rand.NewPCG(3, 4)), map[string]int{}
	var rules []ledger.Rule
	for ago := 35; ago > 0; ago-- {
		at := consent.At(time.Now().AddDate(0, 0, -ago))
		for range 70 + random.IntN(25) + int(25*math.Sin(float64(ago)*2*math.Pi/7)) + map[int]int{8: 90, 7: 45}[ago] {
			n, language := len(rules), []string{"fa", "fa", "fa", "fa", "fa", "ps", "ps", "ps", "ps", "en", "en", "ar", ""}[random.IntN(13)]
			which := min(int(3*random.ExpFloat64()), madeUpTenants-1)
			if n%5 == 0 {
				which = n / 5 % madeUpTenants
			}
			tenant, err := consent.ParseTenant([]byte(madeUpTenant(which)))
			must(t, err)
			if ago < 30 {
				languages[language]++
			}
			rules = append(rules, func(tx *consent.Tx) (err error) {
				defer func(now consent.Time) { tx.Now = now }(tx.Now)
				number := msisdn.Number(93_780_000_000 + n)
				if tx.Now = at; language == "" {
					_, err = tx.Revoke(consent.Choice{Tenant: tenant, Number: number, Scope: consent.Marketing, Source: consent.Source{Type: "TENANT_API"}})
					return err
				}
				_, err = tx.Receive(consent.MO{
					Number: number, Tenant: tenant, Receipt: consent.Receipt{ReceivedAt: at, Scopes: consent.DefaultScopes()},
					Message: consent.Message{MOID: fmt.Sprint(n), Sender: fmt.Sprint("S", which), Action: consent.Stop, Language: language},
				})
				return err
			})
		}
	}
	for _, err := range l.DoAll(ctx, rules) {
		must(t, err)
	}
	return languages
}

func TestConsoleInABrowser(t *testing.T) {
	t.Parallel()
	ctx := openBrowser(t)
	dir, key, url := t.TempDir(), dndtest.NewKey(t), natstest.Start(t).URL
	list, secretsFile := filepath.Join(dir, "latest.csv"), filepath.Join(dir, "secrets.json")
	key.Publish(list, dndtest.List(1000, 16000), time.Now())
	replica := func() *testbed.Daemon {
		d := testbed.New(t, madeUpSettings()+strings.Replace(linkTo(startSMSC(t, smsctest.Config{}).Address()), "7777, ACME", "S0", 1)+
			fmt.Sprintf("\ndnd: {url: 'file://%s', keyring: atra.asc, fingerprints: [%q]}", list, key.Fingerprint()))
		d.Write("atra.asc", key.Public())
		return d.On(url, secretsFile).Start()
	}
	d := replica()
	languages := writeMonth(t, url, secretsFile)
	replica()

	evaluate := func(script string) string {
		t.Helper()
		text, err := chromedp.Run(ctx, chromedp.Evaluate[string](script))
		must(t, err)
		return text
	}
	expect := func(selector string, texts ...string) {
		t.Helper()
		got := evaluate(`document.querySelector("` + selector + `")?.innerText ?? "nothing, in " + document.body.innerText.length`)
		if slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(got, text) }) {
			t.Fatalf("%s reads %q, and not %q, in\n%s", selector, got, texts, evaluate("document.body.innerText"))
		}
	}
	// look checks the page on a phone, by day and by night, and at a desk.
	look := func(name string) {
		t.Helper()
		for _, screen := range []struct {
			suffix, scheme string
			width          int64
		}{{"-dark", "dark", 360}, {"", "light", 1200}, {"-phone", "light", 360}} {
			must(t, chromedp.Do(ctx, chromedp.EmulateViewport(screen.width, 640)))
			_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}}})
			must(t, err)
			if faults := evaluate(faultsScript); faults != "" && screen.width == 360 {
				t.Errorf("%s%s: %s", name, screen.suffix, faults)
			}
			if *consolePictures != "" {
				picture, err := chromedp.Run(ctx, chromedp.FullScreenshot(100))
				must(t, err)
				must(t, os.WriteFile(filepath.Join(*consolePictures, name+screen.suffix+".png"), picture, 0o600))
			}
		}
	}
	load := func(steps ...chromedp.Action[chromedp.Void]) {
		t.Helper()
		_, err := chromedp.RunResponse(ctx, steps...)
		must(t, err)
	}
	tap := func(selector string) chromedp.Action[chromedp.Void] { return chromedp.Click(chromedp.CSS(selector)) }
	// typeIn uses the keyboard alone, from where the page has put the focus.
	typeIn := func(keys string) {
		t.Helper()
		natstest.Eventually(t, "a field has the focus", func() bool { return evaluate("document.activeElement.id") != "" })
		load(chromedp.KeyEvent(keys))
	}

	load(chromedp.Navigate("http://" + d.HTTP + "/console/opt-outs"))
	look("sign-in")
	load(chromedp.SendKeys(chromedp.CSS("#token"), d.Token("--role", "admin", "--subject", "mina")+"\r"))
	total := 0
	for n := range maps.Values(languages) {
		total += n
	}
	expect("#by-day h2", fmt.Sprintf("%d,%03d in 30 days", total/1000, total%1000))
	expect("#by-language", fmt.Sprint("Pashto\t\n\t", languages["ps"]), fmt.Sprint("Not by SMS\t\n\t", languages[""]))
	if bars := evaluate(`String(document.querySelectorAll("#by-day rect").length)`); bars != "29" {
		t.Errorf("%s days have a bar", bars)
	}
	load(tap(`a[href$="days=90"]`))
	must(t, chromedp.Do(ctx, tap("#by-tenant summary")))
	expect("#by-tenant", "495 more", "<b>Long", "Shop 499")
	look("opt-outs")
	load(tap("#by-tenant tr:nth-child(2) a"))
	expect("h1", "هوایی آریا")
	look("one-tenant")

	d.Send(from(testbed.A, "S1", "لغو"), from(testbed.Number(9_000_000), "PAMIR2", "STOP"), from("12", "S0", "STOP"))
	operatorOf(t, d, "support").await("could not be handled")
	load(tap(`nav a[href="/console"]`))
	expect("#findings", "1 held STOP", "PAMIR2", "Add each sender", "1 incoming message could not be handled")
	expect("#replicas", "this one", "Ready")
	expect("#links", "Bound", d.HTTP[strings.IndexByte(d.HTTP, ':'):])
	look("console")

	load(tap("#findings a"))
	expect("#letters", "msisdn")
	look("dead-letters")
	load(tap("#letters button"))
	expect("#replayed", "1 message published again")

	resync := func(numbers []byte, want ...string) {
		t.Helper()
		key.Publish(list, numbers, time.Now())
		load(tap(`nav a[href="/console"]`))
		load(tap("#resync"))
		natstest.Eventually(t, "the sync has ended", func() bool {
			// The page loads itself again meanwhile, which fails a script that is running.
			ended, _ := chromedp.Run(ctx, chromedp.Evaluate[bool](`document.readyState === "complete" && !document.querySelector("meta[http-equiv]")`))
			return ended
		})
		expect("#list", want...)
	}
	resync(dndtest.List(1000, 1010), "15,000 numbers", "failed")
	expect("#findings", "sync failed", "--force")
	look("refused-list")
	resync(dndtest.List(1000, 16002), "15,002 numbers", "added 2", "was applied")
	if applied := d.Audit("DND_SYNC_APPLIED"); !bytes.Contains(applied[len(applied)-1].Payload, []byte(`"actor":"admin:mina"`)) {
		t.Errorf("the sync is recorded as %s", applied[len(applied)-1].Payload)
	}

	load(tap(`nav a[href$="/keywords"]`))
	typeIn("لطفاً دیگر پیام نفرستید\tS1\t\t\r")
	expect("#match", "opts the number out", "هوایی آریا", "Dari")
	if got := evaluate(`["#text", ".sms"].map(s => getComputedStyle(document.querySelector(s)).direction).join()`); got != "rtl,rtl" {
		t.Errorf("Dari runs %s", got)
	}
	look("keywords")

	load(tap(`nav a[href$="/number"]`))
	typeIn("۰۷۰۱۲۳۴۵۶۷\r")
	expect("#verdicts", "هوایی آریا", "Blocked", "opted out by SMS", "Allowed")
	expect("#history", "لغو", "A reply was queued, in Dari")
	if got := evaluate("location.href + document.cookie"); got != "http://"+d.HTTP+"/console/number" {
		t.Errorf("the address and readable cookies are %s", got)
	}
	look("number")
	load(tap("#sign-out"))
	expect("h1", "Sign in")
}
