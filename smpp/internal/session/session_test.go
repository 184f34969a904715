package session

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ghasi/consentd/internal/pdu"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 20 * time.Second

// script is the SMSC's end of a connection, played step by step.
type script struct {
	net.Conn
	t *testing.T
}

func (s script) send(p pdu.PDU) {
	s.t.Helper()
	if _, err := s.Write(p.Bytes()); err != nil {
		s.t.Fatal(err)
	}
}

func (s script) expect(command pdu.Command, status pdu.Status) pdu.PDU {
	s.t.Helper()
	p, err := pdu.Read(s)
	if err != nil || p.Command != command || p.Status != status {
		s.t.Fatalf("got %s with %s, %v; want %s with %s", p.Command, p.Status, err, command, status)
	}
	return p
}

// dial starts a session, and lets onBind play the SMSC's part in it.
func dial(t *testing.T, c Config, onBind func(script, pdu.PDU)) (*Session, script, error) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	c.Address, c.Command = listener.Addr().String(), pdu.BindTransceiver
	if c.Timeout == 0 {
		c.Timeout = patience
	}
	if c.EnquireLink == 0 {
		c.EnquireLink = time.Hour
	}
	var s *Session
	dialled := make(chan error, 1)
	go func() {
		var err error
		s, err = Dial(t.Context(), c)
		dialled <- err
	}()
	conn, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		t.Fatal(err)
	}
	smsc := script{conn, t}
	onBind(smsc, smsc.expect(pdu.BindTransceiver, pdu.OK))
	if err = <-dialled; err == nil {
		t.Cleanup(func() { s.Close(t.Context()) })
	}
	return s, smsc, err
}

func bound(t *testing.T, c Config) (*Session, script) {
	t.Helper()
	s, smsc, err := dial(t, c, func(smsc script, bind pdu.PDU) { smsc.send(bind.Answer(pdu.OK)) })
	if err != nil {
		t.Fatal(err)
	}
	return s, smsc
}

func wantEnd(t *testing.T, s *Session, cause string) {
	t.Helper()
	select {
	case <-s.Done():
	case <-time.After(patience):
	}
	if err := s.Err(); err == nil || !strings.Contains(err.Error(), cause) {
		t.Fatalf("the session ended with %v, want %q", err, cause)
	}
}

