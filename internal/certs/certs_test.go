package certs_test

import (
	"crypto/tls"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ghasi/consentd/internal/certs"
	"github.com/ghasi/consentd/internal/certs/certstest"
)

// handshake returns the name in the server's certificate, and the server's verdict on the client.
func handshake(server, client *tls.Config) (string, error) {
	a, b := net.Pipe()
	name := make(chan string)
	go func() {
		c, seen := tls.Client(b, client), ""
		if c.Handshake() == nil {
			seen = c.ConnectionState().PeerCertificates[0].Subject.CommonName
		}
		_, _ = io.Copy(io.Discard, b)
		name <- seen
	}()
	err := tls.Server(a, server).Handshake()
	a.Close()
	return <-name, err
}

func TestOnlyAllowedClientsConnect(t *testing.T) {
	ca := certstest.New(t)
	own := ca.Issue(t, "server")
	server, err := certs.Watch(certs.Files{Cert: own.Cert, Key: own.Key, ClientCA: ca.Cert,
		AllowedNames: []string{"firewall.sms", "spiffe://sms/router"}}, func(error) {})
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		client *tls.Config
		want   string
	}{
		"DNS name":                 {ca.Client(ca.Issue(t, "x", "Firewall.SMS").TLS), ""},
		"URI":                      {ca.Client(ca.Issue(t, "x", "spiffe://sms/router").TLS), ""},
		"common name alone":        {ca.Client(ca.Issue(t, "firewall.sms").TLS), ""},
		"common name beside a SAN": {ca.Client(ca.Issue(t, "firewall.sms", "billing.sms").TLS), "not in allowed_names"},
		"another name":             {ca.Client(ca.Issue(t, "x", "billing.sms").TLS), "billing.sms"},
		"another authority":        {ca.Client(certstest.New(t).Issue(t, "x", "firewall.sms").TLS), "unknown authority"},
		"no certificate":           {ca.Client(), "didn't provide a certificate"},
	} {
		_, err := handshake(server, c.client)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestRenewalNeedsNoRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca, nextCA := certstest.New(t), certstest.New(t)
		old, renewed, client := ca.Issue(t, "old"), ca.Issue(t, "renewed"), ca.Client(ca.Issue(t, "client").TLS)
		var reports []error
		server, err := certs.Watch(certs.Files{Cert: old.Cert, Key: old.Key, ClientCA: ca.Cert}, func(err error) { reports = append(reports, err) })
		if err != nil {
			t.Fatal(err)
		}
		replace := func(path, with string) (string, error) {
			if err := os.Rename(with, path); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
			return handshake(server, client)
		}
		if name, err := replace(old.Cert, renewed.Cert); name != "old" || err != nil {
			t.Errorf("with half a renewal: %q, %v", name, err)
		}
		if name, err := replace(old.Key, renewed.Key); name != "renewed" || err != nil {
			t.Errorf("after the renewal: %q, %v", name, err)
		}
		if _, err := replace(ca.Cert, nextCA.Cert); err == nil {
			t.Error("a client of the removed authority connected")
		}
		if len(reports) != 3 || reports[0] == nil || reports[1] != nil {
			t.Errorf("reports: %v", reports)
		}
	})
}

func TestBadFilesAreNamed(t *testing.T) {
	ca := certstest.New(t)
	own := ca.Issue(t, "server")
	for want, files := range map[string]certs.Files{
		"both cert and key":         {Cert: own.Cert},
		"needs client_ca":           {Cert: own.Cert, Key: own.Key, AllowedNames: []string{"a"}},
		"missing.pem":               {Cert: "missing.pem", Key: own.Key},
		"a certificate and its key": {Cert: own.Cert, Key: ca.Key},
		"holds no PEM certificate":  {Cert: own.Cert, Key: own.Key, ClientCA: ca.Key},
	} {
		if _, err := certs.Watch(files, func(error) {}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
