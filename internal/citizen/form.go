package citizen

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nyaruka/phonenumbers"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/wait"
)

const (
	// formActor is the author of an invitation that anyone may have asked for.
	formActor = "form"
	// formPace is many times what a commit takes. No answer comes sooner, so its
	// timing does not tell whether an invitation was written.
	formPace = 500 * time.Millisecond
)

// ErrFormClosed does not tell the public why.
var ErrFormClosed = errors.New("the form is not open")

// Form returns the form at a public address, or nil.
func (s *Service) Form(tenant, scope string) *policy.Form {
	id, badTenant := consent.ParseTenant([]byte(tenant))
	parsed, badScope := consent.ParseScope([]byte(scope))
	if badTenant != nil || badScope != nil {
		return nil
	}
	return s.Policy.Get().Form(consent.Topic{Tenant: id, Scope: parsed})
}

// FormNotice returns the notice that a form shows now.
func (s *Service) FormNotice(f *policy.Form) (n consent.Notice, err error) {
	if err := s.Ledger.Ready(); err != nil {
		return n, unavailable(err)
	}
	if _, err := senderFor(s.Policy.Get(), Request{Tenant: f.Tenant, Terms: consent.Terms{Sender: f.Sender}}); err != nil {
		return n, ErrFormClosed
	}
	err = s.Ledger.View(func(tx *consent.Tx) error {
		suspension, err := tx.Suspension(f.Tenant)
		if err != nil {
			return err
		}
		var published bool
		if n, published, err = tx.CurrentNotice(f.Tenant, f.Scope); err == nil && (!published || suspension.InForce || tooLong(n)) {
			return ErrFormClosed
		}
		return err
	})
	return n, err
}

// SignUp invites a number that was typed into a form beside a notice. Anyone can
// type any number, so nothing that it returns depends on what is known of it.
func (s *Service) SignUp(ctx context.Context, address string, f *policy.Form, number msisdn.Number, language string, shown consent.NoticeRef) error {
	prefixes := s.Settings.CodePrefixes
	if len(prefixes) == 0 {
		prefixes = []string{fmt.Sprint("+", phonenumbers.GetCountryCodeForRegion(strings.ToUpper(s.Policy.Get().Config.Region)))}
	}
	if !hasPrefix(number, prefixes) {
		return ErrPrefix
	}
	if err := s.addressCodes.take(address); err != nil {
		return err
	}
	if err := s.formInvitations.take(f.Tenant.String()); err != nil {
		return err
	}
	r := Request{Tenant: f.Tenant, Number: number, Scope: f.Scope, public: true, Terms: consent.Terms{
		Sender: f.Sender, Language: language, NoticeVersion: shown.Version, NoticeLanguage: shown.Language, NoticeHash: shown.Hash,
	}}
	began := time.Now()
	if f.Lasts != 0 {
		r.Terms.ValidUntil = consent.At(began.Add(f.Lasts))
	}
	invite, err := s.Inviter(consent.Author{Actor: formActor}, r)
	if err != nil {
		return err
	}
	err = s.commit(ctx, func(tx *consent.Tx) error {
		_, _, err := invite(tx)
		if isAny(err, ErrListed, consent.ErrOptedOut, consent.ErrInvitedTooOften) {
			return nil
		}
		return err
	})
	wait.For(ctx, formPace-time.Since(began))
	switch {
	case isAny(err, consent.ErrSuspended, ErrLongNotice):
		return ErrFormClosed
	case isAny(err, consent.ErrNoticeVersion, consent.ErrNoticeLanguage, consent.ErrNoticeHash):
		return consent.ErrNoticeOutdated // whatever was shown, it is not the notice in force
	}
	return err
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

func hasPrefix(number msisdn.Number, prefixes []string) bool {
	return slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(number.E164(), p) })
}
