package console

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/auth"
)

// A session is the operator's own token, sealed in cookies and verified on every
// request. So it works on any replica, and ends when the token expires or is revoked.

const (
	// longestSession is a long shift. It bounds what a copied cookie is worth when the token lasts for months.
	longestSession = 12 * time.Hour
	// A browser keeps 4 KiB in a cookie, and an identity provider's token may be larger.
	cookieSize, maxCookies = 3800, 6

	sealedToken  = "token"
	sealedNumber = "number"
)

var errRole = errors.New("these pages need a token of the admin or support role that names no tenant")

// seal hides text for one purpose, and for longestSession.
func (c *Console) seal(purpose, text string, now time.Time) string {
	nonce := make([]byte, c.sealer.NonceSize())
	rand.Read(nonce)
	plain := fmt.Appendf(nil, "%d %s", now.Add(longestSession).Unix(), text)
	return base64.RawURLEncoding.EncodeToString(c.sealer.Seal(nonce, nonce, plain, []byte(purpose)))
}

func (c *Console) unseal(purpose, sealed string) (text string, ok bool) {
	data, err := base64.RawURLEncoding.DecodeString(sealed)
	size := c.sealer.NonceSize()
	if err != nil || len(data) < size {
		return "", false
	}
	plain, err := c.sealer.Open(nil, data[:size], data[size:], []byte(purpose))
	end, text, _ := strings.Cut(string(plain), " ")
	until, _ := strconv.ParseInt(end, 10, 64) // zero is long past
	return text, err == nil && time.Now().Unix() < until
}

func cookieName(part int) string { return "consent_console_" + strconv.Itoa(part) }

func (v *visit) cookies() (sealed string) {
	for part := range maxCookies {
		if c, err := v.r.Cookie(cookieName(part)); err == nil {
			sealed += c.Value
		}
	}
	return sealed
}

// setCookies replaces the session, or with no text ends it.
func (v *visit) setCookies(sealed string) {
	for part := range maxCookies {
		size := min(len(sealed), cookieSize)
		c := &http.Cookie{
			Name: cookieName(part), Value: sealed[:size], Path: home, HttpOnly: true, SameSite: http.SameSiteLaxMode,
			Secure: v.r.TLS != nil || v.r.Header.Get("X-Forwarded-Proto") == "https",
		}
		if sealed = sealed[size:]; size == 0 {
			c.MaxAge = -1
		}
		if _, err := v.r.Cookie(c.Name); err == nil || size > 0 {
			http.SetCookie(v.w, c)
		}
	}
}

// admit makes the bearer of a token the visitor. Its errors are fit to show.
func (v *visit) admit(token string) error {
	caller, err := v.Tokens.Verify(v.ctx, token)
	if err != nil {
		return err
	}
	role, ok := caller.RoleAmong(auth.Admin, auth.Support)
	if !ok || caller.Tenant != "" {
		return errRole
	}
	v.Actor, v.Admin = caller.Actor(v.Keys, role), role == auth.Admin
	return nil
}

// resume reads our cookies, or else the token that a gateway has added. A visitor with neither is no error.
func (v *visit) resume() error {
	if sealed := v.cookies(); sealed != "" {
		err := errors.New("the session has ended")
		if token, ok := v.unseal(sealedToken, sealed); ok {
			err = v.admit(token)
		}
		if err != nil {
			v.setCookies("")
		}
		return err
	}
	if token, ok := auth.Bearer(v.r.Header.Get("Authorization")); ok {
		return v.admit(token)
	}
	return nil
}

func signedIn(handle func(*visit) error) func(*visit) error {
	return func(v *visit) error {
		if err := v.resume(); v.Actor == "" {
			return v.askToken(v.r.URL.Path, err)
		}
		return handle(v)
	}
}

func forAdmin(handle func(*visit) error) func(*visit) error {
	return signedIn(func(v *visit) error {
		if !v.Admin {
			return refusal{http.StatusForbidden, "Refused", "This needs the admin role, so nothing was done."}
		}
		return handle(v)
	})
}

// ownPage returns path if it is in the menu, and otherwise the first page.
func (v *visit) ownPage(path string) string {
	if slices.ContainsFunc(v.Menu(), func(l link) bool { return l.Path == path }) {
		return path
	}
	return home
}

func (v *visit) askToken(next string, problem error) error {
	v.status = http.StatusUnauthorized
	v.w.Header().Set("WWW-Authenticate", "Bearer")
	return render(v, "sign-in", "Sign in", struct {
		Next, Issuer string
		Problem      error
	}{v.ownPage(next), v.Policy.Get().Config.Auth.Issuer, problem})
}

func (v *visit) signIn() error {
	token, next := strings.TrimSpace(v.r.PostFormValue("token")), v.r.PostFormValue("next")
	if bare, ok := auth.Bearer(token); ok {
		token = bare
	}
	// A terminal may have wrapped it.
	token = strings.Join(strings.Fields(token), "")
	if err := v.admit(token); err != nil {
		return v.askToken(next, err)
	}
	v.Log.Info().Str("actor", v.Actor).Msg("an operator has signed in")
	v.setCookies(v.seal(sealedToken, token, time.Now()))
	return v.redirect(v.ownPage(next))
}

func (v *visit) signOut() error {
	v.setCookies("")
	return v.redirect(home)
}
