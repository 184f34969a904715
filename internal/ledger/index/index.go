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

	// tenants maps a consent.TenantID to a small number, from 1.
	tenants    sync.Map
	lastTenant atomic.Uint32
}

const (
	scopeBits  = 3
	statusBits = 8
	// globalStop is the tenant and scope under which a global STOP is kept.
	globalStop = 0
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
		shard.put(keyOf(&s.Hash, globalStop), value{})
	}
}

func (x *Index) intern(tenant consent.TenantID) uint32 {
	n, ok := x.tenants.Load(tenant)
	if !ok {
		n, _ = x.tenants.LoadOrStore(tenant, x.lastTenant.Add(1))
	}
	return n.(uint32)
}

// Lookup returns the current record or, if there is none, whether the number
// has sent a global STOP.
func (x *Index) Lookup(hash msisdn.Hash, tenant consent.TenantID, scope consent.Scope) (_ consent.Standing, stopped bool) {
	shard := &x.shards[hash[0]]
	if v, ok := shard.get(keyOf(&hash, x.owner(tenant)|uint32(scope))); ok {
		return unpack(v), false
	}
	_, stopped = shard.get(keyOf(&hash, globalStop))
	return consent.Standing{}, stopped
}

// Batch is how many lookups Warm takes at once.
const Batch = 32

// Warm reads the memory that some lookups will start at. A lookup waits for one
// cache miss after another; here the processor has a whole batch's in flight.
func (x *Index) Warm(hashes []msisdn.Hash, queries []consent.Query) {
	var keys [Batch]key
	var refs [Batch]uint64
	var tenant consent.TenantID
	var owner uint32
	for i, q := range queries {
		if q.Tenant != tenant {
			tenant, owner = q.Tenant, x.owner(q.Tenant)
		}
		keys[i] = keyOf(&hashes[i], owner|uint32(q.Scope))
	}
	for i := range hashes {
		shard := &x.shards[hashes[i][0]]
		refs[i] = shard.homeRef(keys[i])
		shard.homeRef(keyOf(&hashes[i], globalStop))
	}
	for i := range hashes {
		if refs[i] != 0 {
			c := x.shards[hashes[i][0]].cell(refs[i])
			c[0].Load()
			c[len(c)-1].Load()
		}
	}
}

// owner returns the tenant's part of a key. A tenant with no records gets that
// of global STOPs, which have no scope and so never match.
func (x *Index) owner(tenant consent.TenantID) uint32 {
	if n, ok := x.tenants.Load(tenant); ok {
		return n.(uint32) << scopeBits
	}
	return 0
}

// Len returns how many records and global STOPs there are.
func (x *Index) Len() (n int) {
	for i := range x.shards {
		n += int(x.shards[i].count.Load())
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
