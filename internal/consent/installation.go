package consent

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	// maxLinks is how many of one tenant's installations a number may have.
	maxLinks = 32
	// proofLifetime is how long a confirmed double opt-in shows who holds a number.
	proofLifetime = 24 * time.Hour
)

// Refusals about installations.
var (
	ErrInstallationID  = errors.New("an installation id is a UUIDv7")
	ErrUnproven        = errors.New("it is not a double opt-in of this tenant that this number confirmed in the last 24 hours")
	ErrLinkedElsewhere = errors.New("the installation is linked to another number; unlink it first")
	ErrTooManyLinks    = fmt.Errorf("a number may be linked to %d of a tenant's installations; unlink one first", maxLinks)
)

// InstallationID is what an app calls one of its installations. It identifies
// a device, and so is never stored.
type InstallationID uuid.UUID

// ParseInstallation reads a UUIDv7 with its dashes, in either letter case.
func ParseInstallation(text string) (InstallationID, error) {
	id, err := uuid.Parse(text)
	if err != nil || len(text) != len(id.String()) || id.Version() != 7 || id.Variant() != uuid.RFC4122 {
		return InstallationID{}, ErrInstallationID
	}
	return InstallationID(id), nil
}

// Device is an installation of one tenant's app.
type Device struct {
	Tenant TenantID
	ID     InstallationID
}

// hashDevice differs between tenants, so that the log does not show two of them on one device.
func (tx *Tx) hashDevice(d Device) string {
	return hex.EncodeToString(tx.keys.Derive("installation " + string(d.Tenant[:]) + string(d.ID[:]))[:16])
}

// Installing is the part of the entries about an installation, and of a record that comes from one.
type Installing struct {
	Installation string `json:"installationHash"`
	// Preference is set in INSTALLATION_CHOSE, and Proof in INSTALLATION_LINKED.
	Preference *Preference `json:"choice,omitempty"`
	Proof      OptInID     `json:"provenBy,omitzero"`
	// ChoiceSeq is the entry of the choice that a record comes from.
	ChoiceSeq uint64 `json:"choiceSeq,omitempty"`
}

// installation is the stored state of one.
type installation struct {
	// Owner is zero while there is no link.
	Owner Person `json:"owner,omitzero"`
	// Choices has the latest for each scope.
	Choices []heldChoice `json:"choices,omitempty"`
}

type heldChoice struct {
	Preference
	Scope Scope  `json:"scope"`
	Seq   uint64 `json:"seq"`
	// Owned is set once the choice belongs to a number. It never passes to another.
	Owned bool `json:"owned,omitempty"`
}

func (in installation) linked() bool { return in.Owner != Person{} }

func (in installation) find(scope Scope) int {
	return slices.IndexFunc(in.Choices, func(c heldChoice) bool { return c.Scope == scope })
}

// link is an installation in a subscriber's list.
type link struct {
	Tenant       TenantID `json:"tenantId"`
	Installation string   `json:"installationHash"`
}

func installationKey(hash string) []byte { return key(installationTag, []byte(hash)) }

func (tx *Tx) installation(hash string) (installation, error) {
	in, _, err := getJSON[installation](tx, installationKey(hash))
	return in, err
}

func (tx *Tx) links(hash msisdn.Hash) ([]link, error) {
	links, _, err := getJSON[[]link](tx, key(linksTag, hash[:]))
	return links, err
}

// Choose records a choice on an installation and, if that is linked, passes it
// to the number. One that is no later than the installation's last changes nothing.
func (tx *Tx) Choose(by Author, d Device, scope Scope, p Preference) error {
	if p.Source.CapturedAt > tx.Now {
		return ErrFutureEvidence
	}
	if p.State == StateGranted {
		err := tx.requireActive(d.Tenant)
		if err == nil {
			p.Major, err = tx.majorOf(Topic{d.Tenant, scope}, p.Notice, p.Source.CapturedAt)
		}
		if err != nil {
			return err
		}
	}
	hash := tx.hashDevice(d)
	in, err := tx.installation(hash)
	if i := in.find(scope); err != nil || i >= 0 && !p.beats(in.Choices[i].Preference) {
		return err
	}
	choice := heldChoice{Preference: p, Scope: scope, Seq: tx.next}
	err = tx.appendBy(by, Payload{Type: InstallationChose, Tenant: d.Tenant, Scope: scope, Installing: &Installing{Installation: hash, Preference: &p}}, Private{})
	if err != nil || !in.linked() {
		return err
	}
	return tx.share(by, AuthorSubscriber, in.Owner, link{d.Tenant, hash}, choice)
}

