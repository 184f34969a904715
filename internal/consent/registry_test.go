package consent

import (
	"errors"
	"testing"
)

func TestASenderHasOneOwner(t *testing.T) {
	w := newWorld(t)
	register := func(tenant TenantID, sender string) ([]Type, error) {
		return w.do(func(tx *Tx) error {
			return tx.Register(Author{}, tenant, Registration{"Name", []Sender{{sender, []Scope{Marketing}}}})
		})
	}
	_, err := register(acme, "Acme")
	w.must(err)
	if types, err := register(acme, "Acme"); len(types) > 0 || err != nil {
		t.Errorf("the same again: %v, %v", types, err)
	}
	if _, err := register(bank, "+ACME"); !errors.As(err, new(*SenderTakenError)) {
		t.Errorf("a second owner: %v", err)
	}
	_, err = register(acme, "7777")
	w.must(err)
	_, err = register(bank, "ACME")
	w.must(err)
	_, err = w.do(func(tx *Tx) error { _, err := tx.Unregister(Author{}, acme); return err })
	w.must(err)
	_, err = register(bank, "7777")
	w.must(err)
	if all, err := w.begin().Registry(); err != nil || len(all) != 1 || all[0].ID != bank || w.begin().Global().RegistrySeq != uint64(len(w.log)) {
		t.Errorf("the registry is %+v, %v", all, err)
	}
}

func TestARedeliveredSuspensionDoesNotUndoItsLifting(t *testing.T) {
	w := newWorld(t)
	set := func(suspended bool, at Time, want error) {
		t.Helper()
		_, err := w.do(func(tx *Tx) error { return tx.SetSuspended(Author{}, acme, suspended, at) })
		w.must(err)
		w.revoke(acme, OTP)
		if _, err := w.choose((*Tx).Claim, Choice{Tenant: acme, Scope: Marketing}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	event := w.now
	set(true, event, ErrSuspended)
	set(false, w.now, nil)
	set(true, event, nil)
	set(true, w.now, ErrSuspended)
}
