package portal

import (
	"bytes"
	"cmp"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/consent"
)

// A form stands in frames on other sites, where browsers withhold cookies, so it
// reads and sets none. It needs none: all that it does is send a number a link.

const (
	formPath = "/f/{tenant}/{scope}"
	// sizedParameter is how the embedding script asks the page to report its height.
	sizedParameter = "sized"
)

// signUp is what a form shows.
type signUp struct {
	question
	numberForm
}

// frame lets the form's sites embed this page, even if it turns out to be an error.
func (v *visit) frame() {
	tenant, scope := v.r.PathValue("tenant"), v.r.PathValue("scope")
	if v.form = v.citizens.Form(tenant, scope); v.form == nil {
		return
	}
	v.here = "/f/" + url.PathEscape(tenant) + "/" + url.PathEscape(scope)
	ancestors, scripts := cmp.Or(strings.Join(v.form.Origins, " "), "'none'"), ""
	if v.r.URL.Query().Has(sizedParameter) {
		v.query.Set(sizedParameter, "1")
		scripts = "; script-src " + source(v.sizer)
	}
	v.w.Header().Set("Content-Security-Policy", v.policy+ancestors+scripts)
	if len(v.form.Origins) > 0 {
		v.w.Header().Del("X-Frame-Options")
	}
}

// InForm reports whether this is a page of a form.
func (v *visit) InForm() bool { return v.form != nil }

// Sizer returns the script that tells the embedding page of this one's height, if it has asked.
func (v *visit) Sizer() template.JS {
	if v.query.Has(sizedParameter) {
		return template.JS(v.sizer)
	}
	return ""
}

func (v *visit) signUp() error {
	if v.form == nil {
		return errNoPage
	}
	notice, err := v.citizens.FormNotice(v.form)
	if err != nil {
		return err
	}
	ref, text := notice.In(v.language)
	page := signUp{question: question{Tenant: v.citizens.TenantName(v.form.Tenant), Scope: v.form.Scope, Notice: &ref, Text: text}}
	if v.form.Lasts != 0 {
		page.ValidUntil = consent.At(time.Now().Add(v.form.Lasts))
	}
	// Another site could have its visitors' browsers ask for links, each from an address of its own.
	if v.r.Method != http.MethodPost || v.crossSite() {
		if v.r.Method == http.MethodPost {
			v.status = http.StatusForbidden
		}
		return render(v, "form", "form", page)
	}

	typed := v.r.PostFormValue("msisdn")
	page.Typed = shortened(typed)
	number, err := v.citizens.Plan.Parse(typed)
	if err != nil {
		v.status, page.Problem = http.StatusBadRequest, "signin.bad"
		return render(v, "form", "form", page)
	}
	shown := consent.NoticeRef{Version: v.r.PostFormValue("version"), Language: v.r.PostFormValue("language")}
	if consent.CheckVersion(shown.Version) != nil || shown.Language == "" || shown.Hash.UnmarshalText([]byte(v.r.PostFormValue("hash"))) != nil {
		err = consent.ErrNoticeOutdated
	} else {
		err = v.citizens.SignUp(v.ctx, v.address, v.form, number, v.language, shown)
	}
	switch {
	case err == nil:
		return render(v, "sent", "sent", number.E164())
	case errors.Is(err, citizen.ErrPrefix):
		v.status, page.Problem = http.StatusBadRequest, "form.abroad"
	case errors.Is(err, citizen.ErrBusy):
		v.status, page.Problem = http.StatusTooManyRequests, "form.busy"
	case errors.Is(err, consent.ErrNoticeOutdated):
		// This replica may have learnt of the new version only now.
		if notice, err = v.citizens.FormNotice(v.form); err != nil {
			return err
		}
		ref, page.Text = notice.In(v.language)
		v.status, page.Changed = http.StatusConflict, true
	default:
		return err
	}
	return render(v, "form", "form", page)
}

// serveEmbedder sends the script that puts a form in a frame. It is the same for
// every form, and finds its own by the address that it was loaded from.
func (p *Portal) serveEmbedder(w http.ResponseWriter, r *http.Request) {
	for name, value := range map[string]string{
		"Content-Type": "text/javascript; charset=utf-8", "Cache-Control": "public, max-age=3600", "X-Content-Type-Options": "nosniff",
		"Cross-Origin-Resource-Policy": "cross-origin", "Access-Control-Allow-Origin": "*",
	} {
		w.Header().Set(name, value)
	}
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(p.embedder))
}
