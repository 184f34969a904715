package api

import (
	"cmp"
	"context"
	"regexp"
	"strings"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
)

var upperLabel = regexp.MustCompile(`^[A-Z][A-Z0-9_]{0,63}$`)

func (f *fields) source(r wire.Source) consent.Source {
	source := consent.Source{Type: r.Type, Ref: f.text("source.ref", r.Ref, consent.MaxRef), CapturedAt: f.time("source.capturedAt", r.CapturedAt)}
	switch t := r.Type; {
	case !upperLabel.MatchString(t) || auth.HasPhoneDigits(t):
		f.fail("source.type", "it is not an upper-case label, such as WEB_FORM")
	case t == consent.SourceStopMO || t == consent.SourceStartMO || t == consent.SourceBulkImport:
		f.fail("source.type", "%s is reserved for consentd", t)
	}
	// Were it to default to now, sending an old opt-in again would lift a STOP.
	if r.CapturedAt == "" {
		f.fail("source.capturedAt", "it is required: the time at which the subscriber agreed")
	}
	return source
}

func (f *fields) validUntil(text string, source consent.Source) consent.Time {
	until := f.time("validUntil", text)
	if until != 0 && until <= source.CapturedAt {
		f.fail("validUntil", "it is not after source.capturedAt")
	}
	return until
}

func (f *fields) notice(n *wire.NoticeRef) *consent.NoticeRef {
	if n == nil {
		return nil
	}
	ref := &consent.NoticeRef{Version: f.version("notice.version", n.Version), Language: f.language("notice.language", n.Language)}
	if ref.Hash.UnmarshalText([]byte(n.Hash)) != nil {
		f.fail("notice.hash", "it is not 64 hex digits")
	}
	return ref
}

// readOptIn checks all of an opt-in that does not depend on the ledger.
func (s *Server) readOptIn(c *call, r wire.RecordRequest) (consent.Choice, error) {
	tenant, err := c.tenant(r.TenantID, inBody)
	if err != nil {
		return consent.Choice{}, err
	}
	f := fields{location: inBody}
	choice := consent.Choice{
		Tenant: tenant, Number: f.number(s.Plan, r.MSISDN), Scope: f.scope("scope", r.Scope), Source: f.source(r.Source),
		Method: cmp.Or(consent.Method(r.Method), consent.TenantAPI), Notice: f.notice(r.Notice), Details: f.recordDetails(r.Details),
	}
	choice.ValidUntil = f.validUntil(r.ValidUntil, choice.Source)
	if choice.Method != consent.TenantAPI && choice.Method != consent.DoubleOptIn {
		f.fail("verificationMethod", "it is not TENANT_API or DOUBLE_OPT_IN; the others are set by consentd alone")
	}
	if err = f.err(); err == nil {
		err = s.recognise(&choice)
	}
	return choice, err
}

// An optInRule is Claim or Renew.
type optInRule func(*consent.Tx, consent.Choice) (consent.Record, error)

func (rule optInRule) run(tx *consent.Tx, c *call, choice consent.Choice) (made[wire.Recorded], error) {
	choice.Actor, choice.TraceID = c.Actor, c.TraceID
	before := len(tx.Entries())
	r, err := rule(tx, choice)
	return made[wire.Recorded]{wire.Recorded{RecordID: r.ID, CreatedAt: r.ID.CreatedAt()}, len(tx.Entries()) > before}, err
}

func (s *Server) record(ctx context.Context, c *call, r wire.RecordRequest, rule optInRule) (made[wire.Recorded], error) {
	choice, err := s.readOptIn(c, r)
	if err != nil {
		return made[wire.Recorded]{}, err
	}
	return write(ctx, s, c, choice, func(tx *consent.Tx) (made[wire.Recorded], error) { return rule.run(tx, c, choice) })
}

