package portal

import (
	"cmp"
	"net/http"
	"net/url"

	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

// A link's token is a secret, so its form needs no cookie to show where it came
// from. Phones open links to preview them, so only the form's POST acts.

// question is what a link asks.
type question struct {
	Tenant, Masked string
	Scope          consent.Scope
	ValidUntil     consent.Time
	Notice         *consent.NoticeRef
	Text           string
	// Changed is set if the Text is not the one that the subscriber was shown before.
	Changed bool
}

// openLink returns a link's token, and whether its button was pressed.
func (v *visit) openLink(path string) (token string, pressed bool, err error) {
	const longest = 128
	token = cmp.Or(v.r.PathValue("token"), v.r.FormValue("token"))
	if len(token) > longest {
		return "", false, citizen.ErrBadLink
	}
	v.here, pressed = path+url.PathEscape(token), v.r.Method == http.MethodPost
	if pressed && v.crossSite() {
		return "", false, errForged
	}
	return token, pressed, nil
}

func (v *visit) confirm() error {
	token, pressed, err := v.openLink(citizen.ConfirmPath)
	if err != nil {
		return err
	}
	o, err := v.citizens.Offer(v.ctx, token, citizen.Answer{Language: v.chosen, Agree: pressed, Version: v.r.PostFormValue("version")})
	v.language = cmp.Or(o.Language, v.language)
	q := question{v.citizens.TenantName(o.Tenant), o.Masked, o.Scope, o.Terms.ValidUntil, o.Notice, o.Text, o.Changed}
	switch {
	case err != nil:
		return err
	case o.Agreed:
		return render(v, "answered", "confirmed", q)
	case o.State == consent.Pending:
		if pressed {
			v.status = http.StatusConflict
		}
		return render(v, "confirm", "confirm", q)
	case o.State != consent.Confirmed:
		// The page does not say whether it was a STOP that ended it.
		return citizen.ErrLinkExpired
	case pressed:
		return v.say(http.StatusConflict, "already")
	}
	return v.say(http.StatusOK, "already")
}

func (v *visit) revoke() error {
	token, pressed, err := v.openLink(citizen.RevokePath)
	if err != nil {
		return err
	}
	hash, id, err := v.citizens.OpenRevokeLink(token)
	if err != nil {
		return err
	}
	if v.signedInAsAnother(hash) {
		return errOtherUser
	}
	slot, err := v.citizens.Withdraw(v.ctx, hash, id, pressed)
	if err != nil {
		return err
	}
	q := question{Tenant: v.citizens.TenantName(slot.Tenant), Scope: slot.Scope}
	if pressed {
		return render(v, "answered", "withdrawn", q)
	}
	return render(v, "revoke", "revoke", q)
}

func (v *visit) signedInAsAnother(hash msisdn.Hash) bool {
	who, err := v.session()
	return err == nil && who.Hash != hash
}