// Link joins an installation to the number that has confirmed a double opt-in,
// and passes its choices on. A suspended tenant may not, for that can add consent.
func (tx *Tx) Link(by Author, d Device, number msisdn.Number, proof OptInID) error {
	who, l := Person{tx.Hash(number), number.String()}, link{d.Tenant, tx.hashDevice(d)}
	in, err := tx.installation(l.Installation)
	if err != nil || in.Owner.Hash == who.Hash {
		return err
	}
	if in.linked() {
		return ErrLinkedElsewhere
	}
	if err := tx.mayLink(d.Tenant, who.Hash, proof); err != nil {
		return err
	}
	if err := tx.appendLink(by, InstallationLinked, who, l, proof); err != nil {
		return err
	}
	for _, choice := range in.Choices {
		if err == nil && !choice.Owned {
			err = tx.share(by, AuthorAnonymous, who, l, choice)
		}
	}
	return err
}

func (tx *Tx) mayLink(tenant TenantID, hash msisdn.Hash, proof OptInID) error {
	if err := tx.requireActive(tenant); err != nil {
		return err
	}
	inv, _, err := getJSON[Invitation](tx, key(invitationTag, proof[:]))
	if err != nil {
		return err
	}
	erasure, err := tx.Erasure(hash)
	if err != nil {
		return err
	}
	if inv.State != Confirmed || inv.Tenant != tenant || inv.Hash != hash || inv.ConfirmedAt <= max(erasure.LastCompletedAt, tx.Now.Add(-proofLifetime)) {
		return ErrUnproven
	}
	links, err := tx.links(hash)
	if len(slices.DeleteFunc(links, func(l link) bool { return l.Tenant != tenant })) >= maxLinks {
		return ErrTooManyLinks
	}
	return err
}

// Unlink ends the sharing. The number keeps its records.
func (tx *Tx) Unlink(by Author, d Device) error {
	l := link{d.Tenant, tx.hashDevice(d)}
	in, err := tx.installation(l.Installation)
	if err != nil || !in.linked() {
		return err
	}
	return tx.appendLink(by, InstallationUnlinked, in.Owner, l, OptInID{})
}

func (tx *Tx) appendLink(by Author, t Type, who Person, l link, proof OptInID) error {
	return tx.appendFor(who, Payload{Type: t, Actor: by.Actor, TraceID: by.TraceID, Tenant: l.Tenant, Installing: &Installing{Installation: l.Installation, Proof: proof}})
}

// InstallationStances returns where an installation stands: where its number
// does, if it is linked, and otherwise by its own choices.
func (tx *Tx) InstallationStances(d Device) (stances []Stance, linked bool, err error) {
	in, err := tx.installation(tx.hashDevice(d))
	if err != nil {
		return nil, false, err
	}
	s := &Subscriber{}
	for _, choice := range in.Choices {
		s.Slots = append(s.Slots, choice.slot(Topic{d.Tenant, choice.Scope}))
	}
	if in.linked() {
		if s, err = tx.Subscriber(in.Owner.Hash); err != nil {
			return nil, false, err
		}
	}
	stances, err = tx.Stances(s, d.Tenant)
	return stances, in.linked(), err
}

func (tx *Tx) applyInstallation(e *Entry, s *Subscriber) error {
	if chose := e.Type == InstallationChose; e.Installing == nil || chose && e.Preference == nil || !chose && s == nil {
		return errIncomplete
	}
	in, err := tx.installation(e.Installation)
	if err != nil {
		return err
	}
	switch e.Type {
	case InstallationChose:
		in.Choices = slices.DeleteFunc(in.Choices, func(c heldChoice) bool { return c.Scope == e.Scope })
		in.Choices = append(in.Choices, heldChoice{*e.Preference, e.Scope, e.Seq, in.linked()})
	case InstallationLinked:
		in.Owner = Person{e.Hash, e.Masked}
		for i := range in.Choices {
			in.Choices[i].Owned = true
		}
		err = tx.applyLink(e)
	default:
		in.Owner = Person{}
		err = tx.applyLink(e)
	}
	return errors.Join(err, putJSON(tx, installationKey(e.Installation), in, 0))
}

func (tx *Tx) applyLink(e *Entry) error {
	links, err := tx.links(e.Hash)
	this := link{e.Tenant, e.Installation}
	if links = slices.DeleteFunc(links, func(l link) bool { return l == this }); e.Type == InstallationLinked {
		links = append(links, this)
	}
	return errors.Join(err, putJSON(tx, key(linksTag, e.Hash[:]), links, 0))
}

// forgetInstallations drops a subscriber's links, and the choices of the
// installations at their other end. It is for Apply alone.
func (tx *Tx) forgetInstallations(hash msisdn.Hash) error {
	links, err := tx.links(hash)
	for _, l := range links {
		tx.put(installationKey(l.Installation), Write{})
	}
	tx.put(key(linksTag, hash[:]), Write{})
	return err
}
