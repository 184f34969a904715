package consent

import (
	"slices"

	"github.com/ghasi/consentd/internal/msisdn"
)

// OperatorViewed records that an operator was shown a subscriber's history.
const OperatorViewed Type = "OPERATOR_INSPECTION_VIEW"

// Look records that an operator is to be shown a subscriber, and returns them as
// they were before it. It never makes the ledger learn a number.
func (tx *Tx) Look(by Author, number msisdn.Number) (Subscriber, error) {
	who := Person{tx.Hash(number), number.String()}
	s, err := tx.Subscriber(who.Hash)
	if err != nil {
		return Subscriber{}, err
	}
	before := *s
	before.Slots = slices.Clone(s.Slots)
	return before, tx.appendFor(who, Payload{Type: OperatorViewed, Actor: PublicID(tx.keys, by.Actor, number), TraceID: PublicID(tx.keys, by.TraceID, number)})
}
