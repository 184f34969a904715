package api

import (
	"context"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/ghasi/consentd/internal/wire"
)

// transfers counts the imports and exports that are running.
type transfers struct {
	mu      sync.Mutex // guards the fields below
	total   int
	byOwner map[string]int
}

// beginTransfer takes one of the replica's places for a long call, and gives the call its longer time.
func (s *Server) beginTransfer(x *exchange) (end func(), err error) {
	t, owner, most := &s.transfers, x.owner(), s.limits.MaxTransfers
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.total >= most || t.byOwner[owner] >= max(1, most/2) {
		return nil, wire.Errorf(wire.RateLimited, "too many imports and exports are running; the limit is api.max_transfers")
	}
	t.total++
	t.byOwner[owner]++
	var cancel context.CancelFunc
	x.ctx, cancel = context.WithTimeout(x.r.Context(), transferTimeout)
	endJob := s.Cores.Job()
	return func() {
		cancel()
		endJob()
		t.mu.Lock()
		defer t.mu.Unlock()
		t.total--
		if t.byOwner[owner]--; t.byOwner[owner] == 0 {
			delete(t.byOwner, owner)
		}
	}, nil
}

// upload is a request's body, which may take long so long as it keeps coming.
type upload struct {
	io.ReadCloser
	x *exchange
}

func (u upload) Read(p []byte) (int, error) {
	if err := u.x.ctx.Err(); err != nil {
		return 0, err
	}
	u.x.extend()
	return u.ReadCloser.Read(p)
}

// doneReading lifts the read deadline, which would otherwise cancel a call that has long work left to do.
func (x *exchange) doneReading() { _ = http.NewResponseController(x.w).SetReadDeadline(time.Time{}) }

// keepWriting gives the peer another callTimeout to take what is written next.
func (x *exchange) keepWriting() {
	_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(callTimeout))
}

// download is a response's body, which may take long so long as the peer keeps taking it.
type download struct {
	x           *exchange
	contentType string
}

func (d download) Write(p []byte) (int, error) {
	d.x.keepWriting()
	if !d.x.streaming {
		d.x.streaming = true
		d.x.send(http.StatusOK, d.contentType, nil)
	}
	n, err := d.x.w.Write(p)
	if err != nil {
		return n, err
	}
	return n, http.NewResponseController(d.x.w).Flush()
}