// recordBatch commits the good records, and says of each other one what is wrong.
func (s *Server) recordBatch(ctx context.Context, c *call, requests []wire.RecordRequest) ([]outcome[wire.Recorded], error) {
	choices := make([]outcome[consent.Choice], len(requests))
	for i, r := range requests {
		choice, err := s.readOptIn(c, r)
		switch e := refusal(err); {
		case err == nil:
			choices[i].Value = choice
		case e == nil:
			return nil, err
		case e.Code == wire.PermissionDenied:
			return nil, e
		default:
			choices[i].Refusal = brief(e)
		}
	}
	var results []outcome[wire.Recorded]
	for rest := choices; len(rest) > 0; c.part++ {
		n := 0
		for weight := 0; n < len(rest); n++ {
			if weight += rest[n].Value.Weight(); weight > consent.MaxWeight {
				break
			}
		}
		part, err := write(ctx, s, c, choices, func(tx *consent.Tx) ([]outcome[wire.Recorded], error) { return claimEach(tx, c, rest[:n]) })
		if err != nil {
			return nil, err
		}
		results, rest = append(results, part...), rest[n:]
	}
	return results, nil
}

func claimEach(tx *consent.Tx, c *call, choices []outcome[consent.Choice]) ([]outcome[wire.Recorded], error) {
	results := make([]outcome[wire.Recorded], len(choices))
	for i, choice := range choices {
		if results[i].Refusal = choice.Refusal; choice.Refusal != nil {
			continue
		}
		r, err := optInRule((*consent.Tx).Claim).run(tx, c, choice.Value)
		switch e := refusal(err); {
		case e != nil:
			results[i].Refusal = brief(e)
		case err != nil:
			return nil, err
		default:
			results[i].Value = r.Body
		}
	}
	return results, nil
}

// brief drops the details, which the message repeats.
func brief(e *wire.Error) *wire.Error { return &wire.Error{Code: e.Code, Message: e.Message} }

// revocation is a request to revoke, with its fields as they came.
type revocation struct{ tenant, number, scope, ref, declined string }

func (s *Server) revoke(ctx context.Context, c *call, r revocation) (wire.Revoked, error) {
	tenant, err := c.tenant(r.tenant, inQuery)
	if err != nil {
		return wire.Revoked{}, err
	}
	f := fields{location: inPath}
	request := consent.Choice{Tenant: tenant, Number: f.number(s.Plan, r.number), Method: consent.TenantAPI}
	f.location = inQuery
	request.Scope, request.Declined = f.scopeOrAll(r.scope), f.flag("declined", r.declined)
	request.Source = consent.Source{Type: strings.ToUpper(string(c.role)) + "_API", Ref: f.text("sourceRef", r.ref, consent.MaxRef)}
	if err := f.err(); err != nil {
		return wire.Revoked{}, err
	}
	return write(ctx, s, c, request, func(tx *consent.Tx) (wire.Revoked, error) {
		var all []wire.Revocation
		for _, scope := range consent.Scopes() {
			if request.Scope != 0 && request.Scope != scope {
				continue
			}
			choice := request
			choice.Scope, choice.Actor, choice.TraceID = scope, c.Actor, c.TraceID
			record, err := tx.Revoke(choice)
			if err != nil {
				return wire.Revoked{}, err
			}
			all = append(all, wire.Revocation{Scope: scope, RecordID: record.ID, RevokedAt: record.ID.CreatedAt()})
		}
		return wire.Revoked{RecordID: all[0].RecordID, RevokedAt: all[0].RevokedAt, Records: all}, nil
	})
}

func (s *Server) postRecord(x *exchange) error {
	r, err := readJSON[wire.RecordRequest](x)
	if err != nil {
		return err
	}
	m, err := s.record(x.ctx, &x.call, r, (*consent.Tx).Claim)
	return replyMade(x, m, err)
}

func (s *Server) postRenewal(x *exchange) error {
	r, err := readJSON[wire.RecordRequest](x)
	if err != nil {
		return err
	}
	if r.ValidUntil == "" {
		return invalid("validUntil", inBody, "it is required: the new end of the consent")
	}
	m, err := s.record(x.ctx, &x.call, r, (*consent.Tx).Renew)
	return replyMade(x, m, err)
}

func (s *Server) deleteRecord(x *exchange) error {
	revoked, err := s.revoke(x.ctx, &x.call, revocation{x.query.Get("tenantId"), x.r.PathValue("msisdn"), x.query.Get("scope"), x.query.Get("sourceRef"), x.query.Get("declined")})
	return reply(x, revoked, err)
}
