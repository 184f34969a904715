// Package index holds what the veto needs of every current record, in memory.
//
// Records lie in pages that hold no pointer, so the garbage collector never
// scans them. A lookup takes no lock, never waits for the writer, and does not
// allocate.
package index

import (
	"encoding/binary"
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
	tenants    sync.Map
	lastTenant atomic.Uint32
}

// tenant is what the index knows of a tenant. Only a new notice changes it.
type tenant struct {
	// owner is its part of a key: a small number, from 1, above the scope's bits.
	owner uint32
	// majors has the major in force for each scope, 16 bits apiece.
	majors atomic.Uint64
}

// A value's first word is, from the top, 48 bits of validUntil in milliseconds,
// which reach past the year 9999, the major, and the status.
const (
	scopeBits  = 3
	statusBits = 4
	majorBits  = 12
)

func majorShift(scope consent.Scope) uint8 { return uint8(scope) * 16 % 64 }

// keyOf keeps 96 bits of the hash. With the shard's 8, the chance that any two
// of a billion numbers collide is below one in 10^13.
func keyOf(hash *msisdn.Hash, owner uint32) key {
	return key{binary.BigEndian.Uint64(hash[1:]), uint64(binary.BigEndian.Uint32(hash[9:]))<<32 | uint64(owner)}
}

// Put makes the index reflect a subscriber.
func (x *Index) Put(s *consent.Subscriber) {
	shard := &x.shards[s.Hash[0]]
	for i := range s.Slots {
		slot := &s.Slots[i]
		if r := slot.Record; r.Status != consent.NoRecord {
			shard.put(keyOf(&s.Hash, x.intern(slot.Tenant).owner|uint32(slot.Scope)), pack(r.Standing))
		}
	}
	if s.GlobalStopAt != 0 {
		x.stops[s.Hash[0]].put(keyOf(&s.Hash, 0), value{})
	}
}

// Raise puts majors in force. Only one goroutine may do so at a time.
func (x *Index) Raise(majors []consent.InForce) {
	for _, m := range majors {
		word, shift := &x.intern(m.Tenant).majors, majorShift(m.Scope)
		word.Store(word.Load()&^(consent.MaxMajor<<shift) | uint64(m.Major)<<shift)
	}
}

func (x *Index) intern(id consent.TenantID) *tenant {
	t, ok := x.tenants.Load(id)
	if !ok {
		t, _ = x.tenants.LoadOrStore(id, &tenant{owner: x.lastTenant.Add(1) << scopeBits})
	}
	return t.(*tenant)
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
	var owner uint32
	var majors uint64
	for i := range queries {
		if i == 0 || queries[i].Tenant != queries[i-1].Tenant {
			owner, majors = x.tenant(queries[i].Tenant)
		}
		facts[i].Major = consent.Major(majors >> majorShift(queries[i].Scope))
		keys[i] = keyOf(&hashes[i], owner|uint32(queries[i].Scope))
	}
	for i := range queries {
		x.shards[hashes[i][0]].touchRef(keys[i].tag())
	}
	for i := range queries {
		cells[i] = x.shards[hashes[i][0]].likelyCell(keys[i].tag())
	}
	for _, c := range cells[:len(queries)] {
		if c != nil {
			c[0].Load()
			c[len(c)-1].Load()
		}
	}
	for i := range queries {
		f, first := &facts[i], hashes[i][0]
		if v, ok := x.shards[first].get(keys[i]); ok {
			f.Record, f.GlobalStop = unpack(v), false
		} else {
			f.Record = consent.Standing{}
			_, f.GlobalStop = x.stops[first].get(keyOf(&hashes[i], 0))
		}
	}
}

// tenant returns a tenant's fields. An unknown one gets an owner that no record has.
func (x *Index) tenant(id consent.TenantID) (owner uint32, majors uint64) {
	if found, ok := x.tenants.Load(id); ok {
		t := found.(*tenant)
		return t.owner, t.majors.Load()
	}
	return 0, 0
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
