package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/ghasi/consentd/config"
)

const (
	// maxAnswer is read of an answer's headers, and again of its body, which only frees the connection.
	maxAnswer = 32 << 10
	// maxRetryAfter keeps one mistaken header from silencing an endpoint for days.
	maxRetryAfter = time.Hour
	idleTimeout   = time.Minute
)

// An outcome is what became of one attempt. The values label a metric.
type outcome string

const (
	accepted outcome = "accepted"
	// refused is an answer that may be about this message alone.
	refused outcome = "refused"
	// unavailable is no answer, or one that any message would get.
	unavailable outcome = "unavailable"
	// throttled is a request to send nothing for a while.
	throttled outcome = "throttled"
	// moot is a message that is no longer to be sent.
	moot outcome = "moot"
)

type answer struct {
	outcome
	// cause is in our own words, for the errors of net/http quote the URL.
	cause      string
	retryAfter time.Duration
}

// client is safe for concurrent use.
type client struct {
	url     string
	keys    [][]byte
	timeout time.Duration
	// transport is used bare, so no redirect is followed. It has no proxy.
	transport *http.Transport
}

// newClient returns an error that starts with the key at fault.
func newClient(w config.Webhook) (*client, error) {
	keys, err := w.Keys()
	if err != nil {
		return nil, err
	}
	var roots *x509.CertPool
	if w.CA != "" {
		text, err := os.ReadFile(w.CA)
		if err != nil {
			return nil, fmt.Errorf("ca: %w", err)
		}
		if roots = x509.NewCertPool(); !roots.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("ca: %s has no certificate in PEM", w.CA)
		}
	}
	return &client{w.URL, keys, w.Timeout, &http.Transport{
		DialContext: (&net.Dialer{Timeout: w.Timeout}).DialContext, TLSHandshakeTimeout: w.Timeout,
		TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, DisableCompression: true,
		MaxIdleConnsPerHost: 2 * w.Concurrency, IdleConnTimeout: idleTimeout, MaxResponseHeaderBytes: maxAnswer,
	}}, nil
}

// sign returns the header webhook-signature.
func sign(keys [][]byte, id, timestamp string, body []byte) string {
	signatures := make([]string, len(keys))
	for i, key := range keys {
		mac := hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "%s.%s.%s", id, timestamp, body)
		signatures[i] = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}
	return strings.Join(signatures, " ")
}

func (c *client) post(ctx context.Context, id string, body []byte) answer {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, bytes.NewReader(body))
	if err != nil {
		return answer{outcome: unavailable, cause: "the URL is not valid"}
	}
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	r.Header = http.Header{
		"Content-Type": {"application/json"}, "User-Agent": {"consentd"},
		"Webhook-Id": {id}, "Webhook-Timestamp": {timestamp}, "Webhook-Signature": {sign(c.keys, id, timestamp, body)},
		// With no value this is not sent, but lets the transport try again when a kept connection has just been closed.
		"Idempotency-Key": nil,
	}
	if user := r.URL.User; user != nil {
		password, _ := user.Password()
		r.SetBasicAuth(user.Username(), password)
	}
	response, err := c.transport.RoundTrip(r)
	if err != nil {
		return answer{outcome: unavailable, cause: describe(err)}
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, maxAnswer) // the status alone decides
	return judge(response.StatusCode, response.Header.Get("Retry-After"), time.Now())
}

func judge(status int, retryAfter string, now time.Time) answer {
	if status/100 == 2 {
		return answer{outcome: accepted}
	}
	a := answer{refused, fmt.Sprintf("it answers %d", status), parseRetryAfter(retryAfter, now)}
	switch status {
	case http.StatusGone:
		a.outcome, a.retryAfter = throttled, maxRetryAfter
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		a.outcome = throttled
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusRequestTimeout:
		a.outcome = unavailable
	}
	switch {
	case a.retryAfter > 0:
		a.outcome = throttled
	case status/100 == 3:
		a.outcome, a.cause = unavailable, a.cause+", and redirects are not followed"
	case a.outcome == refused && status > http.StatusInternalServerError:
		a.outcome = unavailable // from a gateway before the receiver
	}
	return a
}

// parseRetryAfter reads seconds or a date. Anything else is no wait.
func parseRetryAfter(text string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if at, err := http.ParseTime(text); err == nil {
		return min(max(at.Sub(now), 0), maxRetryAfter)
	}
	return 0
}

// describe names a failure, and no part of the address.
func describe(err error) string {
	var errno syscall.Errno
	switch timeout, ok := errors.AsType[net.Error](err); {
	case errors.As(err, new(*net.DNSError)):
		return "its host's name does not resolve"
	case ok && timeout.Timeout():
		return "it does not answer in time"
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return "its certificate is from an unknown authority"
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return "its certificate has expired, or is not for its host"
	case errors.As(err, &errno):
		return errno.Error()
	}
	return "the connection ends with no valid answer"
}
