// Package client asks consentd's veto socket whether a message may be sent.
//
// One Client serves a whole process. Checks that wait at the same moment share
// one round trip, over a small pool of connections that repair themselves. The
// answer to any error or time-out is no.
package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	defaultConnections = 4
	// defaultTimeout is far above a check's usual time, so that only a real fault blocks a message.
	defaultTimeout = 250 * time.Millisecond
	// maxPipeline keeps a round trip's replies within the socket's buffer, so
	// that the daemon never waits for us to read while we wait to write.
	maxPipeline = 256
	// maxField is longer than any valid argument. The daemon may hang up on an
	// oversized command, which would fail the other checks of its round trip.
	maxField = 64
)

var (
	// ErrInvalid is in Verdict.Err when the request itself is wrong, so that asking again will not help.
	ErrInvalid = errors.New("consentd: invalid argument")

	errClosed = errors.New("consentd: the client is closed")
)

// Request is one message that is about to be sent.
type Request struct {
	Tenant string // a UUIDv4
	MSISDN string // E.164
	Scope  string // empty for TRANSACTIONAL
	Lane   string // optional
}

// Verdict is the answer to a Request.
type Verdict struct {
	Allowed  bool
	Reason   string
	RecordID string
	// Err says why there is no answer from the daemon. Allowed is then false,
	// and Reason is INVALID_ARGUMENT or CONSENT_UNKNOWN.
	Err error
}

func refuse(err error) Verdict {
	if errors.Is(err, ErrInvalid) {
		return Verdict{Reason: "INVALID_ARGUMENT", Err: err}
	}
	return Verdict{Reason: "CONSENT_UNKNOWN", Err: err}
}

// Options tunes a Client. The zero value is good.
type Options struct {
	// Connections is the size of the pool; 4 by default.
	Connections int
	// Timeout bounds a check, waiting and connecting included; 250 ms by default.
	Timeout time.Duration
}

// Client is safe for concurrent use.
type Client struct {
	timeout time.Duration
	calls   chan *call
	closed  context.Context
	close   context.CancelFunc
	workers sync.WaitGroup
}

// A call belongs to a worker from when it is queued until done is closed. It
// shares no memory with its caller, who may give up sooner.
type call struct {
	commands []byte
	verdicts []Verdict // already set for requests that were not worth sending
	deadline time.Time
	done     chan struct{}
}

// New returns a client of the Unix socket at path. It connects when first
// used, so the daemon need not be running yet.
func New(path string, options Options) *Client {
	if options.Connections <= 0 {
		options.Connections = defaultConnections
	}
	if options.Timeout <= 0 {
		options.Timeout = defaultTimeout
	}
	c := &Client{timeout: options.Timeout, calls: make(chan *call, maxPipeline)}
	c.closed, c.close = context.WithCancel(context.Background())
	for range options.Connections {
		w := &worker{path: path}
		c.workers.Go(func() { w.run(c.closed, c.calls) })
	}
	return c
}

// Close ends the connections. Checks in flight, and later ones, are answered no.
func (c *Client) Close() {
	c.close()
	c.workers.Wait()
}

// Check returns the verdict on one message.
func (c *Client) Check(ctx context.Context, request Request) Verdict {
	return c.ask(ctx, []Request{request})[0]
}

// CheckAll returns a verdict for each request, in order. The time-out applies
// to every 256 requests; once a round trip fails, the rest are refused unasked.
func (c *Client) CheckAll(ctx context.Context, requests []Request) []Verdict {
	verdicts := make([]Verdict, 0, len(requests))
	for chunk := range slices.Chunk(requests, maxPipeline) {
		verdicts = append(verdicts, c.ask(ctx, chunk)...)
		if last := verdicts[len(verdicts)-1]; last.Err != nil && !errors.Is(last.Err, ErrInvalid) {
			return append(verdicts, slices.Repeat([]Verdict{last}, len(requests)-len(verdicts))...)
		}
	}
	return verdicts
}

func (c *Client) ask(ctx context.Context, requests []Request) []Verdict {
	call := &call{verdicts: make([]Verdict, len(requests)), deadline: time.Now().Add(c.timeout), done: make(chan struct{})}
	for i, r := range requests {
		if max(len(r.Tenant), len(r.MSISDN), len(r.Scope), len(r.Lane)) > maxField {
			call.verdicts[i] = refuse(fmt.Errorf("%w: a field is longer than %d bytes", ErrInvalid, maxField))
		} else {
			call.commands = appendCheck(call.commands, r)
		}
	}
	timeout := time.NewTimer(c.timeout)
	defer timeout.Stop()
	queue, err := c.calls, ctx.Err()
	for err == nil {
		select {
		case queue <- call:
			queue = nil
		case <-call.done:
			return call.verdicts
		case <-timeout.C:
			err = fmt.Errorf("consentd: no answer in %v: %w", c.timeout, context.DeadlineExceeded)
		case <-ctx.Done():
			err = ctx.Err()
		case <-c.closed.Done():
			err = errClosed
		}
	}
	return slices.Repeat([]Verdict{refuse(err)}, len(requests))
}
