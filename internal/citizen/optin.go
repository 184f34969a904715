package citizen

import (
	"context"
	"errors"
	"html"
	"maps"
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
		Lifetime: s.Settings.InvitationTTL, Link: rules.Config.SMPP.LinkOf(sender.ID),
		Body: invitationText(r.Terms.Language, s.TenantName(r.Tenant), r.Scope, link(s, ConfirmPath, id)),
	}
	return func(tx *consent.Tx) (consent.Invitation, bool, error) {
		if s.Ledger.Listed(tx.Hash(r.Number)) {
			return consent.Invitation{}, false, ErrListed
		}
		if err := checkNotice(tx, r); err != nil {
			return consent.Invitation{}, false, err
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

func checkNotice(tx *consent.Tx, r Request) error {
	if r.Terms.NoticeVersion == "" {
		return nil
	}
	n, err := tx.Notice(r.Tenant, r.Scope, r.Terms.NoticeVersion)
	for _, text := range n.Texts {
		// A template also escapes the plus sign.
		if len(html.EscapeString(text))+strings.Count(text, "+")*len("&#43;") > maxNotice {
			return ErrLongNotice
		}
	}
	return err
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
	// Agreed is set if this very call confirmed it.
	Agreed bool
}

// Offer opens a confirmation link and, if the subscriber agrees, confirms it.
// The language may be empty.
func (s *Service) Offer(ctx context.Context, token, language string, agree bool) (o Offer, err error) {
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
		o = Offer{Invitation: inv, Language: s.Language(language, inv.Terms.Language)}
		if err := o.findNotice(tx); err != nil || !agree || inv.State != consent.Pending {
			return err
		}
		o.Agreed = true
		return tx.Confirm(id, o.Notice)
	})
	if errors.Is(err, consent.ErrNoInvitation) {
		err = ErrLinkExpired // it is ours, and so old that it is forgotten
	}
	return o, err
}

func (o *Offer) findNotice(tx *consent.Tx) error {
	if o.Terms.NoticeVersion == "" {
		return nil
	}
	n, err := tx.Notice(o.Tenant, o.Scope, o.Terms.NoticeVersion)
	for _, language := range append([]string{o.Language, o.Terms.Language}, slices.Sorted(maps.Keys(n.Texts))...) {
		if text, ok := n.Texts[language]; ok {
			o.Notice, o.Text = &consent.NoticeRef{Version: n.Version, Language: language, Hash: n.Hashes[language]}, text
			break
		}
	}
	return err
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
