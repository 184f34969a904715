package ledger

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/dndlist"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/secrets"
)

func TestAFailedRuleLeavesNothingAndHarmsNoOther(t *testing.T) {
	l := newRig(t).start()
	after := func(n msisdn.Number, then Rule) Rule {
		return func(tx *consent.Tx) error { return errors.Join(revoke(n)(tx), then(tx)) }
	}
	errs := l.DoAll(t.Context(), []Rule{
		revoke(numberA),
		after(numberA+1, func(*consent.Tx) error { return errors.New("changed its mind") }),
		after(numberA+2, func(*consent.Tx) error { panic("boom") }),
		after(numberA+3, func(tx *consent.Tx) error {
			return tx.Append(&consent.Entry{Payload: consent.Payload{Type: consent.DNDBypass}, Private: consent.Private{Bulk: make([]byte, maxRuleSize)}})
		}),
		after(numberA+4, func(tx *consent.Tx) error {
			_ = tx.Append(&consent.Entry{Payload: consent.Payload{Type: consent.RecordRevoked}})
			return nil
		}),
		revoke(numberA + 5),
	})
	for i, cause := range []string{"", "changed its mind", "boom", "fit in a block", "lacks a field", ""} {
		want := consent.BlockedOptOut
		if cause != "" {
			want = consent.AllowedDefaultTransactional
		}
		if l.expect(numberA+msisdn.Number(i), want); (errs[i] == nil) != (cause == "") || errs[i] != nil && !strings.Contains(errs[i].Error(), cause) {
			t.Errorf("rule %d: %v, want %q", i, errs[i], cause)
		}
	}
	if head, err := l.Verify(t.Context(), true); err != nil || head.Seq != 3 || head.Block != 2 {
		t.Errorf("%+v, %v", head, err)
	}
}

func TestReplicasThatWriteAtOnceMakeOneChain(t *testing.T) {
	r := newRig(t)
	replicas := []*replica{r.launch(t.TempDir()), r.launch(t.TempDir()), r.launch(t.TempDir())}
	const writers, each = 12, 25
	var wg sync.WaitGroup
	for w := range writers {
		wg.Go(func() {
			l := replicas[w%len(replicas)]
			for i := range each {
				n := numberA + msisdn.Number(w*each+i)
				if err := l.Do(t.Context(), revoke(n)); err != nil {
					t.Error(err)
				}
				l.expect(n, consent.BlockedOptOut)
			}
		})
	}
	wg.Wait()
	for _, l := range replicas {
		natstest.Eventually(t, "the replica has followed", func() bool { s, _ := l.Status(); return s.Head.Seq == 1+writers*each })
		if head, err := l.Verify(t.Context(), true); err != nil || l.Records() != writers*each {
			t.Errorf("%+v, %d records, %v", head, l.Records(), err)
		}
	}
}

func TestABacklogIsCutIntoBlocksAndReadBack(t *testing.T) {
	l := newRig(t).start()
	rules := make([]Rule, 20_000)
	for i := range rules {
		rules[i] = revoke(numberA + msisdn.Number(i%5000))
	}
	must(t, errors.Join(l.DoAll(t.Context(), rules)...))
	count := 0
	last, err := l.History().Read(2, []consent.Type{consent.RecordRevoked}, func(*consent.Entry) bool { count++; return true })
	if s := l.catchUp(); err != nil || count != 5000 || last != s.Head.Seq || s.Head.Block < 10 || s.Head.Block > 40 {
		t.Errorf("read %d revocations up to entry %d of %+v: %v", count, last, s.Head, err)
	}
	count = 0
	must(t, l.History().Back(last, func(e *consent.Entry) bool { count++; return e.Hash == l.Hash(numberA+4999) }))
	if count != 4 {
		t.Errorf("one subscriber has %d entries", count)
	}
}

func TestACheckDoesNotAllocate(t *testing.T) {
	keys, err := secrets.Generate()
	must(t, err)
	l, err := Open(Options{Dir: t.TempDir(), Keys: keys, Log: zerolog.Nop()})
	must(t, err)
	must(t, l.Close()) // a check needs no store, and Badger's goroutines allocate
	l.list.Store(dndlist.New(nil))
	q := consent.Query{Tenant: acme, Number: numberA, Scope: consent.Transactional}
	queries, verdicts := slices.Repeat([]consent.Query{q}, 50), make([]consent.Verdict, 50)
	if allocs := testing.AllocsPerRun(1000, func() { l.Check(q, time.Now()); l.CheckAll(queries, verdicts, time.Now()) }); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}
