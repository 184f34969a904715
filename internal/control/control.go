// Package control is how the command line talks to a running daemon: JSON over
// HTTP, on a Unix socket that only the daemon's own user can open. It is private
// to one version of the binary, and no part of the public API.
package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/ghasi/consentd/internal/unixsock"
)

const (
	// errorTrailer ends an answer that failed, however much of it had been sent.
	errorTrailer = "Consent-Error"
	maxRequest   = 4 << 20
)

// ErrNotRunning means that no daemon uses the data directory.
var ErrNotRunning = errors.New("the daemon is not running")

// Socket returns the path of a data directory's control socket.
func Socket(dataDir string) string { return filepath.Join(dataDir, "control.sock") }

// Call is an operation that takes an In and gives an Out. Its value is its path.
type Call[In, Out any] string

// Stream is an operation that takes an In and gives bytes as they are made.
type Stream[In any] string

// None is the In or Out of an operation that has none.
type None struct{}

// Handle serves the operation.
func (c Call[In, Out]) Handle(mux *http.ServeMux, do func(context.Context, In) (Out, error)) {
	Stream[In](c).Handle(mux, func(ctx context.Context, in In, w io.Writer) error {
		out, err := do(ctx, in)
		if err != nil {
			return err
		}
		return json.NewEncoder(w).Encode(out)
	})
}

// Handle serves the operation. Each write reaches the client at once.
func (s Stream[In]) Handle(mux *http.ServeMux, do func(context.Context, In, io.Writer) error) {
	mux.HandleFunc("POST "+string(s), func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Trailer", errorTrailer)
		var in In
		request, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
		if err == nil {
			err = json.Unmarshal(request, &in)
		}
		if err == nil {
			err = do(r.Context(), in, flushing{w})
		}
		if err != nil {
			w.Header().Set(errorTrailer, strings.ReplaceAll(err.Error(), "\n", ": "))
		}
	})
}

type flushing struct{ http.ResponseWriter }

func (f flushing) Write(p []byte) (int, error) {
	n, err := f.ResponseWriter.Write(p)
	if err == nil {
		err = http.NewResponseController(f.ResponseWriter).Flush()
	}
	return n, err
}

// Client reaches the daemon of one data directory.
type Client struct{ DataDir string }

// HTTP returns a client whose every request goes to the control socket.
func (c Client) HTTP() *http.Client {
	return &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: c.dial}}
}

func (c Client) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	conn, err := unixsock.Dial(ctx, Socket(c.DataDir))
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("%w on %s; start it with `consentd serve` or `systemctl start consentd`, or name its configuration with --config", ErrNotRunning, c.DataDir)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("no permission to reach the daemon on %s; run this as the daemon's user, such as with `sudo -u consentd`", c.DataDir)
	}
	return conn, err
}

// Do runs the operation.
func (c Call[In, Out]) Do(ctx context.Context, client Client, in In) (out Out, err error) {
	var answer bytes.Buffer
	if err := Stream[In](c).Do(ctx, client, in, &answer); err != nil {
		return out, err
	}
	err = json.Unmarshal(answer.Bytes(), &out)
	return out, err
}

// Do runs the operation, and copies what it gives to w.
func (s Stream[In]) Do(ctx context.Context, client Client, in In, w io.Writer) error {
	body, err := json.Marshal(in)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://consentd"+string(s), bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := client.HTTP().Do(request)
	if err != nil {
		return errors.Unwrap(err) // the made-up URL would only confuse
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the daemon answers %s; restart it, if it is older than this command", response.Status)
	}
	if _, err := io.Copy(w, response.Body); err != nil {
		return fmt.Errorf("the daemon's answer was cut off: %w", err)
	}
	if cause := response.Trailer.Get(errorTrailer); cause != "" {
		return errors.New(cause)
	}
	return nil
}
