// Package index holds what the veto needs of every current record, in memory.
//
// Records lie in pages that hold no pointer, so the garbage collector never
// scans them. A lookup takes no lock, never waits for the writer, and does not
// allocate.
package index

import (
	"encoding/binary"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

// Index maps a number, tenant and scope to a record. The zero Index is empty.
// Any goroutine may look up. Two may Put at once only for hashes whose first
// bytes differ.
type Index struct {
	// shards are chosen by the hash's first byte. They keep each growth short.
	shards [256]shard
	// stops has the global STOPs, which are few enough to stay in the cache.
	stops [256]shard

	// tenants maps a consent.TenantID to its *tenant.
	tenants sync.Map
	// stranger stands for every tenant that the index has not heard of.
	stranger tenant
}

// tenant is what the index knows of a tenant, by scope.
type tenant [consent.Emergency + 1]struct {
	// mask is random, and makes the keys of one number differ.
	mask  key
	major atomic.Uint32
}

// A value's first word is, from the top, 48 bits of validUntil in milliseconds,
// which reach past the year 9999, the major, and the status.
const (
	statusBits = 4
	majorBits  = 12
)

// keyOf keeps 88 bits of the hash. With the shard's 8, the chance that any two
// of a billion records collide is below one in 10^11.
func keyOf(hash *msisdn.Hash, mask key) key {
	return key{binary.BigEndian.Uint64(hash[1:]) ^ mask.word, binary.BigEndian.Uint32(hash[9:])>>(32-tagBits) ^ mask.tag}
}

// Put makes the index reflect a subscriber.
func (x *Index) Put(s *consent.Subscriber) {
	shard := &x.shards[s.Hash[0]]
	for i := range s.Slots {
		slot := &s.Slots[i]
		if r := slot.Record; r.Status != consent.NoRecord {
			shard.put(keyOf(&s.Hash, x.intern(slot.Tenant)[slot.Scope].mask), pack(r.Standing))
		}
	}
	if s.GlobalStopAt != 0 {
		x.stops[s.Hash[0]].put(keyOf(&s.Hash, key{}), value{})
	}
}

// Raise puts majors in force.
func (x *Index) Raise(majors []consent.InForce) {
	for _, m := range majors {
		x.intern(m.Tenant)[m.Scope].major.Store(uint32(m.Major))
	}
}

func (x *Index) tenant(id consent.TenantID) *tenant {
	if t, ok := x.tenants.Load(id); ok {
		return t.(*tenant)
	}
	return &x.stranger
}

func (x *Index) intern(id consent.TenantID) *tenant {
	if t := x.tenant(id); t != &x.stranger {
		return t
	}
	t := new(tenant)
	for scope := range t {
		t[scope].mask = key{rand.Uint64(), rand.Uint32N(1 << tagBits)}
	}
	first, _ := x.tenants.LoadOrStore(id, t)
	return first.(*tenant)
}

// Batch is the most queries that Lookup takes.
const Batch = 32

// Lookup fills in, for each query and the hash of its number, the major in force,
// and the current record or, if there is none, whether the number has sent a global STOP.
//
// One lookup waits for one cache miss after another. So it first reads what the
// whole batch will need, in loops short enough to have many misses in flight.
func (x *Index) Lookup(queries []consent.Query, hashes []msisdn.Hash, facts []consent.Facts) {
	var keys [Batch]key
	var cells [Batch]*cell
	var t *tenant
	for i := range queries {
		if i == 0 || queries[i].Tenant != queries[i-1].Tenant {
			t = x.tenant(queries[i].Tenant)
		}
		scope := &t[queries[i].Scope]
		keys[i], facts[i].Major = keyOf(&hashes[i], scope.mask), consent.Major(scope.major.Load())
	}
	for i := range queries {
		x.shards[hashes[i][0]].touchRef(keys[i].tag)
	}
	for i := range queries {
		cells[i] = x.shards[hashes[i][0]].likelyCell(keys[i].tag)
	}
	for _, c := range cells[:len(queries)] {
		if c != nil {
			c[0].Load()
		}
	}
	for i := range queries {
		f, first := &facts[i], hashes[i][0]
		if v, ok := x.shards[first].get(keys[i]); ok {
			f.Record, f.GlobalStop = unpack(v), false
		} else {
			f.Record = consent.Standing{}
			_, f.GlobalStop = x.stops[first].get(keyOf(&hashes[i], key{}))
		}
	}
}

// Len returns how many records and global STOPs there are.
func (x *Index) Len() (n int) {
	for i := range x.shards {
		n += int(x.shards[i].count.Load() + x.stops[i].count.Load())
	}
	return n
}

// pack rounds validUntil down to the millisecond, keeping a set one set.
func pack(r consent.Standing) value {
	var until uint64
	if r.ValidUntil != 0 {
		until = uint64(max(r.ValidUntil/1000, 1))
	}
	word := (until<<majorBits|uint64(r.Major))<<statusBits | uint64(min(r.Status, consent.UnknownStatus))
	return value{word, binary.BigEndian.Uint64(r.ID[:]), binary.BigEndian.Uint64(r.ID[8:])}
}

func unpack(v value) consent.Standing {
	r := consent.Standing{
		Status:     consent.Status(v[0] & (1<<statusBits - 1)),
		Major:      consent.Major(v[0] >> statusBits & consent.MaxMajor),
		ValidUntil: consent.Time(v[0]>>(statusBits+majorBits)) * 1000,
	}
	binary.BigEndian.PutUint64(r.ID[:], v[1])
	binary.BigEndian.PutUint64(r.ID[8:], v[2])
	return r
}
