package portal

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"encoding/base64"
	"html/template"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/policy"
)

// The cookies.
const (
	sessionCookie  = "consent_session"
	browserCookie  = "consent_browser"
	numberCookie   = "consent_number"
	languageCookie = "consent_language"

	untilClosed = 0
	deleted     = -time.Second
)

// visit is one request. Its exported methods are for the templates.
type visit struct {
	*Portal
	ctx     context.Context
	w       http.ResponseWriter
	r       *http.Request
	address string
	status  int
	// here and query are where this page is found again in another language.
	here  string
	query url.Values
	// chosen is the language that the subscriber picked, if any.
	chosen, language string
	// browser is the random value that forms are tied to, once it has been read or made.
	browser string
	// who is nil unless the page is one for a subscriber who is signed in.
	who *citizen.Session
	// form is nil unless the page is one of a form.
	form *policy.Form
}

// page is what a template is given.
type page[T any] struct {
	V *visit
	// Title is a key of the words.
	Title string
	Data  T
}

func render[T any](v *visit, name, title string, data T) error {
	var out bytes.Buffer
	if err := v.pages.ExecuteTemplate(&out, name, page[T]{v, title, data}); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.Header().Set("Content-Language", v.language)
	v.w.WriteHeader(v.status)
	_, _ = out.WriteTo(v.w) // a visitor who has left needs no answer
	return nil
}

// say shows a page that has only a title and a sentence.
func (v *visit) say(status int, key string) error {
	v.status = status
	return render(v, "message", key, key+".text")
}

func (v *visit) redirect(path string) error {
	v.w.Header().Set("Location", v.path(path))
	v.w.WriteHeader(http.StatusSeeOther)
	return nil
}

// cookieName keeps other hosts of the same domain from setting our cookies, where browsers can.
func (v *visit) cookieName(name string) string {
	if v.secure() {
		return "__Host-" + name
	}
	return name
}

func (v *visit) cookie(name string) string {
	if c, err := v.r.Cookie(v.cookieName(name)); err == nil && v.form == nil {
		return c.Value
	}
	return ""
}

func (v *visit) setCookie(name, value string, life time.Duration) {
	http.SetCookie(v.w, &http.Cookie{
		Name: v.cookieName(name), Value: value, Path: "/", MaxAge: int(life.Seconds()),
		HttpOnly: true, Secure: v.secure(), SameSite: http.SameSiteLaxMode,
	})
}

// session reads the token that a gateway of the platform has added, or else our cookie.
func (v *visit) session() (citizen.Session, error) {
	scheme, token, _ := strings.Cut(v.r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		token = v.cookie(sessionCookie)
	}
	return v.citizens.Session(v.ctx, token, auth.ReadScope)
}

// signedIn shows the sign-in page to anyone who is not.
func signedIn(handle func(*visit) error) func(*visit) error {
	return func(v *visit) error {
		who, err := v.session()
		if err == nil {
			v.who = &who
			return handle(v)
		}
		form := numberForm{}
		if v.r.Method == http.MethodPost || v.r.URL.Path != home {
			v.status, form.Ended = http.StatusForbidden, true
		}
		return v.askNumber(form)
	}
}

// guarded takes a form only from a page that we gave to this browser and session.
func guarded(handle func(*visit) error) func(*visit) error {
	return func(v *visit) error {
		if v.crossSite() || v.cookie(browserCookie) == "" || !hmac.Equal([]byte(v.r.PostFormValue("csrf")), []byte(v.CSRF())) {
			return errForged
		}
		return handle(v)
	}
}

// crossSite reports whether the browser says that another site sent the request.
// An old one says nothing, and under our referrer policy any calls its origin null.
func (v *visit) crossSite() bool {
	if site := v.r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin, err := url.Parse(v.r.Header.Get("Origin"))
	return err != nil || origin.Host != "" && origin.Host != v.r.Host && origin.Host != v.public.Host
}

// CSRF returns the token that a form must send back.
func (v *visit) CSRF() string {
	if v.browser = cmp.Or(v.browser, v.cookie(browserCookie)); v.browser == "" {
		v.browser = rand.Text()
		v.setCookie(browserCookie, v.browser, untilClosed)
	}
	var who citizen.Session
	if v.who != nil {
		who = *v.who
	}
	return base64.RawURLEncoding.EncodeToString(v.citizens.MAC("form", append(who.Hash[:], v.browser...)))
}

// Who returns the subscriber who is signed in, or nil.
func (v *visit) Who() *citizen.Session { return v.who }

// Path returns the address of one of our paths.
func (v *visit) Path(own string) string { return v.path(own) }

// At reports whether this is the page at a path.
func (v *visit) At(own string) bool { return v.here == own }

// In returns the address of this page in a language.
func (v *visit) In(language string) string {
	query := maps.Clone(v.query)
	query.Set("lang", language)
	return v.path(v.here) + "?" + query.Encode()
}

// Style returns the style sheet, which the content-security policy names by its hash.
func (v *visit) Style() template.CSS { return v.style }
