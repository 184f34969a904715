// Package console serves the operator's pages: plain HTML with no script, for
// the admin and support roles. It shows what other packages know, and has no
// rules of its own. docs/console.md is its manual.
package console

import (
	"bytes"
	"context"
	"crypto/cipher"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"errors"
	"html/template"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/ghasi/consentd/dnd"
	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/ratelimit"
	"github.com/ghasi/consentd/internal/roster"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/ledger"
)

const (
	home        = "/console"
	optOutsPath = home + "/opt-outs"
	numberPath  = home + "/number"
	keywordPath = home + "/keywords"
	lettersPath = home + "/dead-letters"

	// maxForm holds the longest token, or a message of many segments in any script.
	maxForm = 64 << 10
	// visitTimeout bounds reading a form and making a page, and again sending it.
	visitTimeout = time.Minute
	// patience is how long a page waits for NATS before it says that NATS is away.
	patience = 5 * time.Second
)

//go:embed pages
var files embed.FS

// Options are what a Console stands on.
type Options struct {
	Ledger  *ledger.Ledger
	Policy  *policy.Live
	Keys    *secrets.Keys
	Plan    *msisdn.Plan
	Tokens  *auth.Verifier
	Roster  *roster.Roster
	DND     *dnd.Syncer
	Letters deadletter.Box
	// Replay does what `consentd deadletter replay` does.
	Replay func(context.Context, control.ReplayRequest) (control.ReplayResult, error)
	Log    zerolog.Logger
}

// Console is safe for concurrent use.
type Console struct {
	Options
	pages   *template.Template
	style   template.CSS
	content string // the content-security policy
	zone    *time.Location
	origins *http.CrossOriginProtection
	// sealer hides what a browser holds for us: a token, or the number of the next page.
	sealer cipher.AEAD
	looks  *ratelimit.Limiter

	resyncs chan *resync
	// lastResync is the latest that was asked for on this replica's pages, or nil.
	lastResync atomic.Pointer[resync]
}

// New returns the pages. Keep Run going for as long as they are served.
func New(o Options) (*Console, error) {
	c := &Console{
		Options: o, origins: http.NewCrossOriginProtection(), looks: ratelimit.Per(time.Minute, looksPerMinute), resyncs: make(chan *resync, 1),
	}
	var style []byte
	var errs [4]error
	style, errs[0] = files.ReadFile("pages/style.css")
	c.zone, errs[1] = time.LoadLocation(o.Policy.Get().Config.Audit.TimeZone)
	c.pages, errs[2] = template.New("").Funcs(formats(c.zone)).ParseFS(files, "pages/*.html")
	c.sealer, errs[3] = chacha20poly1305.NewX(o.Keys.Derive("console"))
	sum := sha256.Sum256(style)
	c.style = template.CSS(style)
	c.content = "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) +
		"'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
	return c, errors.Join(errs[:]...)
}

// Register adds the pages to a mux.
func (c *Console) Register(mux *http.ServeMux) {
	toHome := func(v *visit) error { return v.redirect(home) }
	noPage := func(*visit) error { return refusal{http.StatusNotFound, "No such page", "Choose one from the menu."} }
	for pattern, handle := range map[string]func(*visit) error{
		home + "/":                   signedIn(noPage),
		"GET " + home + "/{$}":       toHome,
		"GET " + home + "/sign-in":   toHome,
		"POST " + home + "/sign-in":  (*visit).signIn,
		"POST " + home + "/sign-out": (*visit).signOut,
		"GET " + home:                signedIn((*visit).health),
		"POST " + home + "/resync":   forAdmin((*visit).resync),
		"POST " + home + "/forget":   forAdmin((*visit).forget),
		"GET " + optOutsPath:         signedIn((*visit).optOuts),
		"GET " + numberPath:          signedIn((*visit).askNumber),
		"POST " + numberPath:         signedIn((*visit).lookUp),
		"GET " + keywordPath:         signedIn((*visit).askMessage),
		"POST " + keywordPath:        signedIn((*visit).tryMessage),
		"GET " + lettersPath:         signedIn((*visit).deadLetters),
		"POST " + lettersPath:        forAdmin((*visit).replay),
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { c.serve(w, r, handle) })
	}
}

