package api

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"sort"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/history"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/wire"
)

// clockSpread is how far replicas' clocks may disagree, and so how far out of order entries' times can be.
const clockSpread = 5 * time.Minute

var entryType = regexp.MustCompile(`^[A-Z0-9_]{1,64}$`)

// search chooses audit entries. A zero field matches all.
type search struct {
	tenant   consent.TenantID
	types    []consent.Type
	from, to consent.Time
}

func (q search) matches(e *consent.Entry) bool {
	return (q.tenant.IsZero() || e.Tenant == q.tenant) && (q.types == nil || slices.Contains(q.types, e.Type)) &&
		e.At >= q.from && (q.to == 0 || e.At < q.to)
}

// getAudit lists entries oldest first, each with its hashes. Sealed parts are never shown.
func (s *Server) getAudit(x *exchange) (err error) {
	var q search
	if q.tenant, err = x.tenantOrAll(x.query.Get("tenantId"), inQuery); err != nil {
		return err
	}
	f := fields{location: inQuery}
	q.from, q.to = f.time("from", x.withPlus("from")), f.time("to", x.withPlus("to"))
	if q.to != 0 && q.to <= q.from {
		f.fail("to", "it is not after from")
	}
	for name := range strings.FieldsFuncSeq(strings.ToUpper(x.query.Get("type")), func(r rune) bool { return r == ',' }) {
		if !entryType.MatchString(name) {
			f.fail("type", "it is not a list of entry types, such as RECORD_CREATED,RECORD_REVOKED")
		}
		q.types = append(q.types, consent.Type(name))
	}
	var number msisdn.Number
	if x.query.Has("msisdn") {
		number = f.number(s.Plan, x.withPlus("msisdn"))
	}
	p := newPager[wire.AuditEntry](s, x, &f)
	if err := f.err(); err != nil {
		return err
	}
	if number != 0 {
		err = s.searchSubscriber(p, q, number)
	} else {
		err = s.searchLog(p, q)
	}
	return reply(x, p.page, err)
}

func auditEntry(l history.Linked) wire.AuditEntry {
	l.Payload = bytes.Clone(l.Payload)
	return wire.AuditEntry(l)
}

func (s *Server) searchSubscriber(p *pager[wire.AuditEntry], q search, number msisdn.Number) error {
	sub, err := s.subscriber(number)
	if err != nil {
		return err
	}
	log, ctx := s.Ledger.History(), p.x.ctx
	var found []uint64
	err = log.Back(sub.LastSeq, func(e *consent.Entry) bool {
		if e.Seq >= p.from.Seq && q.matches(e) {
			found = append(found, e.Seq)
		}
		return e.Seq > p.from.Seq && ctx.Err() == nil
	})
	err = cmp.Or(err, ctx.Err())
	for i := len(found) - 1; i >= 0 && err == nil && p.page.NextCursor == ""; i-- {
		err = log.Chain(ctx, found[i], func(l history.Linked) bool {
			p.add(auditEntry(l), position{Seq: l.Seq})
			return false
		})
	}
	return err
}

func (s *Server) searchLog(p *pager[wire.AuditEntry], q search) error {
	log := s.Ledger.History()
	status, _ := s.Ledger.Status()
	var bad error
	firstAt := func(t consent.Time) uint64 {
		return 1 + uint64(sort.Search(int(status.Head.Seq), func(i int) bool {
			e, err := log.Entry(uint64(i + 1))
			bad = cmp.Or(bad, err)
			return err != nil || e.At >= t
		}))
	}
	end := status.Head.Seq + 1
	if p.from.Seq == 0 {
		p.from.Seq = firstAt(q.from.Add(-clockSpread))
	}
	if q.to != 0 {
		end = firstAt(q.to.Add(clockSpread))
	}
	// Most entries can be passed over without being decoded.
	var tenant []byte
	if !q.tenant.IsZero() {
		tenant = []byte(q.tenant.String())
	}
	err := log.Chain(p.x.ctx, p.from.Seq, func(l history.Linked) bool {
		at := position{Seq: l.Seq}
		if l.Seq >= end || bad != nil || !p.inTime(at) {
			return false
		}
		if !bytes.Contains(l.Payload, tenant) || q.types != nil && !slices.ContainsFunc(q.types, func(t consent.Type) bool { return t.MayBe(l.Payload) }) {
			return true
		}
		var e *consent.Entry
		e, bad = consent.Decode(l.Payload, nil, nil)
		return bad == nil && (!q.matches(e) || p.add(auditEntry(l), at))
	})
	return cmp.Or(err, bad)
}
