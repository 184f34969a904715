package api

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/safecsv"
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
func recordOf(e *consent.Entry, number msisdn.Number) wire.Record {
	r := wire.Record{
		RecordID: e.NewID, TenantID: e.Tenant, Scope: e.Scope, Status: e.Status, Source: e.Source, Method: e.Method,
		ValidUntil: e.ValidUntil, CreatedAt: e.NewID.CreatedAt(), PreviousID: e.PreviousID, Notice: e.Notice, Actor: e.Actor,
	}
	if number != 0 {
		r.MSISDN = number.E164()
	}
	if r.Source.Type == consent.SourceBulkImport {
		r.ImportedRef = e.Private.Ref
	} else {
		r.Source.Ref = cmp.Or(r.Source.Ref, e.Private.Ref)
	}
	return r
}

// eachRecord visits a tenant's current records from a position on. It asks
// goOn before each subscriber, whether or not any of their records match.
func (s *Server) eachRecord(f filter, from position, goOn func(position) bool, visit func(wire.Record, position) bool) error {
	var bad error
	err := s.Ledger.View(func(tx *consent.Tx) error {
		return tx.EachOfTenant(f.tenant, from.Hash, func(sub *consent.Subscriber) bool {
			if sub.Hash != from.Hash && !goOn(position{Hash: sub.Hash}) {
				return false
			}
			for _, scope := range consent.Scopes() {
				record := sub.Slot(f.tenant, scope).Record
				if sub.Hash == from.Hash && scope < from.Scope || !f.matches(f.tenant, scope, record.Status) {
					continue
				}
				var e *consent.Entry
				if e, bad = s.Ledger.History().Entry(record.Seq); bad != nil || !visit(recordOf(e, sub.Number), position{Hash: sub.Hash, Scope: scope}) {
					return false
				}
			}
			return true
		})
	})
	return cmp.Or(err, bad)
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
	err = s.eachRecord(wanted, p.from, p.inTime, p.add)
	return reply(x, p.page, err)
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
	sub, err := s.subscriber(number)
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
	err = s.Ledger.History().Back(p.from.Seq, func(e *consent.Entry) bool {
		at := position{Seq: e.Seq}
		if e.Change == nil || e.NewID.IsZero() || !wanted.matches(e.Tenant, e.Scope, e.Status) {
			return p.inTime(at)
		}
		return p.add(recordOf(e, sub.Number), at)
	})
	return reply(x, p.page, err)
}

// getExport sends the records as they stand at one moment, once the audit log says who asked.
func (s *Server) getExport(x *exchange) error {
	tenant, err := x.tenant(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	f := fields{location: inQuery}
	wanted, format := readFilter(x, &f, tenant), cmp.Or(x.query.Get("format"), "csv")
	if format != "csv" && format != "jsonl" {
		f.fail("format", "it is not csv or jsonl")
	}
	if err := f.err(); err != nil {
		return err
	}
	end, err := s.beginTransfer(x)
	if err != nil {
		return err
	}
	defer end()
	x.doneReading()
	if err := s.commit(x.ctx, func(tx *consent.Tx) error { return tx.NoteExport(x.Author, tenant, wanted.scope) }); err != nil {
		return err
	}

	contentType, encoder := "text/csv; charset=utf-8", csvEncoder
	if format == "jsonl" {
		contentType, encoder = wire.JSONLines, linesEncoder
	}
	x.w.Header().Set("Content-Disposition", fmt.Sprintf(`attachment; filename="consent-%s.%s"`, tenant, format))
	body := download{x, contentType}
	if _, err := body.Write(nil); err != nil {
		return err
	}
	out := bufio.NewWriterSize(body, 64<<10)
	encode, flush := encoder(out)
	var unsent error
	err = s.eachRecord(wanted, position{}, func(position) bool { return x.ctx.Err() == nil }, func(r wire.Record, _ position) bool {
		unsent = encode(r)
		return unsent == nil
	})
	return cmp.Or(err, unsent, x.ctx.Err(), flush(), out.Flush())
}

func linesEncoder(w io.Writer) (encode func(wire.Record) error, flush func() error) {
	lines := json.NewEncoder(w)
	return func(r wire.Record) error { return lines.Encode(r) }, func() error { return nil }
}

// csvEncoder names its columns as an import expects them.
func csvEncoder(w io.Writer) (encode func(wire.Record) error, flush func() error) {
	out := safecsv.NewWriter(w)
	// An error in writing the header comes back with every later call.
	_ = out.Write("msisdn", "scope", "status", "source_type", "source_ref", "captured_at", "valid_until",
		"verification_method", "record_id", "created_at", "notice_version", "notice_language", "notice_hash")
	text := func(t consent.Time) string {
		if t == 0 {
			return ""
		}
		return t.String()
	}
	return func(r wire.Record) error {
		var version, language, hash string
		if n := r.Notice; n != nil {
			version, language, hash = n.Version, n.Language, n.Hash.String()
		}
		return out.Write(r.MSISDN, r.Scope.String(), r.Status.String(), r.Source.Type, cmp.Or(r.ImportedRef, r.Source.Ref),
			text(r.Source.CapturedAt), text(r.ValidUntil), string(r.Method), r.RecordID.String(), text(r.CreatedAt), version, language, hash)
	}, out.Flush
}
