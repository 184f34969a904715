package ledger

import (
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/index"
	"github.com/ghasi/consentd/internal/msisdn"
)

// Check says whether a message may go. It answers from memory, and never waits
// or allocates. One reading of time.Now serves for many checks.
func (l *Ledger) Check(q consent.Query, now time.Time) consent.Verdict {
	return l.check(q, l.opts.Keys.Hash(q.Number), now)
}

// CheckAll is Check for each query, and faster. It fills in as many verdicts.
func (l *Ledger) CheckAll(queries []consent.Query, verdicts []consent.Verdict, now time.Time) {
	var hashes [index.Batch]msisdn.Hash
	for len(queries) > 0 {
		n := min(len(queries), index.Batch)
		for i, q := range queries[:n] {
			hashes[i] = l.opts.Keys.Hash(q.Number)
		}
		if n > 1 {
			l.index.Load().Warm(hashes[:n], queries[:n])
		}
		for i, q := range queries[:n] {
			verdicts[i] = l.check(q, hashes[i], now)
		}
		queries, verdicts = queries[n:], verdicts[n:]
	}
}

func (l *Ledger) check(q consent.Query, hash msisdn.Hash, now time.Time) consent.Verdict {
	// Trust is read first: it is granted only after the state is in place.
	f := consent.Facts{InDoubt: int64(now.Sub(l.opened)) >= l.trustedUntil.Load(), Loading: !l.loaded.Load()}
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
