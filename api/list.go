package api

import (
	"cmp"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/wire"
)

// filter chooses records. A zero field matches all.
type filter struct {
	tenant consent.TenantID
	scope  consent.Scope
	status consent.Status
}

func readFilter(x *exchange, f *fields, tenant consent.TenantID) filter {
	return filter{tenant, f.scopeOrAll(x.query.Get("scope")), f.status(x.query.Get("status"))}
}

func (f filter) matches(tenant consent.TenantID, scope consent.Scope, status consent.Status) bool {
	return status != consent.NoRecord && filter{cmp.Or(f.tenant, tenant), cmp.Or(f.scope, scope), cmp.Or(f.status, status)} == filter{tenant, scope, status}
}

// recordOf returns the record that an entry made.
func (s *Server) recordOf(e *consent.Entry, number msisdn.Number) (r wire.Record, err error) {
	r = wire.Record{
		RecordID: e.NewID, TenantID: e.Tenant, Scope: e.Scope, Status: e.Status, Source: e.Source, Method: e.Method,
		ValidUntil: e.ValidUntil, CreatedAt: e.NewID.CreatedAt(), PreviousID: e.PreviousID, Notice: e.Notice, Actor: e.Actor,
		Author: e.RecordAuthor(), Declined: e.Declined, Details: e.Details(),
	}
	if number != 0 {
		r.MSISDN = number.E164()
	}
	if r.Source.Type == consent.SourceBulkImport {
		r.ImportedRef = e.Private.Ref
	} else {
		r.Source.Ref = cmp.Or(r.Source.Ref, e.Private.Ref)
	}
	if e.Installing != nil {
		r.Installation = e.Installation
	}
	if e.DetailsSeq != e.Seq {
		r.Details, err = s.detailsAt(e.DetailsSeq)
	}
	return r, err
}

// A current record is the entry that made it, and its subscriber's number.
type current struct {
	seq    uint64
	number msisdn.Number
}

func (s *Server) currentRecord(c current) (wire.Record, error) {
	e, err := s.Ledger.History().Entry(c.seq)
	if err != nil {
		return wire.Record{}, err
	}
	return s.recordOf(e, c.number)
}

// eachCurrent visits a tenant's current records from a position on. It asks
// goOn before each subscriber, whether or not any of their records match.
func (s *Server) eachCurrent(f filter, from position, goOn func(position) bool, visit func(current, position) bool) error {
	return s.Ledger.View(func(tx *consent.Tx) error {
		return tx.EachOfTenant(f.tenant, from.Hash, func(sub *consent.Subscriber) bool {
			if sub.Hash != from.Hash && !goOn(position{Hash: sub.Hash}) {
				return false
			}
			for _, scope := range consent.Scopes() {
				record := sub.Slot(f.tenant, scope).Record
				wanted := (sub.Hash != from.Hash || scope >= from.Scope) && f.matches(f.tenant, scope, record.Status)
				c := current{record.Seq, sub.Number}
				if record.Erased() {
					c.number = 0 // it may have come back since, through another tenant
				}
				if wanted && !visit(c, position{Hash: sub.Hash, Scope: scope}) {
					return false
				}
			}
			return true
		})
	})
}

func (s *Server) getRecords(x *exchange) error {
	tenant, err := x.tenant(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	f := fields{location: inQuery}
	wanted, p := readFilter(x, &f, tenant), newPager[wire.Record](s, x, &f)
	if err := f.err(); err != nil {
		return err
	}
	var unread error
	err = s.eachCurrent(wanted, p.from, p.inTime, func(c current, at position) bool {
		var r wire.Record
		r, unread = s.currentRecord(c)
		return unread == nil && p.add(r, at)
	})
	return reply(x, p.page, cmp.Or(err, unread))
}

func (s *Server) subscriber(number msisdn.Number) (sub *consent.Subscriber, err error) {
	err = s.Ledger.View(func(tx *consent.Tx) error {
		sub, err = tx.Subscriber(tx.Hash(number))
		return err
	})
	return sub, err
}

// getHistory gives the same empty page for a number that is unknown and for one that only other tenants know.
func (s *Server) getHistory(x *exchange) error {
	tenant, err := x.tenantOrAll(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	f := fields{location: inPath}
	number := f.number(s.Plan, x.r.PathValue("msisdn"))
	f.location = inQuery
	wanted, p := readFilter(x, &f, tenant), newPager[wire.Record](s, x, &f)
	if err := f.err(); err != nil {
		return err
	}
	sub, err := s.lookAt(x, number)
	if err != nil {
		return err
	}
	// The walk begins at the tenant's own newest record, so that its length says nothing of the others.
	var newest uint64
	for _, slot := range sub.Slots {
		if tenant.IsZero() || slot.Tenant == tenant {
			newest = max(newest, slot.Record.Seq)
		}
	}
	p.from.Seq = cmp.Or(p.from.Seq, newest)
	var unread error
	err = s.Ledger.History().Back(p.from.Seq, func(e *consent.Entry) bool {
		at := position{Seq: e.Seq}
		if e.Change == nil || e.NewID.IsZero() || !wanted.matches(e.Tenant, e.Scope, e.Status) {
			return p.inTime(at)
		}
		var r wire.Record
		r, unread = s.recordOf(e, sub.Number)
		return unread == nil && p.add(r, at)
	})
	return reply(x, p.page, cmp.Or(err, unread))
}
