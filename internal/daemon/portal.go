package daemon

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/erasure"
	"github.com/ghasi/consentd/internal/portal"
	"github.com/ghasi/consentd/internal/wait"
)

// retryAfter is the longest that a worker waits after a run that failed.
const retryAfter = time.Minute

// verifier keeps an outside issuer's keys fresh until ctx ends.
func (d *daemon) verifier(ctx context.Context) (_ *auth.Verifier, err error) {
	var outside *auth.Outside
	if a := d.Config.Auth; a.Issuer != "" {
		outside, err = auth.NewOutside(ctx, auth.Issuer{
			Name: a.Issuer, Audience: a.Audience, KeysURL: a.JWKSURL, KeysFile: a.JWKSFile, Algorithms: a.Algorithms,
			RolesClaim: a.RolesClaim, TenantClaim: a.TenantClaim, RolePrefix: a.RolePrefix, PhoneClaim: d.Config.Portal.PhoneClaim,
		}, func(err error) { d.Log.Warn().Err(err).Msg("cannot fetch auth.jwks_url; the last keys stay in force") })
	}
	revoked := func() []string { return d.policy.Get().Config.Auth.RevokedTokens }
	return auth.NewVerifier(d.keys.Token.Public().(ed25519.PublicKey), outside, revoked), err
}

func (d *daemon) citizens(tokens *auth.Verifier) *citizen.Service {
	listener, scheme := d.Config.HTTP.Listener, "http://"
	if d.Config.Portal.Listen != "" {
		listener = d.Config.Portal.Listener
	}
	if listener.TLS.Cert != "" {
		scheme = "https://"
	}
	return citizen.New(citizen.Options{
		Ledger: d.ledger, Bus: d.bus, Policy: d.policy, Keys: d.keys, Plan: d.plan, Tokens: tokens,
		PublicURL: cmp.Or(d.Config.HTTP.PublicURL, scheme+listener.Listen), Metrics: d.metrics,
	})
}

// wirePortal serves the pages. On a listener of their own, calls is all that stands beside them.
func (d *daemon) wirePortal(citizens *citizen.Service, calls http.Handler) error {
	c := d.Config.Portal
	d.every(c.ExpiryInterval, "cannot close expired invitations", citizens.ExpireInvitations)
	d.wireErasure(citizens)
	pages, err := portal.New(citizens, d.Log)
	if err != nil {
		return err
	}
	if c.Listen == "" {
		pages.Register(d.web)
		return nil
	}
	public := http.NewServeMux()
	public.Handle("/", calls)
	pages.Register(public)
	return d.listenHTTP("portal", c.Listener, public)
}

func (d *daemon) wireErasure(citizens *citizen.Service) {
	w := &erasure.Worker{Ledger: d.ledger, Bus: d.bus, Leases: d.leases, Plan: d.plan, AwaitMOs: d.awaitSettled, AwaitReplies: d.awaitReplies, Log: d.Log}
	d.every(d.Config.Portal.ErasureInterval, "cannot carry out erasures", func(ctx context.Context) error {
		_, err := w.Run(ctx)
		return err
	})
	control.RunErasures.Handle(d.control, func(ctx context.Context, _ control.None) (erasure.Result, error) { return w.Run(ctx) })
	control.ListErasures.Handle(d.control, func(ctx context.Context, _ control.None) ([]consent.Erasure, error) {
		queue, err := w.Queue(ctx)
		return append([]consent.Erasure{}, queue...), err
	})
	control.RequestErasure.Handle(d.control, func(ctx context.Context, r control.ErasureRequest) (consent.Erasure, error) {
		number, err := d.plan.Parse(r.MSISDN)
		if err != nil {
			return consent.Erasure{}, err
		}
		return citizens.RequestErasure(ctx, "operator", citizens.Person(number))
	})

	oldest := func() (age time.Duration) {
		queue, _ := w.Known() // a store that cannot be read is reported by the ledger
		for _, e := range queue {
			age = max(age, time.Since(cmp.Or(e.RequestedAt, e.CompletedAt).Std()))
		}
		return age
	}
	d.metrics.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "consent_erasure_oldest_seconds", Help: "Age of the oldest request for erasure that is not finished.",
	}, func() float64 { return oldest().Seconds() }))
	d.reporters = append(d.reporters, func(s *control.Status) {
		if age := oldest(); age > 24*time.Hour {
			s.Warnings = append(s.Warnings, fmt.Sprintf("an erasure has waited for %s; see `consentd erasure run`", age.Round(time.Hour)))
		}
	})
}

func (d *daemon) awaitReplies(ctx context.Context, seq uint64) error {
	return await(ctx, func() (bool, error) {
		router, err := d.relay.Passed(ctx, bus.Outbound)
		links, linkErr := d.relay.Passed(ctx, bus.Links)
		return min(router, links) >= seq, cmp.Or(err, linkErr)
	})
}

// every runs a job at the start, so that restarts cannot put it off, and then after each interval.
func (d *daemon) every(interval time.Duration, failure string, job func(context.Context) error) {
	d.start(edges, func(ctx context.Context) error {
		for {
			pause := interval
			if err := job(ctx); err != nil && ctx.Err() == nil {
				d.Log.Warn().Err(err).Msg(failure)
				pause = min(pause, retryAfter)
			}
			if !wait.For(ctx, pause) {
				return nil
			}
		}
	})
}
