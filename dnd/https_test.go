package dnd

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// overHTTPS serves the fixture's directory, through handle, to one client certificate.
func (f *fixture) overHTTPS(handle func(w http.ResponseWriter, r *http.Request, files http.Handler)) {
	public, private, err := ed25519.GenerateKey(nil)
	must(f.t, err)
	template := &x509.Certificate{NotAfter: f.now.Add(day), ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(f.t, err)
	cert, err := x509.ParseCertificate(der)
	must(f.t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(f.t, err)

	files := http.FileServer(http.Dir(f.dir))
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handle(w, r, files) }))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: x509.NewCertPool()}
	server.TLS.ClientCAs.AddCert(cert)
	server.StartTLS()
	f.t.Cleanup(server.Close)

	save := func(name, kind string, der []byte) string {
		return write(f.t, filepath.Join(f.dir, name), pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	f.cfg.URL = server.URL + "/latest.csv?token=secret"
	f.cfg.CA = save("ca.pem", "CERTIFICATE", server.Certificate().Raw)
	f.cfg.ClientCert, f.cfg.ClientKey = save("client.pem", "CERTIFICATE", der), save("client.key", "PRIVATE KEY", key)
}

func TestHTTPSWithAClientCertificate(t *testing.T) {
	f := newFixture(t)
	f.overHTTPS(func(w http.ResponseWriter, r *http.Request, files http.Handler) { files.ServeHTTP(w, r) })
	f.applies(10)
	must(t, os.Remove(f.path+".sig"))
	f.fails(signatureMissing, "/latest.csv.sig")
	f.cfg.ClientCert = ""
	f.fails("", "/latest.csv: ")
	f.cfg.CA = ""
	f.fails("", "set dnd.ca")
}

func TestHTTPSFaults(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		code, cause string
		handle      http.HandlerFunc
	}{
		"an error": {"", "answered 503", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }},
		"a redirect out of TLS": {"", "without TLS", func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "http://"+r.Host+r.URL.Path, http.StatusFound)
		}},
		"a loop": {"", "more than 5 times", func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, r.URL.Path, http.StatusFound) }},
		"a short body": {"", "ended early", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "100")
			_, _ = io.WriteString(w, "msisdn\n")
		}},
		"a huge body": {listTooLarge, "dnd.max_mib", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", strconv.Itoa(1<<40))
		}},
		"an endless body": {listTooLarge, "dnd.max_mib", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.Copy(w, rand.Reader) }},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.overHTTPS(func(w http.ResponseWriter, r *http.Request, _ http.Handler) { c.handle(w, r) })
			f.fails(c.code, c.cause)
		})
	}
}

func TestHTTPSStall(t *testing.T) {
	f := newFixture(t)
	f.overHTTPS(func(_ http.ResponseWriter, r *http.Request, _ http.Handler) { <-r.Context().Done() })
	f.cfg.StallTimeout = 200 * time.Millisecond
	f.fails("", "the server stalled")
}

// IIS, and Apache for a single directory, ask for the client's certificate only
// once they have seen the request. OpenSSL's server does so on the command R.
func TestHTTPSServerThatAsksForTheCertificateLate(t *testing.T) {
	f := newFixture(t)
	openssl := testbed.Need(t, "openssl")
	cert, key := filepath.Join(f.dir, "cert.pem"), filepath.Join(f.dir, "key.pem")
	must(t, exec.Command(openssl, "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
		"-subj", "/CN=atra", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert).Run())
	output, err := os.Create(filepath.Join(f.dir, "output"))
	must(t, err)
	defer output.Close()
	address := natstest.FreeAddress()
	server := exec.CommandContext(t.Context(), openssl, "s_server", "-tls1_2", "-state", "-accept", address, "-cert", cert, "-key", key, "-CAfile", cert)
	server.Stdout, server.Stderr = output, output
	input, err := server.StdinPipe()
	must(t, errors.Join(err, server.Start()))
	t.Cleanup(func() { _ = server.Wait() })
	answer := func(seen, text string) {
		natstest.Eventually(t, "the server prints "+seen, func() bool {
			printed, _ := os.ReadFile(output.Name())
			return bytes.Contains(printed, []byte(seen))
		})
		_, err := io.WriteString(input, text)
		must(t, err)
	}

	answer("ACCEPT", "")
	f.cfg.URL, f.cfg.CA, f.cfg.ClientCert, f.cfg.ClientKey = "https://"+address+"/latest.csv", cert, cert, key
	src, err := connect(t.Context(), f.cfg, false)
	must(t, err)
	defer src.Close()
	opened := make(chan error, 1)
	go func() { _, _, err := src.open(t.Context(), ""); opened <- err }()
	answer("GET /latest.csv", "R\n")
	answer("read certificate verify", "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
	must(t, <-opened)
}
