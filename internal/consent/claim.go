package consent

import "errors"

// ErrUnconfirmed refuses a record that claims a double opt-in which the ledger does not have.
var ErrUnconfirmed = errors.New("source.ref is not a double opt-in that this subscriber confirmed for this tenant and scope")

// Claim is Grant for an opt-in that a caller reports: what the caller says of
// it is first checked against the ledger.
func (tx *Tx) Claim(c Choice) (Record, error) {
	if err := tx.requireActive(c.Tenant); err != nil {
		return Record{}, err
	}
	// No entry confirms a double opt-in, so no reference can name one.
	if c.Method == DoubleOptIn {
		return Record{}, ErrUnconfirmed
	}
	if err := tx.checkNotice(c); err != nil {
		return Record{}, err
	}
	return tx.Grant(c)
}
