// Package smsctest is an SMSC for tests and benchmarks. Like a real one, it keeps
// a window of deliveries in flight, and sends again whatever was not accepted.
package smsctest

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/tls"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/smstext"
)

// The account that an SMSC accepts.
const (
	SystemID = "consentd"
	Password = "secret"
)

// Silence is the result of Config.Submit that sends no answer at all.
const Silence = ^pdu.Status(0)

const (
	invalidPassword pdu.Status = 0x0E
	defaultWindow              = 10
	retryDelay                 = 20 * time.Millisecond
)

// Config sets how an SMSC behaves. By default it accepts every submit_sm.
type Config struct {
	TLS *tls.Config
	// Window is the most deliveries that await an answer on one connection.
	Window int
	// Submit decides the answer to a submit_sm. Calls run concurrently.
	Submit func(pdu.Message) pdu.Status
	// Lifespan gives the number of bytes, both ways together, after which a new
	// connection is cut. Calls do not overlap.
	Lifespan func() int
}

// Log is what an SMSC has seen.
type Log struct {
	Binds     []pdu.Command // those accepted
	Bound     int           // connections bound now
	Unbinds   int
	Answers   map[pdu.Status]int // to deliveries
	Submitted []pdu.Message      // whatever the answer was
	Accepted  []pdu.Message
}

// SMSC listens on loopback.
type SMSC struct {
	config   Config
	listener net.Listener
	running  sync.WaitGroup

	mu     sync.Mutex // guards the fields below, and those of each peer
	wake   *sync.Cond
	peers  map[*peer]bool
	queue  []pdu.PDU
	log    Log
	closed bool
}

type peer struct {
	net.Conn
	bind     pdu.Command
	sequence uint32
	flying   map[uint32]pdu.PDU
	gone     bool
}

// Start returns a running SMSC, which the caller must Close.
func Start(config Config) (*SMSC, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	if config.TLS != nil {
		listener = tls.NewListener(listener, config.TLS)
	}
	config.Window = cmp.Or(config.Window, defaultWindow)
	s := &SMSC{config: config, listener: listener, peers: map[*peer]bool{}, log: Log{Answers: map[pdu.Status]int{}}}
	s.wake = sync.NewCond(&s.mu)
	s.running.Go(s.accept)
	return s, nil
}

// Address is the host and port to bind to.
func (s *SMSC) Address() string { return s.listener.Addr().String() }

// Close cuts every connection and waits for the SMSC to stop.
func (s *SMSC) Close() {
	s.listener.Close()
	s.change(func() { s.closed = true })
	s.Cut()
	s.running.Wait()
}

// Cut drops every connection.
func (s *SMSC) Cut() {
	s.change(func() {
		for p := range s.peers {
			p.Close()
		}
	})
}

// MO returns the deliver_sm for text that a phone sends, one for each segment.
func MO(from, to, text string) []pdu.Message {
	return pdu.Message{
		Source: pdu.Address{TON: pdu.TONInternational, NPI: pdu.NPIISDN, Value: from},
		Dest:   pdu.Address{Value: to},
	}.WithText(text, pdu.Alphabet{}, byte(len(text)))
}

// Text reads the segments of one message, in the GSM alphabet or UCS-2.
func Text(segments ...pdu.Message) string {
	text := ""
	for _, m := range segments {
		c := m.Content(pdu.Alphabet{})
		text += smstext.Decode(c.Coding, c.Data)
	}
	return text
}

// Deliver queues messages, each as a deliver_sm.
func (s *SMSC) Deliver(messages ...pdu.Message) {
	s.change(func() {
		for _, m := range messages {
			s.queue = append(s.queue, pdu.PDU{Command: pdu.DeliverSM, Body: m.Body(pdu.DeliverSM)})
		}
	})
}

// Log returns what has happened so far.
func (s *SMSC) Log() Log {
	s.mu.Lock()
	defer s.mu.Unlock()
	log := s.log // its slices are only ever appended to
	log.Answers = maps.Clone(log.Answers)
	return log
}

func (s *SMSC) change(alter func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	alter()
	s.wake.Broadcast()
}

