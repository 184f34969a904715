package consent

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/oklog/ulid/v2"

	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	// reinviteAfter is how long a pending invitation answers a request for another.
	reinviteAfter = time.Hour
	// A phone gets at most these many invitations in inviteWindow: from one
	// tenant, so that none can use up the others' share, and from all together.
	tenantInvitations, allInvitations = 5, 20
	// Anyone can ask by a form, so it gets fewer, and leaves some for tenants' own calls.
	// Of the first, only those count that were not confirmed.
	tenantPublicInvitations, allPublicInvitations = 3, 10
	inviteWindow                                  = 24 * time.Hour
	// lapsedMemory is how long a link that was never confirmed says "expired", and not "unknown".
	lapsedMemory = 30 * 24 * time.Hour

	// SourceDoubleOptIn is the source of the record that a confirmation makes.
	SourceDoubleOptIn = "DOUBLE_OPT_IN"
)

// Refusals of an invitation, and of its confirmation.
var (
	ErrOptedOut        = errors.New("the subscriber has opted out of this scope, so no invitation is sent")
	ErrInvitedTooOften = errors.New("this number has had as many invitations as it may get in 24 hours")
	ErrNoInvitation    = errors.New("there is no such invitation")
	ErrNotPending      = errors.New("the invitation is no longer pending")
)

// OptInID is an invitation's ULID, written with the prefix do_.
type OptInID [16]byte

// NewOptInID returns an id that no other invitation has.
func NewOptInID(now Time) OptInID { return OptInID(newRecordID(now)) }

func (id OptInID) String() string { return "do_" + ulid.ULID(id).String() }

