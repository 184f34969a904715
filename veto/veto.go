// Package veto answers the firewall's "may this go?" on a Unix socket, in the
// protocol of Redis, so that any Redis client can ask. docs/veto.md describes it.
package veto

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/unixsock"
)

// Options are what a Server needs.
type Options struct {
	Socket         string
	MaxConnections int
	Plan           *msisdn.Plan
	// Check gives each query its verdict. It must not wait or allocate.
	Check   func([]consent.Query, []consent.Verdict, time.Time)
	Log     zerolog.Logger
	Metrics prometheus.Registerer
}

// Server is the socket and its connections.
type Server struct {
	opts     Options
	listener net.Listener
	wording
	// unread is how many bytes of answers all clients have yet to make room for.
	unread      atomic.Int64
	connections atomic.Int64

	refused, invalid prometheus.Counter
}

// Listen creates the socket, with mode 0660.
func Listen(opts Options) (*Server, error) {
	if err := unixsock.CheckLength(opts.Socket); err != nil {
		return nil, fmt.Errorf("veto.socket: %w", err)
	}
	listener, err := unixsock.Listen(opts.Socket, 0o660)
	if err != nil {
		return nil, fmt.Errorf("veto.socket: %w", err)
	}
	with := promauto.With(opts.Metrics)
	s := &Server{
		opts: opts, listener: listener, wording: newWording(),
		refused: with.NewCounter(prometheus.CounterOpts{Name: "consent_veto_refused_total", Help: "Connections refused at veto.max_connections."}),
		invalid: with.NewCounter(prometheus.CounterOpts{Name: "consent_veto_invalid_total", Help: "Checks on the socket with bad arguments."}),
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "consent_veto_connections", Help: "Open connections to the veto socket."},
		func() float64 { return float64(s.connections.Load()) })
	return s, nil
}

// Close removes the socket of a Server that has not been run.
func (s *Server) Close() { _ = s.listener.Close() }

// Run serves until ctx ends. It answers what it has read, and removes the socket.
func (s *Server) Run(ctx context.Context) error {
	// One loop answers over a million checks a second, so few cores need one.
	const coresPerLoop, mostLoops = 4, 8
	loops := make([]*loop, min(1+(runtime.NumCPU()-1)/coresPerLoop, mostLoops))
	for i := range loops {
		var err error
		if loops[i], err = newLoop(s); err != nil {
			return fmt.Errorf("the veto socket: %w", err)
		}
		defer loops[i].close()
	}
	group, ctx := errgroup.WithContext(ctx)
	for _, l := range loops {
		group.Go(l.run)
	}
	defer context.AfterFunc(ctx, s.Close)()
	for n := 0; ; n++ {
		if err := s.accept(loops[n%len(loops)]); errors.Is(err, net.ErrClosed) {
			break
		} else if err != nil {
			// Running out of descriptors passes, and must not end the veto.
			s.opts.Log.Error().Err(err).Msg("the veto socket cannot accept a connection")
			time.Sleep(100 * time.Millisecond)
		}
	}
	for _, l := range loops {
		l.end()
	}
	return group.Wait()
}

// accept hands the next connection to a loop.
func (s *Server) accept(l *loop) error {
	conn, err := s.listener.Accept()
	if err != nil {
		return err
	}
	defer conn.Close()
	if s.connections.Load() >= int64(s.opts.MaxConnections) {
		s.refused.Inc()
		_, _ = conn.Write([]byte("-ERR max number of clients reached\r\n")) // fits in a new socket's buffer
		return nil
	}
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return err
	}
	var own int
	if closed := raw.Control(func(fd uintptr) { own, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); closed != nil || err != nil {
		return errors.Join(closed, err)
	}
	return l.add(own)
}
