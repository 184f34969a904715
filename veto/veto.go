// Package veto answers the firewall's "may this go?" on a Unix socket, in the
// protocol of Redis, so that any Redis client can ask. docs/veto.md describes it.
package veto

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/unixsock"
)

// Options are what a Server needs.
type Options struct {
	Socket         string
	MaxConnections int
	Plan           *msisdn.Plan
	// Check must not wait or allocate.
	Check   func(consent.Query, time.Time) consent.Verdict
	Log     zerolog.Logger
	Metrics prometheus.Registerer
}

// Server is the socket and its connections.
type Server struct {
	opts     Options
	listener net.Listener
	// unread is how many bytes of answers all clients have yet to make room for.
	unread atomic.Int64

	open             prometheus.Gauge
	refused, invalid prometheus.Counter
}

// Listen creates the socket, with mode 0660.
func Listen(opts Options) (*Server, error) {
	if len(opts.Socket) > unixsock.MaxPath {
		return nil, fmt.Errorf("veto.socket: %s has %d bytes, and the path of a socket may have %d; choose a shorter one, such as /run/consentd/veto.sock",
			opts.Socket, len(opts.Socket), unixsock.MaxPath)
	}
	listener, err := unixsock.Listen(opts.Socket, 0o660)
	if err != nil {
		return nil, fmt.Errorf("veto.socket: %w", err)
	}
	with := promauto.With(opts.Metrics)
	return &Server{
		opts: opts, listener: listener,
		open:    with.NewGauge(prometheus.GaugeOpts{Name: "consent_veto_connections", Help: "Open connections to the veto socket."}),
		refused: with.NewCounter(prometheus.CounterOpts{Name: "consent_veto_refused_total", Help: "Connections refused at veto.max_connections."}),
		invalid: with.NewCounter(prometheus.CounterOpts{Name: "consent_veto_invalid_total", Help: "Checks on the socket with bad arguments."}),
	}, nil
}

// Close removes the socket of a Server that has not been run.
func (s *Server) Close() { _ = s.listener.Close() }

// Run serves until ctx ends. It answers what it has read, and removes the socket.
func (s *Server) Run(ctx context.Context) error {
	var connections sync.WaitGroup
	defer connections.Wait()
	defer context.AfterFunc(ctx, s.Close)()
	places := make(chan struct{}, s.opts.MaxConnections)
	for {
		conn, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			// Running out of descriptors passes, and must not end the veto.
			s.opts.Log.Error().Err(err).Msg("the veto socket cannot accept a connection")
			time.Sleep(100 * time.Millisecond)
			continue
		}
		select {
		case places <- struct{}{}:
			s.open.Inc()
			connections.Go(func() {
				s.serve(ctx, conn.(*net.UnixConn))
				s.open.Dec()
				<-places
			})
		default:
			s.refused.Inc()
			_, _ = conn.Write([]byte("-ERR max number of clients reached\r\n")) // fits in a new socket's buffer
			_ = conn.Close()
		}
	}
}

// serve answers all the commands of one read with one write.
func (s *Server) serve(ctx context.Context, conn *net.UnixConn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() {
		_ = conn.SetReadDeadline(time.Now())
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
	})()
	out, err := newOutbox(conn, &s.unread)
	if err != nil {
		return
	}
	defer out.wait()
	c := session{Server: s}
	in, have := make([]byte, 2*maxCommand), 0
	for !c.closing {
		n, err := conn.Read(in[have:])
		if err != nil && have == 0 || ctx.Err() != nil && n == 0 {
			return
		} else if err != nil {
			// The last line of a script may lack its end.
			in[have], n, c.closing = '\n', 1, true
		}
		have = copy(in, c.answer(in[:have+n]))
		if !out.send(c.replies) {
			return
		}
	}
}
