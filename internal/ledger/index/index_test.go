package index

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

// version makes a record in which every word depends on n.
func version(n uint64) consent.Standing {
	r := consent.Standing{Status: consent.OptIn, Major: consent.Major(n & consent.MaxMajor), ValidUntil: consent.Time(n * 1000)}
	binary.BigEndian.PutUint64(r.ID[:], n)
	binary.BigEndian.PutUint64(r.ID[8:], ^n)
	return r
}

func holder(hash msisdn.Hash, tenant consent.TenantID, scope consent.Scope, r consent.Standing) *consent.Subscriber {
	return &consent.Subscriber{Hash: hash, Slots: []consent.Slot{{Tenant: tenant, Scope: scope, Record: consent.Record{Standing: r}}}}
}

func lookup(x *Index, hash msisdn.Hash, tenant consent.TenantID, scope consent.Scope) (consent.Standing, bool) {
	var facts [1]consent.Facts
	x.Lookup([]consent.Query{{Tenant: tenant, Scope: scope}}, []msisdn.Hash{hash}, facts[:])
	return facts[0].Record, facts[0].GlobalStop
}

func TestBatchMixesTenants(t *testing.T) {
	x := new(Index)
	var queries []consent.Query
	var hashes []msisdn.Hash
	for n := range uint64(Batch) {
		q, hash := consent.Query{Tenant: consent.TenantID{byte(n / 2 % 3)}, Scope: consent.OTP}, msisdn.Number(n/4).Hash("")
		queries, hashes = append(queries, q), append(hashes, hash)
		if q.Tenant[0] != 1 {
			x.Put(holder(hash, q.Tenant, q.Scope, version(n)))
		}
	}
	facts := make([]consent.Facts, Batch)
	x.Lookup(queries, hashes, facts)
	for i, q := range queries {
		if want, _ := lookup(x, hashes[i], q.Tenant, q.Scope); facts[i].Record != want || want.ID.IsZero() != (q.Tenant[0] == 1) {
			t.Errorf("query %d: %+v, want %+v", i, facts[i].Record, want)
		}
	}
}

func TestKeepsMajorsAndTheLastYear(t *testing.T) {
	x, tenant := new(Index), consent.TenantID{1}
	last := consent.Standing{Status: consent.UnknownStatus, Major: consent.MaxMajor, ValidUntil: 253402300799999000}
	if got := unpack(pack(last)); got != last {
		t.Errorf("%+v, want %+v", got, last)
	}
	for _, scope := range consent.Scopes() {
		topic := consent.Topic{Tenant: tenant, Scope: scope}
		x.Raise([]consent.InForce{{Topic: topic, Major: 7}, {Topic: topic, Major: consent.MaxMajor - consent.Major(scope)}})
	}
	for _, scope := range consent.Scopes() {
		var facts [2]consent.Facts
		x.Lookup([]consent.Query{{Tenant: tenant, Scope: scope}, {Scope: scope}}, make([]msisdn.Hash, 2), facts[:])
		if facts[0].Major != consent.MaxMajor-consent.Major(scope) || facts[1].Major != 0 {
			t.Errorf("%s: %+v", scope, facts)
		}
	}
}

func TestAgreesWithAMap(t *testing.T) {
	type place struct {
		hash   msisdn.Hash
		tenant consent.TenantID
		scope  consent.Scope
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func() place {
		return place{msisdn.Number(random.IntN(20_000)).Hash(""), consent.TenantID{byte(random.IntN(3))}, consent.Scopes()[random.IntN(4)]}
	}
	x, records, stopped := new(Index), map[place]consent.Standing{}, map[msisdn.Hash]bool{}
	for n := range uint64(200_000) {
		p := pick()
		s := holder(p.hash, p.tenant, p.scope, version(n))
		if records[p] = version(n); n%50 == 0 {
			s.GlobalStopAt, stopped[p.hash] = 1, true
		}
		x.Put(s)
		p = pick()
		want, has := records[p]
		if got, stop := lookup(x, p.hash, p.tenant, p.scope); got != want || stop != (!has && stopped[p.hash]) {
			t.Fatalf("step %d: %+v %v, want %+v", n, got, stop, want)
		}
	}
	if x.Len() != len(records)+len(stopped) {
		t.Errorf("%d in the index, want %d", x.Len(), len(records)+len(stopped))
	}
	p := pick()
	if allocs := testing.AllocsPerRun(100, func() { lookup(x, p.hash, p.tenant, p.scope) }); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func TestReadersSeeWholeCurrentRecordsWhileItGrows(t *testing.T) {
	x, tenant := new(Index), consent.TenantID{1}
	hot := [2]msisdn.Hash{{0, 1}, {0, 2}}
	var written atomic.Uint64
	write := func(n uint64) {
		for _, hash := range hot {
			x.Put(holder(hash, tenant, consent.OTP, version(n)))
		}
		written.Store(n)
	}
	write(1)
	const last = 100_000
	var readers sync.WaitGroup
	for _, hash := range hot {
		readers.Go(func() {
			for floor := uint64(0); floor < last; {
				floor = written.Load()
				got, _ := lookup(x, hash, tenant, consent.OTP)
				if n := uint64(got.ValidUntil / 1000); n < floor || got != version(n) {
					t.Errorf("read %+v after version %d was written", got, floor)
					return
				}
			}
		})
	}
	for n := uint64(2); n <= last; n++ {
		other := msisdn.Number(n).Hash("")
		other[0] = 0
		x.Put(holder(other, tenant, consent.OTP, version(0)))
		write(n)
	}
	readers.Wait()
}

func BenchmarkLookup(b *testing.B) {
	for _, records := range []int{100_000, 1_000_000, 10_000_000, 38_000_000} {
		b.Run(fmt.Sprint(records), func(b *testing.B) {
			var before, after runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&before)
			x, s := new(Index), holder(msisdn.Hash{}, consent.TenantID{1}, consent.OTP, version(1))
			for n := range records {
				s.Hash = msisdn.Number(n).Hash("")
				x.Put(s)
			}
			runtime.GC()
			runtime.ReadMemStats(&after)
			for b.Loop() {
				lookup(x, msisdn.Number(rand.IntN(2*records)).Hash(""), consent.TenantID{1}, consent.OTP)
			}
			b.ReportMetric(float64(after.HeapAlloc-before.HeapAlloc)/float64(x.Len()), "bytes/record")
		})
	}
}
