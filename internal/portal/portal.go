// Package portal serves the subscribers' pages: plain HTML, one request each,
// for a cheap phone on a slow network. docs/portal.md is its manual.
package portal

import (
	"context"
	"crypto/cipher"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/ledger"
)

const (
	// maxForm holds the longest token that is accepted.
	maxForm = 20 << 10
	// visitTimeout bounds reading a form and making a page, and again sending it over a bad link.
	visitTimeout = time.Minute

	home        = "/portal"
	codePath    = home + "/code"
	historyPath = home + "/history"
	dataPath    = home + "/data"
	confirmPath = "/v1/consent/double-opt-in/confirm"
)

//go:embed pages words
var files embed.FS

var (
	errForged    = errors.New("the form did not come from one of our pages")
	errOtherUser = errors.New("the link is for another number")
	errNoPage    = errors.New("there is no such page")
)

// Portal is safe for concurrent use.
type Portal struct {
	citizens *citizen.Service
	log      zerolog.Logger
	public   *url.URL
	pages    *template.Template
	style    template.CSS
	// policy is the content-security policy, up to who may embed a page.
	policy          string
	sizer, embedder []byte
	words           map[string]words
	// numbers encrypts the number that waits in a cookie for its code.
	numbers cipher.AEAD
}

// New returns the pages of a Service.
func New(citizens *citizen.Service, log zerolog.Logger) (*Portal, error) {
	p := &Portal{citizens: citizens, log: log}
	style, err := files.ReadFile("pages/style.css")
	var errs [6]error
	p.public, errs[0] = url.Parse(citizens.PublicURL)
	p.pages, errs[1] = template.ParseFS(files, "pages/*.html")
	p.words, errs[2] = loadWords()
	p.numbers, errs[3] = chacha20poly1305.NewX(citizens.Keys.Derive("portal numbers"))
	p.sizer, errs[4] = files.ReadFile("pages/sizer.js")
	p.embedder, errs[5] = files.ReadFile("pages/embed.js")
	p.style = template.CSS(style)
	p.policy = "default-src 'none'; style-src " + source(style) + "; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors "
	return p, errors.Join(err, errors.Join(errs[:]...))
}

// source names an inline style or script in a content-security policy.
func source(text []byte) string {
	sum := sha256.Sum256(text)
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// Register adds the pages to a mux.
func (p *Portal) Register(mux *http.ServeMux) {
	toHome := func(v *visit) error { return v.redirect(home) }
	for pattern, handle := range map[string]func(*visit) error{
		"GET /{$}":                toHome,
		"GET " + home + "/{$}":    toHome,
		home + "/":                func(*visit) error { return errNoPage },
		"GET " + home:             signedIn((*visit).records),
		"GET " + historyPath:      signedIn((*visit).history),
		"GET " + dataPath:         signedIn((*visit).data),
		"GET /portal/data.json":   signedIn((*visit).downloadData),
		"GET /portal/proof.jsonl": signedIn((*visit).downloadProof),
		"POST /portal/withdraw":   signedIn(guarded((*visit).withdraw)),
		"POST /portal/erasure":    signedIn(guarded((*visit).askErasure)),
		"POST /portal/sign-out":   signedIn(guarded((*visit).signOut)),
		"GET " + codePath:         (*visit).askCode,
		"POST " + codePath:        guarded((*visit).sendCode),
		"POST /portal/sign-in":    guarded((*visit).signIn),
		"POST /portal/session":    (*visit).handOver,
		"GET " + confirmPath:      (*visit).confirm,
		"POST " + confirmPath:     (*visit).confirm,
		"GET /c/{token...}":       (*visit).confirm,
		"POST /c/{token...}":      (*visit).confirm,
		"GET /r/{token...}":       (*visit).revoke,
		"POST /r/{token...}":      (*visit).revoke,
		"GET " + formPath:         (*visit).signUp,
		"POST " + formPath:        (*visit).signUp,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { p.serve(w, r, handle) })
	}
	mux.HandleFunc("GET "+formPath+"/embed.js", p.serveEmbedder)
}

func (p *Portal) serve(w http.ResponseWriter, r *http.Request, handle func(*visit) error) {
	// Only a connection that is already closed refuses a deadline.
	deadlines := http.NewResponseController(w)
	_ = deadlines.SetReadDeadline(time.Now().Add(visitTimeout))
	_ = deadlines.SetWriteDeadline(time.Now().Add(2 * visitTimeout))
	ctx, cancel := context.WithTimeout(r.Context(), visitTimeout)
	defer cancel()
	for name, value := range map[string]string{
		"Content-Security-Policy": p.policy + "'none'", "Referrer-Policy": "no-referrer", "Cache-Control": "no-store",
		"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "X-Robots-Tag": "noindex", "Cross-Origin-Opener-Policy": "same-origin",
	} {
		w.Header().Set(name, value)
	}
	if p.secure() {
		w.Header().Set("Strict-Transport-Security", "max-age=31536000")
	}
	v := &visit{Portal: p, ctx: ctx, w: w, r: r, status: http.StatusOK, here: home, query: url.Values{}}
	admit := p.citizens.Admit
	if strings.HasSuffix(r.Pattern, formPath) {
		admit = p.citizens.AdmitToForm
		v.frame()
	}
	v.chooseLanguage()
	var err error
	if v.address, err = admit(r); err == nil {
		r.Body = http.MaxBytesReader(w, r.Body, maxForm)
		if r.Method == http.MethodPost && r.ParseForm() != nil {
			err = errForged
		} else {
			err = handle(v)
		}
	}
	if err != nil {
		v.fail(err)
	}
}

func (p *Portal) secure() bool { return p.public.Scheme == "https" }

// fail tells the subscriber what happened. It logs the route's pattern, never its path, which may hold a token.
func (v *visit) fail(err error) {
	is := func(target error) bool { return errors.Is(err, target) }
	status, said := http.StatusInternalServerError, "trouble"
	switch {
	case is(citizen.ErrBusy):
		status, said = http.StatusTooManyRequests, "busy"
		v.w.Header().Set("Retry-After", "60")
	case is(citizen.ErrBadLink):
		status, said = http.StatusNotFound, "badlink"
	case is(errNoPage):
		status, said = http.StatusNotFound, "nopage"
	case is(citizen.ErrFormClosed):
		status, said = http.StatusNotFound, "closed"
	case is(citizen.ErrLinkExpired) || is(consent.ErrSuspended):
		status, said = http.StatusGone, "expired"
	case is(consent.ErrNotCurrent):
		status, said = http.StatusGone, "used"
	case is(errOtherUser):
		status, said = http.StatusForbidden, "other"
	case is(errForged) || is(citizen.ErrNoCodes):
		status, said = http.StatusForbidden, "forged"
	case is(citizen.ErrNotCitizen) || errors.As(err, new(citizen.TokenError)):
		status, said = http.StatusForbidden, "denied"
	case is(ledger.ErrUnavailable) || v.ctx.Err() != nil:
		status = http.StatusServiceUnavailable
	default:
		v.log.Error().Err(err).Str("page", v.r.Pattern).Msg("cannot serve a subscriber's page")
	}
	if err := v.say(status, said); err != nil {
		http.Error(v.w, http.StatusText(status), status)
	}
}

// path returns where a browser finds one of our paths, behind a proxy that may strip a prefix.
func (p *Portal) path(own string) string {
	return strings.TrimSuffix(p.public.EscapedPath(), "/") + own
}
