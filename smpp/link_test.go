package smpp

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/smsctest"
)

func (r *rig) file(path string, data []byte) string {
	if path == "" {
		path = filepath.Join(r.TempDir(), "file")
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		r.Fatal(err)
	}
	return path
}

func (r *rig) untilStatus(state, cause string) {
	r.Helper()
	r.until("the link is "+state+" "+cause, func() bool {
		s := r.links.Status()[0]
		return s.State == state && strings.Contains(s.Error, cause) && (s.Error == "") == (cause == "")
	})
	if up := r.metric("consent_smpp_link_up", "op"); (up == 1) != (state == "bound") {
		r.Errorf("the link is %s, and its metric is %v", state, up)
	}
}

func TestRefusedBindIsNamedAndRetriedWithTheNewPassword(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{})
	r.link.Password, r.link.PasswordFile = "", r.file("", []byte("wrong\n"))
	p := r.start()
	r.untilStatus("binding", "refused bind_transceiver with ESME_RINVPASWD")
	r.file(r.link.PasswordFile, []byte("\uFEFF"+smsctest.Password+"\r\n"))
	r.untilStatus("bound", "")
	p.stop()
	r.untilStatus("standby", "")
	if log := r.smsc.Log(); log.Unbinds != 1 || r.metric("consent_smpp_binds_total", "failed") == 0 {
		t.Errorf("the SMSC saw %+v", log)
	}
}

func TestPair(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{})
	out := must(smsctest.Start(smsctest.Config{}))
	t.Cleanup(out.Close)
	r.link.Bind, r.link.TransmitterAddress = "pair", out.Address()
	r.start()
	r.queue(request{Body: "hello"})
	r.untilSent()
	r.untilStatus("bound", "")
	if rx, tx := r.smsc.Log(), out.Log(); !slices.Equal(rx.Binds, []pdu.Command{pdu.BindReceiver}) || !slices.Equal(tx.Binds, []pdu.Command{pdu.BindTransmitter}) || len(tx.Accepted) != 1 {
		t.Errorf("the receiver's end saw %+v, the transmitter's %+v", rx, tx)
	}

	out.Close()
	r.untilStatus("binding", " ")
	r.smsc.Deliver(smsctest.MO(subscriber[1:], "4455", "STOP")...)
	r.untilAcknowledged(1)
	r.wantBodies("STOP")
}

// selfSigned returns a certificate for smsc.test and its key, in PEM.
func selfSigned() (cert, key []byte) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"smsc.test"}, NotAfter: time.Now().Add(time.Hour)}
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})
}

func TestTLS(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned()
	stranger, _ := selfSigned()
	r := newRig(t, smsctest.Config{TLS: &tls.Config{Certificates: []tls.Certificate{must(tls.X509KeyPair(cert, key))}, ClientAuth: tls.RequireAnyClientCert}})
	r.link.TLS = config.SMPPTLS{Enabled: true, ServerName: "smsc.test", CA: r.file("", stranger), Cert: r.file("", cert), Key: r.file("", key)}
	r.start()
	r.untilStatus("binding", "unknown authority")
	r.file(r.link.TLS.CA, cert)
	r.smsc.Deliver(smsctest.MO(subscriber[1:], "4455", "STOP")...)
	r.untilAcknowledged(1)
	r.wantBodies("STOP")
}

func TestBadFilesStopTheStart(t *testing.T) {
	t.Parallel()
	r := newRig(t, smsctest.Config{})
	junk := r.file("", []byte("two\nlines"))
	for key, link := range map[string]config.SMPPLink{
		"password_file: open":    {PasswordFile: junk + ".missing"},
		"password_file: " + junk: {PasswordFile: junk},
		"tls.ca:":                {TLS: config.SMPPTLS{Enabled: true, CA: junk}},
		"tls.cert:":              {TLS: config.SMPPTLS{Enabled: true, Cert: junk, Key: junk}},
	} {
		if _, err := New(config.SMPP{Links: []config.SMPPLink{link}}, r.options(r.js)); err == nil || !strings.HasPrefix(err.Error(), "smpp.links[0]."+key) {
			t.Errorf("got %v, want an error about %s", err, key)
		}
	}
}
