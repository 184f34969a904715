package ledger

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/natstest"
)

func (l *replica) hashes(first msisdn.Number, count int) []msisdn.Hash {
	sorted := make([]msisdn.Hash, count)
	for i := range sorted {
		sorted[i] = l.Hash(first + msisdn.Number(i))
	}
	slices.SortFunc(sorted, func(a, b msisdn.Hash) int { return bytes.Compare(a[:], b[:]) })
	return sorted
}

func TestListSwitchesAtOneEntryEverywhere(t *testing.T) {
	r := newRig(t)
	needList := func(o *Options) { o.NeedDND = true }
	l, follower := r.start(needList), r.start(needList)
	l.expect(numberA, consent.ConsentUnknown)
	const size = 2*dndPart + 5
	must(t, l.ReplaceDND(t.Context(), consent.DNDRun{ID: "1"}, l.hashes(numberA, size)))
	next := l.hashes(numberA+1, size)
	must(t, l.ReplaceDND(t.Context(), consent.DNDRun{ID: "2"}, next))
	if d := l.DND(); d.Added != 1 || d.Removed != 1 || d.Total != size {
		t.Errorf("%+v", d)
	}
	before := l.catchUp().Head.Seq
	must(t, l.ReplaceDND(t.Context(), consent.DNDRun{ID: "3"}, next))
	if cost := l.catchUp().Head.Seq - before; cost != 1 {
		t.Errorf("an unchanged list cost %d entries", cost)
	}

	// A run that stages a part and dies changes nothing, and cannot finish later.
	dead := consent.DNDFacts{DNDRun: consent.DNDRun{ID: "dead"}, Base: l.DND().List}
	hash := l.Hash(numberA)
	must(t, l.Do(t.Context(), func(tx *consent.Tx) error { return tx.ContinueDND(consent.DNDStaged, dead, append(hash[:], '+')) }))
	must(t, follower.ReplaceDND(t.Context(), consent.DNDRun{ID: "4"}, next))
	dead.Parts = 1
	if err := l.Do(t.Context(), func(tx *consent.Tx) error { return tx.ContinueDND(consent.DNDApplied, dead, nil) }); !errors.Is(err, consent.ErrDNDOvertaken) {
		t.Errorf("the dead run: %v", err)
	}

	must(t, l.stop())
	for _, l := range []*replica{follower, r.launch(l.opts.Dir, needList), r.start(needList)} {
		l.awaitReady()
		l.expect(numberA, consent.AllowedDefaultTransactional)
		l.expect(numberA+size, consent.BlockedNationalDND)
	}
}

func TestEveryBypassIsAuditedOrCounted(t *testing.T) {
	r := newRig(t)
	l := r.start()
	must(t, l.ReplaceDND(t.Context(), consent.DNDRun{ID: "1"}, l.hashes(numberA, 1)))
	r.nats.Stop()
	const checks = bypassQueue + 2*bypassBatch
	for range checks {
		l.Check(consent.Query{Tenant: acme, Number: numberA, Scope: consent.Emergency, Emergency: true}, time.Now())
	}
	r.nats.Start()
	var audited, counted, read uint64
	natstest.Eventually(t, "all are in the log", func() bool {
		var err error
		read, err = l.History().Read(read+1, []consent.Type{consent.DNDBypass, consent.DNDBypassOverflow}, func(e *consent.Entry) bool {
			if counted += e.Count; e.Type == consent.DNDBypass {
				audited++
			}
			return true
		})
		must(t, err)
		return audited+counted >= checks
	})
	if audited+counted != checks || counted == 0 {
		t.Errorf("%d audited and %d counted, of %d", audited, counted, checks)
	}
}
