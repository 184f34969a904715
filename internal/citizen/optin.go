package citizen

import (
	"context"
	"errors"
	"html"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/ledger"
)

const (
	// maxName keeps a tenant's name from filling an SMS or a page.
	maxName = 60
	// maxNotice is what a page can show and stay under 30 KB.
	maxNotice = 20 << 10
	// expiryBatch entries fit in one block.
	expiryBatch = 500
)

// Refusals of an invitation.
var (
	ErrListed     = errors.New("the number is on the do-not-disturb list, so no invitation is sent")
	ErrNoSender   = errors.New("the tenant has no such sender; an invitation needs one, so that a STOP can answer it")
	ErrLongNotice = errors.New("a text of this notice is over 20 KiB, which is too long for the confirmation page")
)

// Request asks for an invitation. Of the Terms, the sender and language may be left out.
type Request struct {
	Tenant consent.TenantID
	Number msisdn.Number
	Scope  consent.Scope
	Terms  consent.Terms
	// public is set if it comes from a form.
	public bool
}

// Inviter returns the rule that sends an invitation, and reports whether it is a new one.
func (s *Service) Inviter(by consent.Author, r Request) (func(*consent.Tx) (consent.Invitation, bool, error), error) {
	rules := s.Policy.Get()
	sender, err := senderFor(rules, r)
	if err != nil {
		return nil, err
	}
	// A replica that cannot give verdicts cannot tell who is on the list either.
	if err := s.Ledger.Ready(); err != nil {
		return nil, errors.Join(ledger.ErrUnavailable, err)
	}
	if err := s.tenantInvitations.take(r.Tenant.String()); err != nil {
		return nil, err
	}
	if err := s.invitations.take(""); err != nil {
		return nil, err
	}
	r.Terms.Sender, r.Terms.Language = sender.ID, s.Language(r.Terms.Language, sender.Language())
	id := consent.NewOptInID(consent.At(time.Now()))
	asking := consent.Asking{
		Invite: consent.Invite{OptInID: id, Terms: r.Terms}, By: by, Tenant: r.Tenant, Number: r.Number, Scope: r.Scope,
		Public: r.public, Lifetime: s.Settings.InvitationTTL, Link: rules.Config.SMPP.LinkOf(sender.ID),
		Body: invitationText(r.Terms.Language, s.TenantName(r.Tenant), r.Scope, link(s, ConfirmPath, id)),
	}
	return func(tx *consent.Tx) (consent.Invitation, bool, error) {
		// What is wrong for any number comes first, or it would tell who is on the list.
		if err := checkTerms(tx, r); err != nil {
			return consent.Invitation{}, false, err
		}
		if s.Ledger.Listed(tx.Hash(r.Number)) {
			return consent.Invitation{}, false, ErrListed
		}
		inv, err := tx.Ask(asking)
		return inv, inv.OptInID == id, err
	}, nil
}

// senderFor prefers a sender whose STOP revokes the scope.
func senderFor(rules *policy.Policy, r Request) (policy.Sender, error) {
	senders := slices.DeleteFunc(rules.SendersOf(r.Tenant), func(s policy.Sender) bool {
		return r.Terms.Sender != "" && consent.SenderKey(s.ID) != consent.SenderKey(r.Terms.Sender)
	})
	if len(senders) == 0 {
		return policy.Sender{}, ErrNoSender
	}
	return senders[max(0, slices.IndexFunc(senders, func(s policy.Sender) bool { return slices.Contains(s.Scopes, r.Scope) }))], nil
}

func checkTerms(tx *consent.Tx, r Request) error {
	if err := tx.CheckTerms(consent.Topic{Tenant: r.Tenant, Scope: r.Scope}, r.Terms); err != nil || r.Terms.NoticeVersion == "" {
		return err
	}
	n, err := tx.Notice(r.Tenant, r.Scope, r.Terms.NoticeVersion)
	if tooLong(n) {
		return ErrLongNotice
	}
	return err
}

func tooLong(n consent.Notice) bool {
	for _, text := range n.Texts {
		// A template also escapes the plus sign.
		if len(html.EscapeString(text))+strings.Count(text, "+")*len("&#43;") > maxNotice {
			return true
		}
	}
	return false
}

// TenantName returns a tenant's name as subscribers see it: short, and on one line.
func (s *Service) TenantName(id consent.TenantID) string {
	name := []rune(strings.Join(strings.FieldsFunc(s.Policy.Get().TenantName(id), func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)
	}), " "))
	if len(name) > maxName {
		name = append(name[:maxName], []rune("...")...)
	}
	return string(name)
}

// Offer is an invitation as its subscriber sees it.
type Offer struct {
	consent.Invitation
	// Language is that of the page. Notice and Text are what it shows of the tenant's own words, if any.
	Language string
	Notice   *consent.NoticeRef
	Text     string
	// Changed is set if a new major version has taken the place of the invitation's notice.
	Changed bool
	// Agreed is set if this very call confirmed it.
	Agreed bool
}

// Answer is a subscriber's visit to a confirmation link.
type Answer struct {
	// Language may be empty.
	Language string
	Agree    bool
	// Version is that of the notice on the page whose button was pressed. The default is the invitation's.
	Version string
}

// Offer opens a confirmation link and, if the subscriber agrees to the words that it shows, confirms it.
func (s *Service) Offer(ctx context.Context, token string, a Answer) (o Offer, err error) {
	id, err := open[consent.OptInID](s, ConfirmPath, token)
	if err != nil {
		return o, err
	}
	// Even to look it catches up, for another replica may have sent the link a moment ago.
	err = s.commit(ctx, func(tx *consent.Tx) error {
		inv, err := tx.Invitation(id)
		if err != nil {
			return err
		}
		o = Offer{Invitation: inv, Language: s.Language(a.Language, inv.Terms.Language)}
		if err := o.findNotice(tx); err != nil || !a.Agree || inv.State != consent.Pending {
			return err
		}
		if o.Changed && a.Version != o.Notice.Version {
			return nil
		}
		o.Agreed = true
		return tx.Confirm(id, o.Notice)
	})
	if errors.Is(err, consent.ErrNoInvitation) {
		err = ErrLinkExpired // it is ours, and so old that it is forgotten
	}
	return o, err
}

func (o *Offer) findNotice(tx *consent.Tx) (err error) {
	if o.Terms.NoticeVersion == "" {
		return nil
	}
	if o.Changed, err = tx.NoticeOutdated(o.Tenant, o.Scope, o.Terms.NoticeVersion); err != nil {
		return err
	}
	var n consent.Notice
	languages := []string{o.Terms.NoticeLanguage, o.Language, o.Terms.Language}
	if o.Changed {
		n, _, err = tx.CurrentNotice(o.Tenant, o.Scope)
		languages = []string{o.Language, o.Terms.NoticeLanguage, o.Terms.Language}
	} else {
		n, err = tx.Notice(o.Tenant, o.Scope, o.Terms.NoticeVersion)
	}
	if err != nil {
		return err
	}
	ref, text := n.In(languages...)
	o.Notice, o.Text = &ref, text
	return nil
}

// ExpireInvitations closes every invitation whose time has passed.
func (s *Service) ExpireInvitations(ctx context.Context) (err error) {
	for n := expiryBatch; n == expiryBatch && err == nil; {
		err = s.commit(ctx, func(tx *consent.Tx) (err error) {
			n, err = tx.ExpireInvitations(expiryBatch)
			return err
		})
	}
	return err
}
