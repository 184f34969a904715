package api

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
	"github.com/ghasi/consentd/keyword"
	"github.com/ghasi/consentd/ledger"
)

// maxCitizenPage is the most records that a subscriber's page has.
const maxCitizenPage = 100

// citizenRoutes are the calls that subscribers make for themselves.
func citizenRoutes() []route {
	own := right{citizen: true}
	return []route{
		{"POST", "/v1/consent/citizen/code", "sendCode", own, "", (*Server).postCode},
		{"POST", "/v1/consent/citizen/token", "redeemCode", own, "", (*Server).postToken},
		{"GET", "/v1/consent/audit", "inspectConsent", own, "msisdn limit cursor", (*Server).getInspection},
		{"POST", "/v1/consent/erasure", "requestErasure", own, "msisdn", (*Server).erasure},
		{"GET", "/v1/consent/erasure", "getErasure", own, "msisdn", (*Server).erasure},
	}
}

// CitizenHandler returns the part of the REST API that is fit for a public listener.
func (s *Server) CitizenHandler() http.Handler { return s.handler(citizenRoutes()) }

// citizenRefusal is refusal for the errors of subscribers' calls and of invitations.
func citizenRefusal(err error) *wire.Error {
	is := func(targets ...error) bool {
		return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
	}
	switch {
	case is(citizen.ErrBusy, consent.ErrInvitedTooOften):
		return wire.Errorf(wire.RateLimited, "%v", err)
	case is(citizen.ErrWrongCode, citizen.ErrStale) || errors.As(err, new(citizen.TokenError)):
		return wire.Errorf(wire.AuthenticationFailed, "%v", err)
	case is(citizen.ErrNotCitizen):
		return wire.Errorf(wire.PermissionDenied, "%v", err)
	case is(citizen.ErrListed, consent.ErrOptedOut, citizen.ErrNoCodes):
		return wire.Errorf(wire.FailedPrecondition, "%v", err)
	case is(citizen.ErrNoSender):
		return fault(wire.FailedPrecondition, "senderId", inBody, err.Error())
	case is(citizen.ErrLongNotice):
		return invalid("notice.version", inBody, err.Error())
	case is(citizen.ErrPrefix):
		return invalid("msisdn", inBody, err.Error())
	}
	return nil
}

// outage gives an outage its code. It is no refusal, for an idempotency key must not remember it.
func outage(err error) error {
	if errors.Is(err, ledger.ErrUnavailable) {
		return wire.Errorf(wire.Unavailable, "the ledger cannot be reached just now; send the call again")
	}
	return err
}

// spoken reads one of the four languages. No text is none.
func (f *fields) spoken(text string) string {
	language, ok := keyword.ParseLanguage(text)
	if !ok && text != "" {
		f.fail("language", "it is not en, fa, ps or ar")
	}
	return language
}

type invitationRequest struct {
	TenantID   string `json:"tenantId"`
	MSISDN     string `json:"msisdn"`
	Scope      string `json:"scope"`
	Language   string `json:"language"`
	SenderID   string `json:"senderId"`
	ValidUntil string `json:"validUntil"`
	Notice     *struct {
		Version  string `json:"version"`
		Language string `json:"language"`
		Hash     string `json:"hash"`
	} `json:"notice"`
}

type invited struct {
	OptInID   consent.OptInID `json:"optinId"`
	ExpiresAt consent.Time    `json:"expiresAt"`
}

func (s *Server) postInvitation(x *exchange) error {
	r, err := readJSON[invitationRequest](x)
	if err != nil {
		return err
	}
	tenant, err := x.tenant(r.TenantID, inBody)
	if err != nil {
		return err
	}
	f := fields{location: inBody}
	request := citizen.Request{
		Tenant: tenant, Number: f.number(s.Plan, r.MSISDN), Scope: f.scope("scope", r.Scope),
		Terms: consent.Terms{Sender: r.SenderID, Language: f.spoken(r.Language), ValidUntil: f.time("validUntil", r.ValidUntil)},
	}
	if until := request.Terms.ValidUntil; until != 0 && until <= consent.At(time.Now().Add(s.Citizens.Settings.InvitationTTL)) {
		f.fail("validUntil", "it is not after the invitation would expire")
	}
	if n, terms := r.Notice, &request.Terms; n != nil {
		if terms.NoticeVersion = f.version("notice.version", n.Version); n.Language != "" || n.Hash != "" {
			terms.NoticeLanguage = f.language("notice.language", n.Language)
		}
		if n.Hash != "" && (terms.NoticeHash.UnmarshalText([]byte(n.Hash)) != nil || terms.NoticeHash == consent.Digest{}) {
			f.fail("notice.hash", "it is not a SHA-256 in hex")
		}
	}
	if err := f.err(); err != nil {
		return err
	}
	invite, err := s.Citizens.Inviter(x.Author, request)
	if err != nil {
		return outage(err)
	}
	m, err := write(x.ctx, s, &x.call, request, func(tx *consent.Tx) (made[invited], error) {
		inv, isNew, err := invite(tx)
		return made[invited]{invited{inv.OptInID, inv.ExpiresAt}, isNew}, err
	})
	return replyMade(x, m, err)
}

