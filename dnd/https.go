package dnd

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/certs"
)

// maxRedirects is enough for a portal that hands over to a file store.
const maxRedirects = 5

type httpsSource struct {
	client *http.Client
	list   url.URL
}

func connectHTTPS(u *url.URL, cfg config.DND) (source, error) {
	roots, err := certs.Roots(cfg.CA)
	if err != nil {
		return nil, fmt.Errorf("read dnd.ca: %w", err)
	}
	// Some servers ask for the client's certificate in a second handshake, after the request.
	settings := &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12, Renegotiation: tls.RenegotiateFreelyAsClient}
	if cfg.ClientCert != "" {
		pair, err := tls.LoadX509KeyPair(cfg.ClientCert, cmp.Or(cfg.ClientKey, cfg.ClientCert))
		if err != nil {
			return nil, fmt.Errorf("read dnd.client_cert and dnd.client_key: %w", err)
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	s := &httpsSource{list: *u, client: &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: settings},
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			if next.URL.Scheme != "https" {
				return errors.New("the server redirects to an address without TLS")
			}
			if len(via) > maxRedirects {
				return fmt.Errorf("the server redirects more than %d times", maxRedirects)
			}
			return nil
		},
	}}
	if cfg.Password != "" {
		s.list.User = url.UserPassword(u.User.Username(), cfg.Password)
	}
	return s, nil
}

func (s *httpsSource) open(ctx context.Context, suffix string) (io.ReadCloser, int64, error) {
	u := s.list
	u.Path, u.RawPath = u.Path+suffix, u.EscapedPath()+suffix
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return nil, 0, err
	}
	// A cache could pair today's list with yesterday's signature.
	request.Header.Set("Cache-Control", "no-cache")
	request.Header.Set("User-Agent", "consentd")
	response, err := s.client.Do(request)
	if err != nil {
		err = cmp.Or(errors.Unwrap(err), err) // the outer error quotes the query
		if errors.As(err, new(x509.UnknownAuthorityError)) {
			err = fmt.Errorf("%w; if the regulator has its own authority, set dnd.ca", err)
		}
		return nil, 0, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, response.ContentLength, nil
	}
	_ = response.Body.Close()
	err = fmt.Errorf("the server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	if response.StatusCode == http.StatusNotFound || response.StatusCode == http.StatusGone {
		err = fmt.Errorf("%w: %w", err, fs.ErrNotExist)
	}
	return nil, 0, err
}

func (s *httpsSource) Close() error {
	s.client.CloseIdleConnections()
	return nil
}
