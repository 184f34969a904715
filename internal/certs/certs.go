// Package certs makes a listener's TLS settings from files, and follows those
// files as they are renewed.
package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
)

// recheckAfter keeps a burst of handshakes from reading the files once each.
const recheckAfter = time.Second

// Files names a listener's PEM files.
type Files struct {
	Cert, Key string
	// ClientCA, if set, holds the authorities of which every client needs a certificate.
	ClientCA string
	// AllowedNames, if set, admits only a client whose certificate has one of
	// them as a DNS name or URI or, where it has neither, as its common name.
	AllowedNames []string
}

// Watch returns the TLS settings of an HTTP or gRPC listener. A change to the
// files holds for connections made a second later. Files that cannot be used,
// as in the middle of a renewal, leave the last good ones in force.
//
// It calls report once for each change of the files:
// with nil if they are now in force, or else with the reason why not.
func Watch(files Files, report func(error)) (*tls.Config, error) {
	switch {
	case files.Cert == "" || files.Key == "":
		return nil, errors.New("tls: both cert and key are needed")
	case len(files.AllowedNames) > 0 && files.ClientCA == "":
		return nil, errors.New("tls: allowed_names needs client_ca, or any client could claim a name")
	}
	w := &watcher{files: files, report: report, checked: time.Now()}
	var err error
	if w.seen, err = files.read(); err != nil {
		return nil, err
	}
	if w.config, err = files.parse(w.seen); err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: w.config.NextProtos, GetConfigForClient: w.current}, nil
}

// contents is the bytes of the certificate, the key and the client authorities.
type contents [3][]byte

type watcher struct {
	files  Files
	report func(error)

	mu      sync.Mutex // guards the fields below
	checked time.Time
	seen    contents // what was last read, usable or not
	config  *tls.Config
}

func (w *watcher) current(*tls.ClientHelloInfo) (*tls.Config, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.checked) >= recheckAfter {
		w.checked = time.Now()
		w.reload()
	}
	return w.config, nil
}

func (w *watcher) reload() {
	now, err := w.files.read()
	if slices.EqualFunc(now[:], w.seen[:], bytes.Equal) {
		return
	}
	w.seen = now
	if err == nil {
		var config *tls.Config
		if config, err = w.files.parse(now); err == nil {
			w.config = config
		}
	}
	w.report(err)
}

func (f Files) read() (c contents, err error) {
	for i, path := range []string{f.Cert, f.Key, f.ClientCA} {
		if path == "" {
			continue
		}
		if c[i], err = os.ReadFile(path); err != nil {
			return c, fmt.Errorf("tls: %w", err)
		}
	}
	return c, nil
}

func (f Files) parse(c contents) (*tls.Config, error) {
	pair, err := tls.X509KeyPair(c[0], c[1])
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a certificate and its key: %w", f.Cert, f.Key, err)
	}
	config := &tls.Config{
		MinVersion:   tls.VersionTLS12,
		NextProtos:   []string{"h2", "http/1.1"},
		Certificates: []tls.Certificate{pair},
	}
	if f.ClientCA == "" {
		return config, nil
	}
	config.ClientAuth = tls.RequireAndVerifyClientCert
	config.ClientCAs = x509.NewCertPool()
	if !config.ClientCAs.AppendCertsFromPEM(c[2]) {
		return nil, fmt.Errorf("tls: %s holds no PEM certificate", f.ClientCA)
	}
	// A resumed session would outlive the removal of its authority.
	config.SessionTicketsDisabled = true
	if len(f.AllowedNames) > 0 {
		config.VerifyConnection = func(s tls.ConnectionState) error { return f.admit(s.PeerCertificates[0]) }
	}
	return config, nil
}

func (f Files) admit(client *x509.Certificate) error {
	hosts := client.DNSNames
	if len(hosts) == 0 && len(client.URIs) == 0 {
		hosts = []string{client.Subject.CommonName}
	}
	var uris []string
	for _, u := range client.URIs {
		uris = append(uris, u.String())
	}
	for _, name := range f.AllowedNames {
		if slices.Contains(uris, name) || slices.ContainsFunc(hosts, func(h string) bool { return strings.EqualFold(h, name) }) {
			return nil
		}
	}
	return fmt.Errorf("tls: the client's certificate is for %q, which is not in allowed_names", slices.Concat(hosts, uris))
}