func (s *SMSC) accept() {
	for {
		conn, err := s.listener.Accept()
		if err != nil {
			return
		}
		if s.config.Lifespan != nil {
			conn = newFrail(conn, s.config.Lifespan())
		}
		p := &peer{Conn: conn, flying: map[uint32]pdu.PDU{}}
		s.change(func() {
			if s.peers[p] = true; s.closed {
				p.Close()
			}
		})
		s.running.Go(func() { s.serve(p) })
	}
}

// send needs no result, because serve notices a connection that is broken.
func (p *peer) send(out pdu.PDU) { _, _ = p.Write(out.Bytes()) }

func (s *SMSC) serve(p *peer) {
	defer s.drop(p)
	for r := bufio.NewReader(p); ; {
		in, err := pdu.Read(r)
		if err != nil {
			return
		}
		switch in.Command {
		case pdu.BindReceiver, pdu.BindTransmitter, pdu.BindTransceiver:
			if !bytes.HasPrefix(in.Body, []byte(SystemID+"\x00"+Password+"\x00")) {
				p.send(in.Answer(invalidPassword))
				return
			}
			s.change(func() { p.bind, s.log.Binds, s.log.Bound = in.Command, append(s.log.Binds, in.Command), s.log.Bound+1 })
			p.send(pdu.PDU{Command: in.Command.Response(), Sequence: in.Sequence, Body: []byte("smsctest\x00")})
			if in.Command != pdu.BindTransmitter {
				s.running.Go(func() { s.feed(p) })
			}
		case pdu.SubmitSM:
			m, err := in.Message()
			if err != nil || p.bind == pdu.BindReceiver {
				return
			}
			s.change(func() { s.log.Submitted = append(s.log.Submitted, m) })
			s.running.Go(func() { s.submit(p, in, m) })
		case pdu.DeliverSM.Response():
			s.answered(p, in)
		case pdu.EnquireLink:
			p.send(in.Answer(pdu.OK))
		case pdu.Unbind:
			s.change(func() { s.log.Unbinds++ })
			p.send(in.Answer(pdu.OK))
			return
		}
	}
}

func (s *SMSC) submit(p *peer, in pdu.PDU, m pdu.Message) {
	answer := in.Answer(pdu.OK)
	if s.config.Submit != nil {
		answer.Status = s.config.Submit(m)
	}
	if answer.Status == pdu.OK {
		answer.Body = []byte("id\x00")
		s.change(func() { s.log.Accepted = append(s.log.Accepted, m) })
	}
	if answer.Status != Silence {
		p.send(answer)
	}
}

func (s *SMSC) answered(p *peer, in pdu.PDU) {
	s.change(func() {
		s.log.Answers[in.Status]++
		out, ok := p.flying[in.Sequence]
		delete(p.flying, in.Sequence)
		if ok && in.Status == pdu.TemporaryAppError {
			s.running.Go(func() {
				time.Sleep(retryDelay)
				s.change(func() { s.queue = append(s.queue, out) })
			})
		}
	})
}

// feed keeps p's window full.
func (s *SMSC) feed(p *peer) {
	for {
		s.mu.Lock()
		for !p.gone && (len(s.queue) == 0 || len(p.flying) >= s.config.Window) {
			s.wake.Wait()
		}
		if p.gone {
			s.mu.Unlock()
			return
		}
		out := s.queue[0]
		p.sequence++
		out.Sequence = p.sequence
		s.queue, p.flying[out.Sequence] = s.queue[1:], out
		s.mu.Unlock()
		p.send(out)
	}
}

// drop puts what p had not answered back at the head of the queue.
func (s *SMSC) drop(p *peer) {
	p.Close()
	s.change(func() {
		unanswered := slices.SortedFunc(maps.Values(p.flying), func(a, b pdu.PDU) int { return cmp.Compare(a.Sequence, b.Sequence) })
		s.queue, p.gone = append(unanswered, s.queue...), true
		if delete(s.peers, p); p.bind != 0 {
			s.log.Bound--
		}
	})
}
