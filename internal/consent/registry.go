package consent

import (
	"errors"
	"fmt"
	"slices"
)

// ErrSuspended refuses what a suspended tenant may not do: anything that adds consent.
var ErrSuspended = errors.New("the tenant is suspended: it may revoke consent, but not record it")

// Suspension says whether a tenant is suspended, and since when that is so.
type Suspension struct {
	InForce bool `json:"inForce"`
	Since   Time `json:"since,omitzero"`
}

func suspensionKey(tenant TenantID) []byte { return key(suspensionTag, tenant[:]) }

// Suspension returns a tenant's standing.
func (tx *Tx) Suspension(tenant TenantID) (Suspension, error) {
	s, _, err := getJSON[Suspension](tx, suspensionKey(tenant))
	return s, err
}

// SetSuspended suspends or reinstates a tenant. An order that is dated before
// the last change is ignored, so that a redelivered event cannot undo a reinstatement.
func (tx *Tx) SetSuspended(by Author, tenant TenantID, suspended bool, orderedAt Time) error {
	s, err := tx.Suspension(tenant)
	if err != nil || s.InForce == suspended || orderedAt != 0 && orderedAt < s.Since {
		return err
	}
	p := Payload{Type: TenantReinstated, Tenant: tenant}
	if suspended {
		p.Type = TenantSuspended
	}
	return tx.appendBy(by, p, Private{})
}

func (tx *Tx) requireActive(tenant TenantID) error {
	s, err := tx.Suspension(tenant)
	if err == nil && s.InForce {
		return ErrSuspended
	}
	return err
}

// Registration is the part of TENANT_REGISTERED: all that the registry then says of the tenant.
type Registration struct {
	TenantName string   `json:"tenantName"`
	Senders    []Sender `json:"senders"`
}

// Sender is a short code or name, with the scopes that a STOP to it revokes.
type Sender struct {
	ID     string  `json:"id"`
	Scopes []Scope `json:"scopes"`
}

// Registered is a tenant in the registry.
type Registered struct {
	ID TenantID `json:"id"`
	Registration
}

// SenderTakenError refuses a sender that another tenant owns.
type SenderTakenError struct {
	Sender string
	Owner  TenantID
}

func (e *SenderTakenError) Error() string {
	return fmt.Sprintf("the sender %s belongs to the tenant %s", e.Sender, e.Owner)
}

func ownerKey(sender string) []byte { return key(ownerTag, []byte(SenderKey(sender))) }

// Registered looks a tenant up in the registry.
func (tx *Tx) Registered(tenant TenantID) (Registered, bool, error) {
	return getJSON[Registered](tx, key(registryTag, tenant[:]))
}

// Registry returns the committed registry. It changes only with Global.RegistrySeq.
func (tx *Tx) Registry() ([]Registered, error) { return scanJSON[Registered](tx, []byte{registryTag}) }

// Register adds a tenant, or replaces its name and senders.
func (tx *Tx) Register(by Author, tenant TenantID, r Registration) error {
	for _, sender := range r.Senders {
		owner, err := tx.get(ownerKey(sender.ID))
		if err != nil {
			return err
		}
		if owner != nil && TenantID(owner) != tenant {
			return &SenderTakenError{sender.ID, TenantID(owner)}
		}
	}
	old, found, err := tx.Registered(tenant)
	same := func(a, b Sender) bool { return a.ID == b.ID && slices.Equal(a.Scopes, b.Scopes) }
	if err != nil || found && old.TenantName == r.TenantName && slices.EqualFunc(old.Senders, r.Senders, same) {
		return err
	}
	return tx.appendBy(by, Payload{Type: TenantRegistered, Tenant: tenant, Registration: &r}, Private{})
}

// Unregister frees a tenant's senders, and reports whether it was in the
// registry. Its records, its opt-outs and any suspension stay.
func (tx *Tx) Unregister(by Author, tenant TenantID) (bool, error) {
	if _, found, err := tx.Registered(tenant); !found || err != nil {
		return false, err
	}
	return true, tx.appendBy(by, Payload{Type: TenantRemoved, Tenant: tenant}, Private{})
}

func (tx *Tx) applyRegistration(e *Entry) error {
	old, _, err := tx.Registered(e.Tenant)
	if err != nil {
		return err
	}
	for _, sender := range old.Senders {
		tx.put(ownerKey(sender.ID), Write{})
	}
	tx.editGlobal().RegistrySeq = e.Seq
	k := key(registryTag, e.Tenant[:])
	if e.Type == TenantRemoved {
		tx.put(k, Write{})
		return nil
	}
	if e.Registration == nil {
		return errIncomplete
	}
	for _, sender := range e.Senders {
		tx.put(ownerKey(sender.ID), Write{Value: slices.Clone(e.Tenant[:])})
	}
	return putJSON(tx, k, Registered{e.Tenant, *e.Registration}, 0)
}
