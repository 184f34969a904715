// Package api serves tenants, platform services and the regulator, over REST
// and gRPC. Each transport decodes, calls the same code, and encodes; what a
// call changes is decided by the rules, on the ledger. docs/api.md is its manual.
package api

import (
	"context"
	"crypto/cipher"
	"crypto/tls"
	"net"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/dnd"
	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/cores"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/ratelimit"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/wait"
	"github.com/ghasi/consentd/ledger"
)

const (
	// healthEvery is how soon gRPC's health service learns that readiness has changed.
	healthEvery = 100 * time.Millisecond
	// drainTime is how long calls in flight may take once the daemon is stopping.
	drainTime = 5 * time.Second
)

// Options are what a Server stands on.
type Options struct {
	Ledger   *ledger.Ledger
	Bus      *bus.Bus
	Policy   *policy.Live
	Keys     *secrets.Keys
	Plan     *msisdn.Plan
	DND      *dnd.Syncer
	Tokens   *auth.Verifier
	Citizens *citizen.Service
	// Cores, if set, is told of each import and export.
	Cores *cores.Reserve
	// Ready reports whether the replica should get calls.
	Ready   func() bool
	Metrics prometheus.Registerer
	Log     zerolog.Logger
}

// Server is one replica's API.
type Server struct {
	Options
	// limits are those that the daemon started with.
	limits        config.API
	checks, calls *ratelimit.Limiter
	transfers     transfers
	digestKey     []byte
	cursors       cipher.AEAD
	metrics       metrics
}

// New returns a Server.
func New(ctx context.Context, o Options) (s *Server, err error) {
	c := o.Policy.Get().Config
	s = &Server{
		Options: o, limits: c.API, checks: ratelimit.New(c.API.CheckRate), calls: ratelimit.New(c.API.CallRate),
		transfers: transfers{byOwner: map[string]int{}}, digestKey: o.Keys.Derive("api digests"), metrics: newMetrics(o.Metrics),
	}
	// An event that is published before its stream exists is lost. If NATS is away, Run tries again.
	soon, cancel := context.WithTimeout(ctx, retryAfter)
	defer cancel()
	_, _ = bus.Suspensions.Ensure(soon, o.Bus.Public, o.Bus.Replicas())

	s.cursors, err = chacha20poly1305.NewX(o.Keys.Derive("api cursors"))
	return s, err
}

// Run serves gRPC on a listener, with TLS unless that is nil, expires records
// and follows suspensions. When ctx ends it lets the calls in flight finish.
func (s *Server) Run(ctx context.Context, listener net.Listener, tlsConfig *tls.Config) error {
	server, health := s.newGRPC(tlsConfig)
	s.reportHealth(health) // it begins as SERVING, which may not be so yet

	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	workers.Go(func() {
		for wait.For(ctx, healthEvery) {
			s.reportHealth(health)
		}
	})
	workers.Go(func() { s.repeat(ctx, s.limits.ExpiryInterval, "cannot mark expired records", s.expire) })
	workers.Go(func() { s.repeat(ctx, 0, "cannot follow tenants' suspensions", s.followSuspensions) })
	workers.Go(func() {
		<-ctx.Done()
		health.Shutdown()
		defer time.AfterFunc(drainTime, server.Stop).Stop()
		server.GracefulStop()
	})
	if err := server.Serve(listener); ctx.Err() == nil {
		return err
	}
	return nil
}
