// Package session is one bound connection to an SMSC: it matches responses to
// requests, keeps the connection alive, and hands on what the SMSC delivers.
package session

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ghasi/consentd/internal/pdu"
)

// ErrNotSent means that the session had ended, so the SMSC never saw the request.
var ErrNotSent = errors.New("the session has ended")

var errUnbound = errors.New("the SMSC sent unbind")

// Config says where and how to bind.
type Config struct {
	Address string
	TLS     *tls.Config // nil for plain TCP
	Command pdu.Command // one of the three binds
	Bind    pdu.Bind
	// Timeout bounds connecting, each write, and the wait for each response.
	Timeout     time.Duration
	EnquireLink time.Duration
	// Deliver takes each deliver_sm and data_sm, in order, and sees to it that
	// answer is called once. Nothing is read while it runs, which slows the SMSC.
	Deliver func(p pdu.PDU, answer func(pdu.Status))
}

// Session is safe for concurrent use.
type Session struct {
	config Config
	conn   net.Conn
	// alive ends with the session, and its cause says why.
	alive  context.Context
	cancel context.CancelCauseFunc
	loops  sync.WaitGroup
	worked atomic.Bool

	writing sync.Mutex // keeps PDUs whole

	mu       sync.Mutex // guards the fields below
	sequence uint32
	waiting  map[uint32]chan pdu.PDU // our requests, by sequence number
	owed     int                     // deliveries that we have not answered
	settled  chan struct{}           // made by drain; closed once nothing is owed
}

// Dial connects and binds. The caller must Close the session.
func Dial(ctx context.Context, config Config) (*Session, error) {
	dialer := &net.Dialer{Timeout: config.Timeout}
	dial := dialer.DialContext
	if config.TLS != nil {
		dial = (&tls.Dialer{NetDialer: dialer, Config: config.TLS}).DialContext
	}
	conn, err := dial(ctx, "tcp", config.Address)
	if err != nil {
		return nil, err
	}
	s := &Session{config: config, conn: conn, waiting: make(map[uint32]chan pdu.PDU)}
	s.alive, s.cancel = context.WithCancelCause(context.Background())
	s.loops.Go(func() { s.End(s.read()) })

	status, err := s.Request(ctx, config.Command, config.Bind.Body())
	if err == nil && status != pdu.OK {
		err = fmt.Errorf("the SMSC refused %s with %s", config.Command, status)
	}
	if err != nil {
		s.End(err)
		s.loops.Wait()
		return nil, err
	}
	s.loops.Go(func() { s.End(s.keepAlive()) })
	return s, nil
}

// Done is closed when the session has ended.
func (s *Session) Done() <-chan struct{} { return s.alive.Done() }

// Err says why the session ended.
func (s *Session) Err() error { return context.Cause(s.alive) }

// Worked reports whether the session did any work after its bind.
func (s *Session) Worked() bool { return s.worked.Load() }

// End drops the connection at once.
func (s *Session) End(cause error) {
	s.cancel(cause)
	s.conn.Close()
}

// Close answers the deliveries in hand and unbinds, as far as the session and
// ctx last, and then waits for the session's goroutines.
func (s *Session) Close(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { s.End(ctx.Err()) })()
	s.drain()
	_, err := s.Request(ctx, pdu.Unbind, nil)
	s.End(err)
	s.loops.Wait()
}

