package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	stdlog "log"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/certs"
)

const (
	headerTimeout = 10 * time.Second
	idleTimeout   = 2 * time.Minute
	maxHeader     = 32 << 10
	// maxConnections on one port leaves descriptors for the veto and the store.
	maxConnections = 4096
	// drainTimeout is how long requests in progress may take to finish on a stop.
	drainTimeout = 10 * time.Second
)

// listen binds the address of a section of the configuration.
func (d *daemon) listen(section string, c config.Listener) (net.Listener, error) {
	l, err := net.Listen("tcp", c.Listen)
	if err != nil {
		return nil, explainListen(section, c, err)
	}
	d.listening[section] = l.Addr().String()
	d.onClose(func() { _ = l.Close() })
	return netutil.LimitListener(l, maxConnections), nil
}

// explainListen says what to do about an address that could not be bound.
func explainListen(section string, c config.Listener, err error) error {
	var advice string
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		advice = "is already in use; stop what listens there, which `ss -ltnp` shows"
	case errors.Is(err, syscall.EACCES):
		advice = "has a port that needs privilege; give the daemon CAP_NET_BIND_SERVICE"
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		advice = "is not an address of this machine; bring its interface up"
	default:
		return fmt.Errorf("%s.listen: %w", section, err)
	}
	return fmt.Errorf("%[1]s.listen: %[2]s %[3]s, or change %[1]s.listen", section, c.Listen, advice)
}

// serverTLS returns a section's TLS settings, which follow their files, or nil.
func (d *daemon) serverTLS(section string, c config.Listener) (*tls.Config, error) {
	if c.TLS.Cert == "" {
		return nil, nil
	}
	settings, err := certs.Watch(certs.Files(c.TLS), func(err error) {
		if err != nil {
			d.Log.Error().Err(err).Msgf("%s.tls: the files have changed and cannot be used; the old ones stay in force", section)
		} else {
			d.Log.Info().Msgf("%s.tls: the new files are in force", section)
		}
	})
	if err != nil {
		return nil, fmt.Errorf("%s.tls: %w", section, err)
	}
	return settings, nil
}

// listenHTTP serves handler on a section's address, with its TLS.
func (d *daemon) listenHTTP(section string, c config.Listener, handler http.Handler) error {
	settings, err := d.serverTLS(section, c)
	if err != nil {
		return err
	}
	l, err := d.listen(section, c)
	if err != nil {
		return err
	}
	if settings != nil {
		l = tls.NewListener(l, settings)
	}
	d.serveHTTP(l, handler)
	return nil
}

func (d *daemon) serveHTTP(l net.Listener, handler http.Handler) {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeader,
		ErrorLog: stdlog.New(d.Log.With().Str("level", "warn").Logger(), "", 0),
	}
	d.start(edges, func(ctx context.Context) error {
		ended := make(chan error, 1)
		go func() { ended <- server.Serve(l) }()
		select {
		case err := <-ended:
			return err
		case <-ctx.Done():
		}
		draining, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		if server.Shutdown(draining) != nil {
			_ = server.Close()
		}
		if err := <-ended; !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
}

func (d *daemon) wireHTTP() error {
	with := promauto.With(d.metrics)
	with.NewGauge(prometheus.GaugeOpts{
		Name: "consent_build_info", Help: "1, with the daemon's version.", ConstLabels: prometheus.Labels{"version": d.Version},
	}).Set(1)
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "consent_ready", Help: "1 while /readyz says yes."}, func() float64 {
		if len(d.problems()) > 0 {
			return 0
		}
		return 1
	})
	d.web.Handle("GET /metrics", promhttp.HandlerFor(d.metrics, promhttp.HandlerOpts{}))
	// A restart mends neither an outage nor a broken chain, so only /readyz shows them.
	d.web.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	d.web.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if problems := d.problems(); len(problems) > 0 {
			http.Error(w, "not ready: "+problems[0], http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	return d.listenHTTP("http", d.Config.HTTP.Listener, d.web)
}
