package citizen

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

// freshFor is how soon after proving their number a subscriber may ask for erasure.
const freshFor = 5 * time.Minute

// Refusals of a session.
var (
	ErrNotCitizen = errors.New("the token does not prove a subscriber's number, or lacks the scope for this call")
	ErrStale      = errors.New("erasure needs a sign-in of the last 5 minutes")
)

// TokenError says why a token does not count. It is fit to show to its bearer.
type TokenError struct{ error }

// Session is a subscriber who has proved their number.
type Session struct {
	consent.Person
	claims auth.Citizen
}

// Person returns a number's subscriber.
func (s *Service) Person(number msisdn.Number) consent.Person {
	return consent.Person{Hash: s.Keys.Hash(number), Masked: number.String()}
}

// SignIn uses up a one-time code, and returns a session with these scopes.
func (s *Service) SignIn(ctx context.Context, number msisdn.Number, code, scope string) (Session, error) {
	if err := s.checkCode(ctx, number, code); err != nil {
		return Session{}, err
	}
	return Session{s.Person(number), auth.Citizen{Scope: scope, AuthTime: time.Now().Unix()}}, nil
}

// Token returns a session as a JWT, which holds no number.
func (s *Service) Token(session Session) (token string, expires time.Time, err error) {
	claims := auth.Citizen{Scope: session.claims.Scope, AuthTime: session.claims.AuthTime, Hash: session.Hash.String(), Masked: session.Masked}
	expires = time.Now().Add(s.Settings.SessionTTL).Truncate(time.Second)
	token, err = auth.Issue(s.Keys.Token, auth.Caller{Subject: consent.BySubscriber, TokenID: uuid.NewString(), Citizen: claims}, expires)
	return token, expires, err
}

// Session reads a token of ours, or of the platform's own sign-in, that has one of some scopes.
func (s *Service) Session(ctx context.Context, token string, scopes ...string) (Session, error) {
	caller, err := s.Tokens.Verify(ctx, token)
	if err != nil {
		return Session{}, TokenError{err}
	}
	session := Session{consent.Person{Masked: caller.Citizen.Masked}, caller.Citizen}
	if phone := caller.Citizen.Phone; phone != "" {
		var number msisdn.Number
		number, err = s.Plan.Parse(phone)
		session.Person = s.Person(number)
	} else {
		err = session.Hash.UnmarshalText([]byte(caller.Citizen.Hash))
	}
	if err != nil || !slices.ContainsFunc(scopes, caller.Citizen.May) {
		return Session{}, ErrNotCitizen
	}
	return session, nil
}

// MayErase returns why a session may not ask for erasure, or nil.
func (s Session) MayErase() error {
	switch {
	case !s.claims.May(auth.EraseScope):
		return ErrNotCitizen
	case time.Since(s.claims.SignedInAt()) > freshFor:
		return ErrStale
	}
	return nil
}

// FromPlatform reports whether the session rests on a token of the platform's own sign-in.
func (s Session) FromPlatform() bool { return s.claims.Phone != "" }