// visit is one request. Its exported names are for the templates.
type visit struct {
	*Console
	ctx    context.Context
	w      http.ResponseWriter
	r      *http.Request
	status int
	// Actor is empty unless the visitor is signed in.
	Actor string
	Admin bool
	// Reload is after how many seconds the page loads itself again, if it does.
	Reload int
}

// A refusal is an error that the visitor can act on.
type refusal struct {
	status      int
	title, text string
}

func (r refusal) Error() string { return r.text }

func (c *Console) serve(w http.ResponseWriter, r *http.Request, handle func(*visit) error) {
	// Only a connection that is already closed refuses a deadline.
	deadlines := http.NewResponseController(w)
	_ = deadlines.SetReadDeadline(time.Now().Add(visitTimeout))
	_ = deadlines.SetWriteDeadline(time.Now().Add(2 * visitTimeout))
	ctx, cancel := context.WithTimeout(r.Context(), visitTimeout)
	defer cancel()
	// Under no-referrer, a browser on plain HTTP would not name the origin of our own forms.
	for name, value := range map[string]string{
		"Content-Security-Policy": c.content, "Referrer-Policy": "same-origin", "Cache-Control": "no-store",
		"X-Content-Type-Options": "nosniff", "Cross-Origin-Opener-Policy": "same-origin",
	} {
		w.Header().Set(name, value)
	}
	v := &visit{Console: c, ctx: ctx, w: w, r: r, status: http.StatusOK}
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	var err error
	switch {
	case c.origins.Check(r) != nil:
		err = refusal{http.StatusForbidden, "Refused", "This form came from another site, so nothing was done."}
	case r.Method == http.MethodPost && r.ParseForm() != nil:
		err = refusal{http.StatusBadRequest, "Refused", "The form is damaged, or larger than 64 KiB, so nothing was done."}
	default:
		err = handle(v)
	}
	if err != nil {
		v.fail(err)
	}
}

// fail logs the route's pattern, and nothing that the visitor typed.
func (v *visit) fail(err error) {
	r, known := errors.AsType[refusal](err)
	if !known {
		v.Log.Error().Err(err).Str("page", v.r.Pattern).Msg("cannot serve an operator's page")
		r = refusal{http.StatusInternalServerError, "This page failed", "The daemon's log has the cause."}
	}
	v.status = r.status
	if render(v, "refusal", r.title, r.text) != nil {
		http.Error(v.w, r.text, r.status)
	}
}

// page is what a template is given.
type page[T any] struct {
	V     *visit
	Title string
	Data  T
}

func render[T any](v *visit, name, title string, data T) error {
	var out bytes.Buffer
	if err := v.pages.ExecuteTemplate(&out, name, page[T]{v, title, data}); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(v.status)
	_, _ = out.WriteTo(v.w) // a visitor who has left needs no answer
	return nil
}

func (v *visit) redirect(path string) error {
	v.w.Header().Set("Location", path)
	v.w.WriteHeader(http.StatusSeeOther)
	return nil
}

type link struct {
	Path, Name string
	Here       bool
}

func (v *visit) Menu() []link {
	at := func(path, name string) link { return link{path, name, v.r.URL.Path == path} }
	return []link{at(home, "Health"), at(optOutsPath, "Opt-outs"), at(numberPath, "Number"), at(keywordPath, "Keywords"), at(lettersPath, "Dead letters")}
}

// Style returns the style sheet, which the content-security policy names by its hash.
func (v *visit) Style() template.CSS { return v.style }

func (v *visit) Now() time.Time { return time.Now().In(v.zone) }
