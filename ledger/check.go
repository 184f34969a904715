package ledger

import (
	"time"

	"github.com/ghasi/consentd/internal/consent"
)

// Check says whether a message may go. It answers from memory, and never waits
// or allocates. One reading of time.Now serves for many checks.
func (l *Ledger) Check(q consent.Query, now time.Time) consent.Verdict {
	// Trust is read first: it is granted only after the state is in place.
	f := consent.Facts{InDoubt: int64(now.Sub(l.opened)) >= l.trustedUntil.Load(), Loading: !l.loaded.Load()}
	hash := l.opts.Keys.Hash(q.Number)
	if list := l.list.Load(); list != nil {
		f.OnDNDList = list.Has(hash)
	} else if l.opts.NeedDND && !q.Emergency {
		f.InDoubt = true
	}
	f.Record, f.GlobalStop = l.index.Load().Lookup(hash, q.Tenant, q.Scope)
	v := consent.Judge(q, f, consent.At(now))
	l.checks[v.Reason][q.Scope].Add(1)
	if f.OnDNDList && q.Emergency {
		select {
		case l.bypasses <- bypass{q, v.Reason}:
		default:
			l.overflow.Add(1)
		}
	}
	return v
}
