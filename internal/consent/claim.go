package consent

import "errors"

// MaxRef bounds a caller's reference to its evidence, in bytes. It holds a long URL.
const MaxRef = 512

// MaxWeight is the Weight that one rule may append: what the ledger allows it,
// less room for the entry that sums the others up. Imports are cut into chunks
// by weight, so changing either would misalign the reports of earlier ones.
const MaxWeight = 380 << 10

// Weight bounds the bytes that a Choice with this reference adds to a block,
// with the longest actor and trace id, and every character escaped.
func Weight(ref string) int { return 1300 + len(`\u0000`)*len(ref) }

// Weight is the Weight of a whole Choice, which may have more than a row of a list.
func (c Choice) Weight() int {
	const optionalFields = 100
	return Weight(c.Source.Ref) + optionalFields + len(c.Details)
}

// ErrUnconfirmed refuses a record that claims a double opt-in which the ledger does not have.
var ErrUnconfirmed = errors.New("source.ref is not a double opt-in that this subscriber confirmed for this tenant and scope")

// Claim is Grant for an opt-in that a caller reports: what the caller says of
// it is first checked against the ledger.
func (tx *Tx) Claim(c Choice) (Record, error) {
	if err := tx.requireActive(c.Tenant); err != nil {
		return Record{}, err
	}
	if c.Method == DoubleOptIn {
		if err := tx.vouch(&c); err != nil {
			return Record{}, err
		}
	}
	return tx.Grant(c)
}
