// Package citizen does what subscribers ask for themselves: it proves their
// number, shows their data, and confirms, withdraws and erases their consent.
// The pages and the REST API both call it. docs/portal.md is its manual.
package citizen

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/ratelimit"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/ledger"
)

// viewsPerMinute bounds the entries that one subscriber can add by looking.
const viewsPerMinute = 60

// ErrBusy means that a limit is reached. Which one is for the metrics alone.
var ErrBusy = errors.New("too many requests; try again later")

// Options are what a Service stands on.
type Options struct {
	Ledger *ledger.Ledger
	Bus    *bus.Bus
	Policy *policy.Live
	Keys   *secrets.Keys
	Plan   *msisdn.Plan
	Tokens *auth.Verifier
	// PublicURL begins every link. It has no slash at its end.
	PublicURL string
	Metrics   prometheus.Registerer
}

// Service is safe for concurrent use.
type Service struct {
	Options
	// Settings are those that the daemon started with.
	Settings     config.Portal
	writeTimeout time.Duration
	proxies      []netip.Prefix
	macKey       []byte

	requests, addressCodes, codes, invitations, tenantInvitations, formInvitations, views limit
	codeResults                                                                           *prometheus.CounterVec
}

type limit struct {
	*ratelimit.Limiter
	reached prometheus.Counter
}

func (l limit) take(key string) error {
	if l.Allow(key) {
		return nil
	}
	l.reached.Inc()
	return ErrBusy
}

// New returns a Service.
func New(o Options) *Service {
	c, with := o.Policy.Get().Config, promauto.With(o.Metrics)
	reached := with.NewCounterVec(prometheus.CounterOpts{
		Name: "consent_portal_limited_total", Help: "Subscribers' requests and invitations that a limit refused.",
	}, []string{"limit"})
	per := func(name string, period time.Duration, calls int) limit {
		return limit{ratelimit.Per(period, calls), reached.WithLabelValues(name)}
	}
	p := c.Portal
	s := &Service{
		Options: o, Settings: p, writeTimeout: c.API.WriteTimeout, macKey: o.Keys.Derive("citizen macs"),
		requests:          per("address_requests_per_minute", time.Minute, p.AddressRequestsPerMinute),
		addressCodes:      per("address_codes_per_hour", time.Hour, p.AddressCodesPerHour),
		codes:             per("codes_per_minute", time.Minute, p.CodesPerMinute),
		invitations:       per("invitations_per_minute", time.Minute, p.InvitationsPerMinute),
		tenantInvitations: per("tenant_invitations", time.Minute, (p.InvitationsPerMinute+1)/2),
		formInvitations:   per("form_invitations_per_hour", time.Hour, p.FormInvitationsPerHour),
		views:             per("views", time.Minute, viewsPerMinute),
		codeResults: with.NewCounterVec(prometheus.CounterOpts{
			Name: "consent_portal_codes_total", Help: "One-time codes: sent, withheld by a number's limit, and guessed right or wrong.",
		}, []string{"result"}),
	}
	for _, result := range []string{"sent", "withheld", "right", "wrong"} {
		s.codeResults.WithLabelValues(result)
	}
	for _, proxy := range p.TrustedProxies {
		s.proxies = append(s.proxies, netip.MustParsePrefix(proxy))
	}
	return s
}

// Language returns the first of some languages that is set, or the default.
func (s *Service) Language(preferred ...string) string {
	return cmp.Or(cmp.Or(preferred...), s.Settings.Language)
}

// MAC authenticates a message for one purpose, the same on every replica.
func (s *Service) MAC(purpose string, message []byte) []byte {
	const size = 16
	mac := hmac.New(sha256.New, s.macKey)
	mac.Write(append(append([]byte(purpose), 0), message...))
	return mac.Sum(nil)[:size]
}

func (s *Service) commit(ctx context.Context, rule ledger.Rule) error {
	ctx, cancel := context.WithTimeout(ctx, s.writeTimeout)
	defer cancel()
	return s.Ledger.Do(ctx, rule)
}
