package portal

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/msisdn"
)

// maxTyped is more than any way of writing a number.
const maxTyped = 64

type numberForm struct {
	// Typed is shown again with its Problem, a key of the words.
	Typed, Problem string
	// Ended is set if the visitor wanted a page that needs a session.
	Ended bool
	// Elsewhere is the platform's own sign-in page.
	Elsewhere string
}

type codeForm struct {
	Number string
	Wrong  bool
}

func (v *visit) askNumber(form numberForm) error {
	form.Elsewhere = v.citizens.Settings.SignInURL
	return render(v, "number", "signin", form)
}

func shortened(typed string) string {
	return strings.ToValidUTF8(typed[:min(len(typed), maxTyped)], "")
}

func (v *visit) sendCode() error {
	typed := v.r.PostFormValue("msisdn")
	refuse := func(status int, problem string) error {
		v.status = status
		return v.askNumber(numberForm{Typed: shortened(typed), Problem: problem})
	}
	number, err := v.citizens.Plan.Parse(typed)
	if err != nil {
		return refuse(http.StatusBadRequest, "signin.bad")
	}
	_, err = v.citizens.SendCode(v.ctx, v.address, number, v.language)
	switch {
	case errors.Is(err, citizen.ErrPrefix):
		return refuse(http.StatusBadRequest, "signin.abroad")
	case errors.Is(err, citizen.ErrBusy):
		return refuse(http.StatusTooManyRequests, "signin.busy")
	case err != nil:
		return err
	}
	// The number waits in a cookie, so that it is in no address, and reloading sends no second code.
	nonce := make([]byte, v.numbers.NonceSize())
	rand.Read(nonce)
	sealed := v.numbers.Seal(nonce, nonce, binary.BigEndian.AppendUint64(nil, uint64(number)), nil)
	v.setCookie(numberCookie, base64.RawURLEncoding.EncodeToString(sealed), 2*v.citizens.Settings.CodeTTL+time.Minute)
	return v.redirect(codePath)
}

// waitingNumber returns the number that this browser asked a code for, or zero.
func (v *visit) waitingNumber() msisdn.Number {
	sealed, err := base64.RawURLEncoding.DecodeString(v.cookie(numberCookie))
	size := v.numbers.NonceSize()
	if err != nil || len(sealed) < size {
		return 0
	}
	plain, err := v.numbers.Open(nil, sealed[:size], sealed[size:], nil)
	if err != nil {
		return 0
	}
	return msisdn.Number(binary.BigEndian.Uint64(plain))
}

func (v *visit) askCode() error {
	number := v.waitingNumber()
	if number == 0 {
		return v.redirect(home)
	}
	v.here = codePath
	return render(v, "code", "code", codeForm{number.E164(), v.status != http.StatusOK})
}

func (v *visit) signIn() error {
	number := v.waitingNumber()
	if number == 0 {
		return v.redirect(home)
	}
	who, err := v.citizens.SignIn(v.ctx, number, v.r.PostFormValue("code"), auth.ReadScope+" "+auth.EraseScope)
	if errors.Is(err, citizen.ErrWrongCode) {
		v.status = http.StatusForbidden
		return v.askCode()
	} else if err != nil {
		return err
	}
	v.setCookie(numberCookie, "", deleted)
	return v.begin(who)
}

// handOver takes a token that the platform's sign-in page has posted. Only that
// page may, or any site could sign a visitor in as someone else.
func (v *visit) handOver() error {
	from, err := url.Parse(v.citizens.Settings.SignInURL)
	if err != nil || from.Host == "" || v.r.Header.Get("Origin") != from.Scheme+"://"+from.Host {
		return errForged
	}
	who, err := v.citizens.Session(v.ctx, v.r.PostFormValue("token"), auth.ReadScope)
	if err != nil {
		return err
	}
	// One of our own tokens would otherwise renew itself for ever.
	if !who.FromPlatform() {
		return citizen.ErrNotCitizen
	}
	return v.begin(who)
}

func (v *visit) begin(who citizen.Session) error {
	token, _, err := v.citizens.Token(who)
	if err != nil {
		return err
	}
	v.setCookie(sessionCookie, token, untilClosed)
	return v.redirect(home)
}

func (v *visit) signOut() error {
	v.setCookie(sessionCookie, "", deleted)
	v.setCookie(browserCookie, "", deleted)
	return v.redirect(home)
}
