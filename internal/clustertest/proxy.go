package clustertest

import (
	"io"
	"net"
	"sync"
)

// Proxy forwards TCP connections on loopback, until it is told to fail.
type Proxy struct {
	Address string

	target   string
	listener net.Listener
	workers  sync.WaitGroup

	mu               sync.Mutex // guards the rest
	healed           *sync.Cond
	conns            map[net.Conn]bool
	severed, stalled bool
	// final is set once it is severed for good.
	final bool
}

// NewProxy listens on a port of its own, and forwards to target.
func NewProxy(target string) (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{Address: listener.Addr().String(), target: target, listener: listener, conns: map[net.Conn]bool{}}
	p.healed = sync.NewCond(&p.mu)
	p.workers.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			p.workers.Go(func() { p.forward(near) })
		}
	})
	return p, nil
}

func (p *Proxy) forward(near net.Conn) {
	defer p.release(near)
	if !p.admit(near) {
		return
	}
	far, err := net.Dial("tcp", p.target)
	if err != nil {
		return
	}
	defer p.release(far)
	if !p.admit(far) {
		return
	}
	// One end's close reaches the other only after the bytes that came before it.
	carry := func(to, from net.Conn) {
		_, _ = io.Copy(gated{p, to}, from)
		p.await()
		_ = to.(*net.TCPConn).CloseWrite()
	}
	var back sync.WaitGroup
	back.Go(func() { carry(near, far) })
	carry(far, near)
	back.Wait()
}

func (p *Proxy) admit(c net.Conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns[c] = true
	return !p.severed
}

func (p *Proxy) release(c net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.conns, c)
	_ = c.Close()
}

func (p *Proxy) await() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.stalled && !p.severed {
		p.healed.Wait()
	}
}

// gated writes only while its proxy is not stalled.
type gated struct {
	proxy *Proxy
	to    io.Writer
}

func (g gated) Write(data []byte) (int, error) {
	g.proxy.await()
	return g.to.Write(data)
}

func (p *Proxy) set(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if change(); p.severed {
		for c := range p.conns {
			_ = c.Close()
		}
	}
	p.healed.Broadcast()
}

// Sever closes every connection, with whatever is in flight, and each new one.
func (p *Proxy) Sever() { p.set(func() { p.severed = true }) }

// Stall holds back every byte, and tells neither end. Heal delivers them late,
// even if their sender has given up or died meanwhile.
func (p *Proxy) Stall() { p.set(func() { p.stalled = true }) }

// Heal ends Sever and Stall.
func (p *Proxy) Heal() { p.set(func() { p.severed, p.stalled = p.final, false }) }

func (p *Proxy) shut() { p.set(func() { p.severed, p.final = true, true }) }

// Close stops the proxy.
func (p *Proxy) Close() {
	_ = p.listener.Close()
	p.shut()
	p.workers.Wait()
}
