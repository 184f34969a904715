package consent

import "slices"

// OperatorViewed records that an operator was shown a subscriber's history.
const OperatorViewed Type = "OPERATOR_INSPECTION_VIEW"

// Look records that an operator is to be shown a subscriber, and returns them as
// they were before it. It never makes the ledger learn a number.
func (tx *Tx) Look(by Author, who Person) (Subscriber, error) {
	s, err := tx.Subscriber(who.Hash)
	if err != nil {
		return Subscriber{}, err
	}
	before := *s
	before.Slots = slices.Clone(s.Slots)
	return before, tx.appendFor(who, Payload{Type: OperatorViewed, Actor: by.Actor, TraceID: by.TraceID})
}
