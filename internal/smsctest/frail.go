package smsctest

import (
	"net"
	"sync/atomic"
)

// frail is a connection that breaks after a number of bytes, mostly inside a PDU.
type frail struct {
	net.Conn
	left atomic.Int64
}

func newFrail(conn net.Conn, lifespan int) *frail {
	f := &frail{Conn: conn}
	f.left.Store(int64(lifespan))
	return f
}

// spend returns how many of n bytes get through.
func (f *frail) spend(n int) int {
	return max(0, min(n, n+int(f.left.Add(-int64(n)))))
}

func (f *frail) Read(b []byte) (int, error) {
	n, err := f.Conn.Read(b)
	if through := f.spend(n); through < n {
		f.Close()
		return through, net.ErrClosed
	}
	return n, err
}

func (f *frail) Write(b []byte) (int, error) {
	through := f.spend(len(b))
	n, err := f.Conn.Write(b[:through])
	if through < len(b) {
		f.Close()
		return n, net.ErrClosed
	}
	return n, err
}
