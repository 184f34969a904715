package ledger

import "github.com/ghasi/consentd/internal/msisdn"

// Listed reports whether a subscriber is on the do-not-disturb list in force.
// Unlike Check, it needs no number and counts nothing.
func (l *Ledger) Listed(hash msisdn.Hash) bool {
	list := l.list.Load()
	return list != nil && list.Has(hash)
}