// Request sends a request and returns the status of its response. After any
// error but ErrNotSent, the SMSC may or may not have acted on it.
func (s *Session) Request(ctx context.Context, command pdu.Command, body []byte) (pdu.Status, error) {
	if err := s.Err(); err != nil {
		return 0, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	response := make(chan pdu.PDU, 1)
	s.mu.Lock()
	s.sequence = s.sequence%pdu.MaxSequence + 1
	sequence := s.sequence
	s.waiting[sequence] = response
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.waiting, sequence)
	}()
	s.write(pdu.PDU{Command: command, Sequence: sequence, Body: body})

	var p pdu.PDU
	select {
	case p = <-response:
	case <-time.After(s.config.Timeout):
		return 0, fmt.Errorf("the SMSC did not answer %s within %s", command, s.config.Timeout)
	case <-ctx.Done():
		return 0, ctx.Err()
	case <-s.Done():
		// An SMSC that refuses a bind hangs up in the same breath.
		if len(response) == 0 {
			return 0, s.Err()
		}
		p = <-response
	}
	switch {
	case p.Command == pdu.GenericNack && p.Status == pdu.OK:
		return pdu.UnknownError, nil
	case p.Command != pdu.GenericNack && p.Command != command.Response():
		return 0, fmt.Errorf("the SMSC answered %s with %s", command, p.Command)
	case command != s.config.Command && p.Status == pdu.OK:
		s.worked.Store(true)
	}
	return p.Status, nil
}

// write ends the session if it fails, since part of a PDU may have left.
func (s *Session) write(p pdu.PDU) {
	s.writing.Lock()
	defer s.writing.Unlock()
	err := s.conn.SetWriteDeadline(time.Now().Add(s.config.Timeout))
	if err == nil {
		_, err = s.conn.Write(p.Bytes())
	}
	if err != nil {
		s.End(fmt.Errorf("send %s: %w", p.Command, err))
	}
}

func (s *Session) read() error {
	r := bufio.NewReader(s.conn)
	for {
		p, err := pdu.Read(r)
		switch {
		case errors.Is(err, pdu.ErrLength):
			s.write(pdu.PDU{Command: pdu.GenericNack, Status: pdu.InvalidCommandLength})
			return fmt.Errorf("the peer does not speak SMPP, or expects TLS: %w", err)
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return errors.New("the SMSC closed the connection")
		case err != nil:
			return err
		}

		switch {
		case p.Command.IsResponse():
			s.mu.Lock()
			if response, ok := s.waiting[p.Sequence]; ok {
				delete(s.waiting, p.Sequence)
				response <- p
			}
			s.mu.Unlock()
		case p.Command == pdu.DeliverSM, p.Command == pdu.DataSM:
			s.deliver(p)
		case p.Command == pdu.EnquireLink:
			s.write(p.Answer(pdu.OK))
		case p.Command == pdu.Unbind:
			s.drain()
			s.write(p.Answer(pdu.OK))
			return errUnbound
		case p.Command == pdu.AlertNotification, p.Command == pdu.Outbind:
			// These have no response.
		default:
			s.write(pdu.PDU{Command: pdu.GenericNack, Status: pdu.InvalidCommand, Sequence: p.Sequence})
		}
	}
}

// deliver takes a message on any kind of bind, even one that should not get
// messages: it may be a STOP.
func (s *Session) deliver(p pdu.PDU) {
	s.mu.Lock()
	draining := s.settled != nil
	if !draining {
		s.owed++
	}
	s.mu.Unlock()
	if draining {
		s.write(p.Answer(pdu.TemporaryAppError))
		return
	}
	s.worked.Store(true)
	s.config.Deliver(p, func(status pdu.Status) {
		s.write(p.Answer(status))
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.owed--; s.owed == 0 && s.settled != nil {
			close(s.settled)
		}
	})
}

// drain takes no more deliveries, and waits until those in hand are answered,
// so that the SMSC does not send them again.
func (s *Session) drain() {
	s.mu.Lock()
	if s.settled == nil {
		if s.settled = make(chan struct{}); s.owed == 0 {
			close(s.settled)
		}
	}
	settled := s.settled
	s.mu.Unlock()
	select {
	case <-settled:
	case <-s.Done():
	}
}

// keepAlive asks even on a busy connection, because some SMSCs count nothing
// else as a sign of life. Any answer will do, a generic_nack too.
func (s *Session) keepAlive() error {
	for {
		select {
		case <-time.After(s.config.EnquireLink):
		case <-s.Done():
			return nil
		}
		status, err := s.Request(context.Background(), pdu.EnquireLink, nil)
		if err != nil {
			return err
		}
		if status == pdu.InvalidBindStatus {
			return fmt.Errorf("the SMSC answered enquire_link with %s", status)
		}
	}
}
