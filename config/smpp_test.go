package config

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/pdu"
)

func twoSMPPLinks() *SMPP {
	return &SMPP{Links: []SMPPLink{
		{Address: "127.0.0.1:2775", SystemID: "consentd", Password: "secret", Senders: []string{"7777", "+93790000000"}},
		{Name: "second", Address: "[::1]:2775", SystemID: "consentd", Senders: []string{"Acme"}},
	}}
}

func TestSMPPDefaults(t *testing.T) {
	s := twoSMPPLinks()
	s.Links[1].TLS.CA = "ca.pem"
	if err := s.check(); err != nil {
		t.Fatal(err)
	}
	want := twoSMPPLinks().Links[0]
	want.Name, want.Bind, want.Alphabet, want.ShortCodeTON = "consentd-127-0-0-1-2775", "transceiver", "gsm", "network"
	want.Window, want.EnquireLink, want.Timeout, want.PartsTimeout = 10, 30*time.Second, 30*time.Second, time.Minute
	if !reflect.DeepEqual(s.Links[0], want) {
		t.Errorf("got  %+v\nwant %+v", s.Links[0], want)
	}
	if !s.Links[1].TLS.Enabled {
		t.Error("a link with tls.ca would connect in the clear")
	}
	for sender, link := range map[string]string{"+7777": want.Name, "93790000000": want.Name, "ACME": "second", "777": "", "": ""} {
		if got := s.LinkOf(sender); got != link {
			t.Errorf("LinkOf(%q) = %q, want %q", sender, got, link)
		}
	}
}

func TestSMPPErrorsNameTheKey(t *testing.T) {
	for want, spoil := range map[string]func(*SMPPLink){
		`address: "smsc"`:          func(l *SMPPLink) { l.Address = "smsc" },
		`address: ":2775"`:         func(l *SMPPLink) { l.Address = ":2775" },
		"system_id: missing":       func(l *SMPPLink) { l.SystemID = "" },
		"password: must":           func(l *SMPPLink) { l.Password = "hunter2\x00" },
		"password_file:":           func(l *SMPPLink) { l.Password, l.PasswordFile = "hunter2", "file" },
		`name: "a.b"`:              func(l *SMPPLink) { l.Name = "a.b" },
		"name: another":            func(l *SMPPLink) { l.Name, l.Address = "", "127.0.0.1:2775" },
		`bind: "both"`:             func(l *SMPPLink) { l.Bind = "both" },
		`alphabet: "utf8"`:         func(l *SMPPLink) { l.Alphabet = "utf8" },
		"transmitter_address:":     func(l *SMPPLink) { l.TransmitterAddress = "127.0.0.1:2776" },
		"tls:":                     func(l *SMPPLink) { l.TLS.Cert = "cert.pem" },
		"window:":                  func(l *SMPPLink) { l.Window = -1 },
		"rate:":                    func(l *SMPPLink) { l.Rate = -1 },
		"retry_statuses:":          func(l *SMPPLink) { l.RetryStatuses = []string{"00000401"} },
		"timeout: 30ns":            func(l *SMPPLink) { l.Timeout = 30 },
		`senders: "+7777" already`: func(l *SMPPLink) { l.Senders = []string{"+7777"} },
		`senders: "TwelveLetter"`:  func(l *SMPPLink) { l.Senders = []string{"TwelveLetter"} },
	} {
		s := twoSMPPLinks()
		spoil(&s.Links[1])
		if err := s.check(); err == nil || !strings.HasPrefix(err.Error(), "smpp.links[1]."+want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}

func TestSMPPValuesThatLookLikeNumbers(t *testing.T) {
	path := filepath.Join(t.TempDir(), "consentd.yaml")
	text := `smpp: {links: [{address: "smsc:2775", system_id: 00123, password: 1e5, senders: [0777, +93790000000], retry_statuses: [0x401, 1026, ESME_RSUBMITFAIL]}]}`
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	l := c.SMPP.Links[0]
	if l.SystemID != "00123" || l.Password != "1e5" || !slices.Equal(l.Senders, []string{"0777", "+93790000000"}) {
		t.Errorf("got %+v", l)
	}
	for i, want := range []pdu.Status{0x401, 0x402, 0x45} {
		if got, _ := pdu.ParseStatus(l.RetryStatuses[i]); got != want {
			t.Errorf("%s is read as %s", l.RetryStatuses[i], got)
		}
	}
}
