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
	var v [1]consent.Verdict
	l.CheckAll([]consent.Query{q}, v[:], now)
	return v[0]
}

// CheckAll is Check for each query, and faster. It fills in as many verdicts.
func (l *Ledger) CheckAll(queries []consent.Query, verdicts []consent.Verdict, now time.Time) {
	var hashes [index.Batch]msisdn.Hash
	var facts [index.Batch]consent.Facts
	var counts [consent.Reasons][consent.Emergency + 1]uint32
	// Trust is read first: it is granted only after the state is in place.
	stale, loading := int64(now.Sub(l.opened)) >= l.trustedUntil.Load(), !l.loaded.Load()
	list, at := l.list.Load(), consent.At(now)
	for len(queries) > 0 {
		n := min(len(queries), index.Batch)
		for i := range n {
			hashes[i] = l.opts.Keys.Hash(queries[i].Number)
		}
		l.index.Load().Lookup(queries[:n], hashes[:], facts[:])
		// The list is asked in a loop of its own, so that its cache misses overlap.
		for i := range n {
			f := &facts[i]
			f.OnDNDList, f.Loading = list != nil && list.Has(hashes[i]), loading
			f.InDoubt = stale || list == nil && l.opts.NeedDND && !queries[i].Emergency
		}
		for i := range n {
			q, f := &queries[i], &facts[i]
			verdicts[i] = consent.Judge(*q, *f, at)
			counts[verdicts[i].Reason][q.Scope]++
			if f.OnDNDList && q.Emergency {
				l.queueBypass(bypass{*q, verdicts[i].Reason})
			}
		}
		queries, verdicts = queries[n:], verdicts[n:]
	}
	for reason := range counts {
		for scope, n := range &counts[reason] {
			if n > 0 {
				l.checks[reason][scope].Add(uint64(n))
			}
		}
	}
}