func TestFailedBindsSayWhy(t *testing.T) {
	for want, onBind := range map[string]func(script, pdu.PDU){
		"refused bind_transceiver with ESME_RINVSYSID": func(s script, p pdu.PDU) { s.send(p.Answer(0x0F)); s.Close() },
		"refused bind_transceiver with 0x00000401":     func(s script, p pdu.PDU) { s.send(p.Answer(0x401)) },
		"refused bind_transceiver with ESME_RINVCMDID": func(s script, p pdu.PDU) {
			s.send(pdu.PDU{Command: pdu.GenericNack, Status: pdu.InvalidCommand, Sequence: p.Sequence})
		},
		"refused bind_transceiver with ESME_RUNKNOWNERR": func(s script, p pdu.PDU) {
			s.send(pdu.PDU{Command: pdu.GenericNack, Sequence: p.Sequence})
		},
		"answered bind_transceiver with unbind_resp": func(s script, p pdu.PDU) {
			s.send(pdu.PDU{Command: pdu.Unbind.Response(), Sequence: p.Sequence})
		},
		"closed the connection":           func(s script, _ pdu.PDU) { s.Close() },
		"did not answer bind_transceiver": func(script, pdu.PDU) {},
	} {
		var c Config
		if strings.HasPrefix(want, "did not answer") {
			c.Timeout = time.Second
		}
		if _, _, err := dial(t, c, onBind); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnswersTheSMSCsRequests(t *testing.T) {
	_, smsc := bound(t, Config{})
	smsc.send(pdu.PDU{Command: pdu.AlertNotification, Sequence: 1})
	smsc.send(pdu.PDU{Command: pdu.SubmitSM.Response(), Sequence: 999})
	smsc.send(pdu.PDU{Command: 0x4242, Sequence: 2, Body: []byte("unknown")})
	smsc.send(pdu.PDU{Command: pdu.EnquireLink, Sequence: 3})
	if p := smsc.expect(pdu.GenericNack, pdu.InvalidCommand); p.Sequence != 2 {
		t.Errorf("the generic_nack is for %d", p.Sequence)
	}
	if p := smsc.expect(pdu.EnquireLink.Response(), pdu.OK); p.Sequence != 3 {
		t.Errorf("the enquire_link_resp is for %d", p.Sequence)
	}
}

func TestSilentSMSCIsDropped(t *testing.T) {
	s, smsc := bound(t, Config{EnquireLink: 10 * time.Millisecond, Timeout: 3 * time.Second})
	smsc.send(smsc.expect(pdu.EnquireLink, pdu.OK).Answer(pdu.OK))
	smsc.expect(pdu.EnquireLink, pdu.OK)
	wantEnd(t, s, "did not answer enquire_link")
	if _, err := s.Request(t.Context(), pdu.SubmitSM, nil); !errors.Is(err, ErrNotSent) {
		t.Errorf("a request after the end gives %v", err)
	}
}

func TestAbsurdLengthClosesTheLink(t *testing.T) {
	s, smsc := bound(t, Config{})
	if _, err := smsc.Write([]byte{0xFF, 0xFF, 0xFF, 0xF0}); err != nil {
		t.Fatal(err)
	}
	smsc.expect(pdu.GenericNack, pdu.InvalidCommandLength)
	wantEnd(t, s, "command_length 4294967280")
}

func TestResponsesOutOfOrderAcrossTheLastSequence(t *testing.T) {
	s, smsc := bound(t, Config{})
	s.mu.Lock()
	s.sequence = pdu.MaxSequence - 1
	s.mu.Unlock()
	var (
		requests []pdu.PDU
		results  []chan pdu.Status
	)
	for range 2 {
		result := make(chan pdu.Status, 1)
		go func() {
			status, _ := s.Request(t.Context(), pdu.SubmitSM, nil)
			result <- status
		}()
		requests, results = append(requests, smsc.expect(pdu.SubmitSM, pdu.OK)), append(results, result)
	}
	smsc.send(requests[1].Answer(pdu.QueueFull))
	smsc.send(requests[0].Answer(pdu.Throttled))
	if a, b := <-results[0], <-results[1]; a != pdu.Throttled || b != pdu.QueueFull || requests[1].Sequence != 1 {
		t.Errorf("got %s and %s, the second for sequence %d", a, b, requests[1].Sequence)
	}
}

func TestUnbindFollowsTheAnswersOwed(t *testing.T) {
	answers := make(chan func(pdu.Status), 1)
	config := Config{Deliver: func(_ pdu.PDU, answer func(pdu.Status)) { answers <- answer }}
	awaitDrain := func(s *Session) {
		for draining := false; !draining; time.Sleep(time.Millisecond) {
			s.mu.Lock()
			draining = s.settled != nil
			s.mu.Unlock()
		}
	}

	t.Run("theirs", func(t *testing.T) {
		s, smsc := bound(t, config)
		smsc.send(pdu.PDU{Command: pdu.DataSM, Sequence: 1})
		smsc.send(pdu.PDU{Command: pdu.Unbind, Sequence: 2})
		awaitDrain(s)
		(<-answers)(pdu.OK)
		smsc.expect(pdu.DataSM.Response(), pdu.OK)
		smsc.expect(pdu.Unbind.Response(), pdu.OK)
		wantEnd(t, s, "sent unbind")
	})
	t.Run("ours", func(t *testing.T) {
		s, smsc := bound(t, config)
		smsc.send(pdu.PDU{Command: pdu.DeliverSM, Sequence: 1})
		answer := <-answers
		go s.Close(context.Background())
		awaitDrain(s)
		smsc.send(pdu.PDU{Command: pdu.DeliverSM, Sequence: 2})
		smsc.expect(pdu.DeliverSM.Response(), pdu.TemporaryAppError)
		answer(pdu.OK)
		smsc.expect(pdu.DeliverSM.Response(), pdu.OK)
		smsc.send(smsc.expect(pdu.Unbind, pdu.OK).Answer(pdu.OK))
		if _, err := pdu.Read(smsc); err == nil {
			t.Error("the connection is still open")
		}
	})
}
