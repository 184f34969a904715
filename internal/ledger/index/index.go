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

	// tenants maps a consent.TenantID to a small number, from 1.
	tenants    sync.Map
	lastTenant atomic.Uint32
}

const (
	scopeBits  = 3
	statusBits = 8
)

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
			shard.put(keyOf(&s.Hash, x.intern(slot.Tenant)<<scopeBits|uint32(slot.Scope)), pack(r.Standing))
		}
	}
	if s.GlobalStopAt != 0 {
		x.stops[s.Hash[0]].put(keyOf(&s.Hash, 0), value{})
	}
}

func (x *Index) intern(tenant consent.TenantID) uint32 {
	n, ok := x.tenants.Load(tenant)
	if !ok {
		n, _ = x.tenants.LoadOrStore(tenant, x.lastTenant.Add(1))
	}
	return n.(uint32)
}

// Batch is the most queries that Lookup takes.
const Batch = 32

// Lookup fills in, for each query and the hash of its number, the current record
// or, if there is none, whether the number has sent a global STOP.
//
// One lookup waits for one cache miss after another. So it first reads what the
// whole batch will need, in loops short enough to have many misses in flight.
func (x *Index) Lookup(queries []consent.Query, hashes []msisdn.Hash, facts []consent.Facts) {
	var keys [Batch]key
	var cells [Batch]*cell
	var owner uint32
	for i := range queries {
		if i == 0 || queries[i].Tenant != queries[i-1].Tenant {
			owner = x.owner(queries[i].Tenant)
		}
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

// owner returns the tenant's part of a key. One with no records gets a part that
// no record has.
func (x *Index) owner(tenant consent.TenantID) uint32 {
	if n, ok := x.tenants.Load(tenant); ok {
		return n.(uint32) << scopeBits
	}
	return 0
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
	return value{until<<statusBits | uint64(r.Status), binary.BigEndian.Uint64(r.ID[:]), binary.BigEndian.Uint64(r.ID[8:])}
}

func unpack(v value) consent.Standing {
	r := consent.Standing{Status: consent.Status(v[0]), ValidUntil: consent.Time(v[0]>>statusBits) * 1000}
	binary.BigEndian.PutUint64(r.ID[:], v[1])
	binary.BigEndian.PutUint64(r.ID[8:], v[2])
	return r
}
