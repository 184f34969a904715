package api

import (
	"time"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
)

// readQuery reads all of a check but its number.
func readQuery(c *call, f *fields, tenant, scope, lane string) (q consent.Query, err error) {
	if q.Tenant, err = c.tenant(tenant, f.location); err != nil {
		return q, err
	}
	if q.Emergency = lane == consent.EmergencyLane; q.Emergency && c.role != auth.Service {
		return q, fault(wire.PermissionDenied, "lane", f.location, "only the service role may name "+consent.EmergencyLane)
	}
	q.Scope = f.scope("scope", scope)
	return q, nil
}

func (s *Server) verdict(q consent.Query) wire.Verdict {
	v := s.Ledger.Check(q, time.Now())
	return wire.Verdict{Allowed: v.Allowed(), Reason: v.Reason.String(), RecordID: v.RecordID.String()}
}

func (s *Server) check(c *call, tenant, number, scope, lane string) (wire.Verdict, error) {
	f := fields{location: inQuery}
	q, err := readQuery(c, &f, tenant, scope, lane)
	if err != nil {
		return wire.Verdict{}, err
	}
	q.Number = f.number(s.Plan, number)
	if err := f.err(); err != nil {
		return wire.Verdict{}, err
	}
	return s.verdict(q), nil
}

func (s *Server) getCheck(x *exchange) error {
	v, err := s.check(&x.call, x.query.Get("tenantId"), x.withPlus("msisdn"), x.query.Get("scope"), x.query.Get("lane"))
	return reply(x, v, err)
}

// postCheck says no to a bad number, and goes on: one typing error must not hold up a campaign.
func (s *Server) postCheck(x *exchange) error {
	r, err := readJSON[wire.CheckRequest](x)
	if err != nil {
		return err
	}
	f := fields{location: inBody}
	q, err := readQuery(&x.call, &f, r.TenantID, r.Scope, r.Lane)
	if err != nil {
		return err
	}
	if r.MSISDNs == nil || len(r.MSISDNs) > wire.MaxChecks {
		f.fail("msisdns", "it must be a list of at most %d numbers", wire.MaxChecks)
	}
	if err := f.err(); err != nil {
		return err
	}
	results := make([]wire.Verdict, len(r.MSISDNs))
	for i, text := range r.MSISDNs {
		if q.Number, err = s.Plan.ParseE164([]byte(text)); err != nil {
			results[i] = wire.Verdict{Reason: wire.InvalidArgument, Issue: err.Error()}
		} else {
			results[i] = s.verdict(q)
		}
		results[i].MSISDN = text
	}
	return reply(x, wire.Verdicts{Results: results}, nil)
}
