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
	"github.com/ghasi/consentd/internal/cores"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/unixsock"
)

// Options are what a Server needs.
type Options struct {
	Socket         string
	MaxConnections int
	Plan           *msisdn.Plan
	// Check gives each query its verdict. It must not wait or allocate.
	Check func([]consent.Query, []consent.Verdict, time.Time)
	// Cores, if set, is told of the threads and their load.
	Cores   *cores.Reserve
	Log     zerolog.Logger
	Metrics prometheus.Registerer
}

// Server is the socket and its connections.
type Server struct {
	opts     Options
	listener net.Listener
	wording
	// loops are set before any of them runs. spread counts the clients that have moved among them.
	loops  []*loop
	spread atomic.Uint64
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
	// Single checks cost mostly the waking of a loop, so clients start on a few,
	// which stay awake. One that turns out to send pipelines moves to any of them.
	const coresPerFirstLoop, mostLoops = 4, 8
	s.loops = make([]*loop, min(runtime.NumCPU(), mostLoops))
	first := s.loops[:min(1+(runtime.NumCPU()-1)/coresPerFirstLoop, mostLoops)]
	for i := range s.loops {
		var err error
		if s.loops[i], err = newLoop(s); err != nil {
			return fmt.Errorf("the veto socket: %w", err)
		}
		defer s.loops[i].close()
	}
	group, ctx := errgroup.WithContext(ctx)
	for _, l := range s.loops {
		group.Go(l.run)
	}
	defer context.AfterFunc(ctx, s.Close)()
	for n := 0; ; n++ {
		if err := s.accept(first[n%len(first)]); errors.Is(err, net.ErrClosed) {
			break
		} else if err != nil {
			// Running out of descriptors passes, and must not end the veto.
			s.opts.Log.Error().Err(err).Msg("the veto socket cannot accept a connection")
			time.Sleep(100 * time.Millisecond)
		}
	}
	for _, l := range s.loops {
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
	s.connections.Add(1)
	return l.add(&client{session: session{Server: s}, fd: own, events: unix.EPOLLIN})
}