func (s *Server) postCode(x *exchange) error {
	r, err := readJSON[struct {
		MSISDN   string `json:"msisdn"`
		Language string `json:"language"`
	}](x)
	if err != nil {
		return err
	}
	f := fields{location: inBody}
	number, language := f.number(s.Plan, r.MSISDN), f.spoken(r.Language)
	if err := f.err(); err != nil {
		return err
	}
	expires, err := s.Citizens.SendCode(x.ctx, x.address, number, language)
	if err != nil {
		return outage(err)
	}
	return sendJSON(x, http.StatusAccepted, struct {
		ExpiresAt consent.Time `json:"expiresAt"`
	}{consent.At(expires)})
}

func (s *Server) postToken(x *exchange) error {
	r, err := readJSON[struct {
		MSISDN string `json:"msisdn"`
		Code   string `json:"code"`
		Scope  string `json:"scope"`
	}](x)
	if err != nil {
		return err
	}
	f := fields{location: inBody}
	number, scopes := f.number(s.Plan, r.MSISDN), slices.Compact(slices.Sorted(strings.FieldsSeq(r.Scope)))
	if slices.ContainsFunc(scopes, func(scope string) bool { return scope != auth.ReadScope && scope != auth.EraseScope }) {
		f.fail("scope", "it is not %s, %s, or both with a space between", auth.ReadScope, auth.EraseScope)
	}
	if err := f.err(); err != nil {
		return err
	}
	scope := cmp.Or(strings.Join(scopes, " "), auth.ReadScope)
	session, err := s.Citizens.SignIn(x.ctx, number, r.Code, scope)
	if err != nil {
		return outage(err)
	}
	token, expires, err := s.Citizens.Token(session)
	return reply(x, struct {
		Token     string       `json:"token"`
		Scope     string       `json:"scope"`
		ExpiresAt consent.Time `json:"expiresAt"`
	}{token, scope, consent.At(expires)}, err)
}

// session returns the bearer of a subscriber's token. The call may name no other number than theirs.
func (s *Server) session(x *exchange, scopes ...string) (citizen.Session, error) {
	scheme, token, _ := strings.Cut(x.r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return citizen.Session{}, wire.Errorf(wire.AuthenticationFailed, "send a token as Authorization: Bearer <token>")
	}
	who, err := s.Citizens.Session(x.ctx, strings.TrimSpace(token), scopes...)
	if err != nil || !x.query.Has("msisdn") {
		return who, err
	}
	f := fields{location: inQuery}
	number := f.number(s.Plan, x.withPlus("msisdn"))
	if err = f.err(); err == nil && s.Ledger.Hash(number) != who.Hash {
		err = wire.Errorf(wire.PermissionDenied, "the token is for another number")
	}
	return who, err
}

func (s *Server) getInspection(x *exchange) error {
	who, err := s.session(x, auth.ReadScope)
	if err != nil {
		return err
	}
	f := fields{location: inQuery}
	p := newPager[citizen.Record](s, x, &f)
	if err := f.err(); err != nil {
		return err
	}
	p.limit = min(p.limit, maxCitizenPage)
	standing, err := s.Citizens.Inspect(x.ctx, who)
	for _, r := range standing.Records {
		// Here a position's Hash holds a tenant's id, which is of the same size.
		at := position{Hash: [16]byte(r.TenantID), Scope: r.Scope}
		if cmp.Or(slices.Compare(at.Hash[:], p.from.Hash[:]), cmp.Compare(at.Scope, p.from.Scope)) >= 0 && !p.add(r, at) {
			break
		}
	}
	return reply(x, struct {
		wire.Page[citizen.Record]
		GlobalStopAt consent.Time `json:"globalStopAt,omitzero"`
		Listed       bool         `json:"onDoNotDisturbList"`
	}{p.page, standing.GlobalStopAt, standing.Listed}, outage(err))
}

func (s *Server) erasure(x *exchange) error {
	do, status := s.Citizens.Erasure, http.StatusOK
	if x.r.Method == http.MethodPost {
		do, status = s.Citizens.AskErasure, http.StatusAccepted
	}
	who, err := s.session(x, auth.ReadScope, auth.EraseScope)
	if err != nil {
		return err
	}
	e, err := do(x.ctx, who)
	if err != nil {
		return outage(err)
	}
	if e.RequestedAt == 0 {
		return wire.Errorf(wire.NotFound, "no erasure has been requested")
	}
	state := "COMPLETED"
	if e.Pending() {
		state = "PENDING"
	}
	return sendJSON(x, status, struct {
		consent.Erasing
		Status      string       `json:"status"`
		RequestedAt consent.Time `json:"requestedAt"`
		CompletedAt consent.Time `json:"completedAt,omitzero"`
	}{e.Erasing, state, e.RequestedAt, e.CompletedAt})
}