// MarshalText writes the id with its prefix.
func (id OptInID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (id *OptInID) UnmarshalText(text []byte) error {
	if len(text) < len("do_") || string(text[:len("do_")]) != "do_" {
		return ErrNoInvitation
	}
	parsed, err := ulid.ParseStrict(string(text[len("do_"):]))
	*id = OptInID(parsed)
	return err
}

// Invite is the part of the entries about a double opt-in. Only the first has the Terms.
type Invite struct {
	OptInID OptInID `json:"optinId"`
	Terms   Terms   `json:"invitation,omitzero"`
	// Agreed is the text that the page showed when it was confirmed, if it showed one.
	Agreed *NoticeRef `json:"agreedNotice,omitempty"`
}

// Terms are how an invitation was sent, and what it asks the subscriber to agree to.
type Terms struct {
	Sender        string `json:"senderId"`
	Language      string `json:"language"`
	ValidUntil    Time   `json:"validUntil,omitzero"`
	NoticeVersion string `json:"noticeVersion,omitempty"`
	// NoticeLanguage is set if the subscriber has been shown that text already. The page then shows no other.
	NoticeLanguage string `json:"noticeLanguage,omitempty"`
	NoticeHash     Digest `json:"noticeHash,omitzero"`
}

// InvitationState is what has become of an invitation.
type InvitationState string

// The states. The last three are also the reason on DOUBLE_OPTIN_EXPIRED.
const (
	Pending   InvitationState = "PENDING"
	Confirmed InvitationState = "CONFIRMED"
	TimedOut  InvitationState = "EXPIRED"
	// Cancelled follows a STOP, a revocation or an erasure.
	Cancelled InvitationState = "CANCELLED"
	// Replaced follows a newer invitation.
	Replaced InvitationState = "REPLACED"
)

// Invitation is a double opt-in.
type Invitation struct {
	Invite
	Person
	Tenant      TenantID        `json:"tenantId"`
	Scope       Scope           `json:"scope"`
	State       InvitationState `json:"state"`
	InvitedAt   Time            `json:"invitedAt"`
	ExpiresAt   Time            `json:"expiresAt"`
	ConfirmedAt Time            `json:"confirmedAt,omitzero"`
}

// invited is an invitation in a subscriber's list of recent ones.
type invited struct {
	ID     OptInID  `json:"id"`
	Tenant TenantID `json:"tenantId"`
	Scope  Scope    `json:"scope"`
	At     Time     `json:"at"`
}

// Asking is a request to invite a subscriber, with every policy choice made.
type Asking struct {
	Invite
	By     Author
	Tenant TenantID
	Number msisdn.Number
	Scope  Scope
	// Lifetime is at most a day.
	Lifetime time.Duration
	// Body is the SMS, and Link its SMPP link.
	Body, Link string
	// Public is set if anyone may have asked.
	Public bool
}

// CheckTerms refuses an invitation for what is wrong with it whatever its number.
func (tx *Tx) CheckTerms(t Topic, terms Terms) error {
	if err := tx.requireActive(t.Tenant); err != nil || terms.NoticeVersion == "" {
		return err
	}
	n, err := tx.Notice(t.Tenant, t.Scope, terms.NoticeVersion)
	if err != nil {
		return err
	}
	ref, _ := n.In()
	if terms.NoticeLanguage != "" {
		ref.Language, ref.Hash = terms.NoticeLanguage, cmp.Or(terms.NoticeHash, n.Hashes[terms.NoticeLanguage])
	}
	_, err = tx.majorOf(t, &ref, tx.Now)
	return err
}

// Ask sends an invitation, or returns the one that went out within the hour and
// is still pending, unless a new major version has outdated its notice.
func (tx *Tx) Ask(a Asking) (Invitation, error) {
	if err := tx.CheckTerms(Topic{a.Tenant, a.Scope}, a.Terms); err != nil {
		return Invitation{}, err
	}
	s, err := tx.Subscriber(tx.Hash(a.Number))
	if err != nil {
		return Invitation{}, err
	}
	if s.OptedOut(a.Tenant, a.Scope) {
		return Invitation{}, ErrOptedOut
	}
	recent, err := tx.recentInvitations(s.Hash, tx.Now)
	if err != nil {
		return Invitation{}, err
	}
	var last Invitation
	var own, unconfirmed int
	for _, r := range recent {
		if r.Tenant != a.Tenant {
			continue
		}
		inv, err := tx.Invitation(r.ID)
		if err != nil {
			return Invitation{}, err
		}
		if own++; inv.State != Confirmed {
			unconfirmed++
		}
		if r.Scope == a.Scope {
			last = inv
		}
	}
	outdated, err := tx.NoticeOutdated(a.Tenant, a.Scope, last.Terms.NoticeVersion)
	switch {
	case err != nil:
		return Invitation{}, err
	case last.State == Pending && tx.Now < last.InvitedAt.Add(reinviteAfter) && !outdated:
		return last, nil
	case own >= tenantInvitations || len(recent) >= allInvitations,
		a.Public && (unconfirmed >= tenantPublicInvitations || len(recent) >= allPublicInvitations):
		return Invitation{}, ErrInvitedTooOften
	case last.State == Pending:
		if err := tx.lapse(last, Replaced); err != nil {
			return Invitation{}, err
		}
	}
	err = tx.AppendAbout(s, a.Number, &Entry{
		Payload: Payload{
			Type: OptInInitiated, Actor: PublicID(tx.keys, a.By.Actor, a.Number), TraceID: PublicID(tx.keys, a.By.TraceID, a.Number),
			Tenant: a.Tenant, Scope: a.Scope, Invite: &a.Invite,
			Reply: &Reply{MessageID: uuid.NewString(), ExpiresAt: tx.Now.Add(a.Lifetime), Link: a.Link},
		},
		Private: Private{Number: a.Number, Body: a.Body},
	})
	if err != nil {
		return Invitation{}, err
	}
	return tx.Invitation(a.OptInID)
}

func (tx *Tx) recentInvitations(hash msisdn.Hash, now Time) ([]invited, error) {
	recent, _, err := getJSON[[]invited](tx, key(invitedTag, hash[:]))
	return slices.DeleteFunc(recent, func(r invited) bool { return r.At.Add(inviteWindow) <= now }), err
}

// Invitation returns a double opt-in as it stands now, which may be ahead of
// the log: a STOP cancels it at once, and costs nothing more for that.
func (tx *Tx) Invitation(id OptInID) (Invitation, error) {
	inv, found, err := getJSON[Invitation](tx, key(invitationTag, id[:]))
	if err == nil && !found {
		err = ErrNoInvitation
	}
	if err != nil || inv.State != Pending {
		return inv, err
	}
	s, err := tx.Subscriber(inv.Hash)
	if err != nil {
		return inv, err
	}
	erasure, err := tx.Erasure(inv.Hash)
	latest := max(s.GlobalStopAt, s.Slot(inv.Tenant, inv.Scope).RevokedAt, erasure.LastCompletedAt)
	// A STOP to any of the tenant's senders counts, whatever its scopes, and no START undoes that.
	for _, slot := range s.Slots {
		if slot.Tenant == inv.Tenant {
			latest = max(latest, slot.StoppedAt)
		}
	}
	switch {
	case latest >= inv.InvitedAt || s.OptedOut(inv.Tenant, inv.Scope):
		inv.State = Cancelled
	case inv.ExpiresAt <= tx.Now:
		inv.State = TimedOut
	}
	return inv, err
}

// Confirm records the consent that a pending invitation asks for. The notice is
// the text that the subscriber was shown, if the invitation has one.
func (tx *Tx) Confirm(id OptInID, notice *NoticeRef) error {
	inv, err := tx.Invitation(id)
	if err != nil {
		return err
	}
	if inv.State != Pending {
		return ErrNotPending
	}
	if err := tx.requireActive(inv.Tenant); err != nil {
		return err
	}
	if _, err := tx.majorOf(Topic{inv.Tenant, inv.Scope}, notice, tx.Now); err != nil {
		return err
	}
	confirmed := inv.payload(OptInConfirmed, BySubscriber)
	confirmed.Agreed = notice
	if err := tx.appendFor(inv.Person, confirmed); err != nil {
		return err
	}
	// Even over an equal opt-in this makes a record, because its evidence is better.
	return tx.replace(inv.Person, RecordCreated, BySubscriber, inv.Tenant, inv.Scope, Change{
		Status: OptIn, ValidUntil: inv.Terms.ValidUntil, Method: DoubleOptIn, Notice: notice,
		Source: Source{Type: SourceDoubleOptIn, Ref: id.String()},
	})
}

func (inv Invitation) payload(t Type, actor string) Payload {
	return Payload{Type: t, Actor: actor, Tenant: inv.Tenant, Scope: inv.Scope, Invite: &Invite{OptInID: inv.OptInID}}
}

func (tx *Tx) lapse(inv Invitation, why InvitationState) error {
	p := inv.payload(OptInExpired, BySystem)
	p.Reason = string(why)
	return tx.appendFor(inv.Person, p)
}

// vouch checks a choice that claims a double opt-in. Its evidence is no newer
// than the confirmation, whatever the caller says, so it cannot lift a later STOP.
func (tx *Tx) vouch(c *Choice) error {
	var id OptInID
	if id.UnmarshalText([]byte(c.Source.Ref)) != nil {
		return ErrUnconfirmed
	}
	inv, found, err := getJSON[Invitation](tx, key(invitationTag, id[:]))
	if err != nil {
		return err
	}
	if !found || inv.State != Confirmed || inv.Tenant != c.Tenant || inv.Scope != c.Scope || inv.Hash != tx.Hash(c.Number) {
		return ErrUnconfirmed
	}
	erasure, err := tx.Erasure(inv.Hash)
	switch {
	case err != nil:
		return err
	case erasure.LastCompletedAt >= inv.ConfirmedAt:
		return ErrUnconfirmed
	case c.Source.CapturedAt > tx.Now:
		return ErrFutureEvidence
	}
	// The subscriber agreed to the words and the end that the page showed.
	if c.Notice != nil && (inv.Agreed == nil || *c.Notice != *inv.Agreed) {
		return fmt.Errorf("%w, with this notice on its page", ErrUnconfirmed)
	}
	if end := inv.Terms.ValidUntil; end != 0 {
		if c.ValidUntil = cmp.Or(c.ValidUntil, end); c.ValidUntil > end {
			return fmt.Errorf("%w beyond %s", ErrUnconfirmed, end)
		}
	}
	c.Source.CapturedAt, c.Notice = inv.ConfirmedAt, inv.Agreed
	return nil
}

// ExpireInvitations closes up to limit invitations whose time has passed, and
// returns how many it looked at. A link stops working without waiting for this.
func (tx *Tx) ExpireInvitations(limit int) (int, error) {
	var due []OptInID
	err := tx.store.Scan([]byte{lapseTag}, nil, func(k, _ []byte) bool {
		if Time(binary.BigEndian.Uint64(k[1:])) > tx.Now {
			return false
		}
		due = append(due, OptInID(k[9:]))
		return len(due) < limit
	})
	if err != nil {
		return 0, err
	}
	for _, id := range due {
		inv, err := tx.Invitation(id)
		if err != nil {
			return 0, err
		}
		// It may have been closed earlier in this Tx, which the scan does not see.
		open, err := tx.get(inv.lapseKey())
		if open != nil {
			err = tx.lapse(inv, inv.State)
		}
		if err != nil {
			return 0, err
		}
	}
	return len(due), nil
}

func (inv Invitation) lapseKey() []byte {
	return append(seqKey(lapseTag, uint64(inv.ExpiresAt)), inv.OptInID[:]...)
}

func (tx *Tx) applyInvitation(e *Entry, s *Subscriber) error {
	if s == nil || e.Invite == nil {
		return errIncomplete
	}
	k := key(invitationTag, e.OptInID[:])
	if e.Type == OptInInitiated {
		return tx.applyInitiation(e, k)
	}
	inv, found, err := getJSON[Invitation](tx, k)
	if err != nil || !found {
		return errors.Join(err, ErrNoInvitation)
	}
	tx.put(inv.lapseKey(), Write{})
	if e.Type == OptInConfirmed {
		inv.State, inv.ConfirmedAt, inv.Agreed = Confirmed, e.At, e.Agreed
		return putJSON(tx, k, inv, 0)
	}
	inv.State = InvitationState(e.Reason)
	return putJSON(tx, k, inv, e.At.Add(lapsedMemory))
}

func (tx *Tx) applyInitiation(e *Entry, k []byte) error {
	if e.Reply == nil {
		return errIncomplete
	}
	inv := Invitation{
		Invite: *e.Invite, Person: Person{e.Hash, e.Masked}, Tenant: e.Tenant, Scope: e.Scope,
		State: Pending, InvitedAt: e.At, ExpiresAt: e.ExpiresAt,
	}
	tx.put(inv.lapseKey(), Write{Value: []byte{}})
	recent, err := tx.recentInvitations(e.Hash, e.At)
	recent = append(recent, invited{e.OptInID, e.Tenant, e.Scope, e.At})
	return errors.Join(err, putJSON(tx, k, inv, 0), putJSON(tx, key(invitedTag, e.Hash[:]), recent, e.At.Add(inviteWindow)))
}

// Notice returns one version of a tenant's notice.
func (tx *Tx) Notice(tenant TenantID, scope Scope, version string) (Notice, error) {
	n, found, err := getJSON[Notice](tx, noticeKey(tenant, scope, version))
	if err == nil && !found {
		err = ErrNoticeVersion
	}
	return n, err
}
