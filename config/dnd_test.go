package config

import (
	"strings"
	"testing"
	"time"
)

func sftpDND() *DND {
	return &DND{
		URL: "sftp://atra@127.0.0.1/dnd/latest.csv", SSHKey: "id", KnownHosts: "known_hosts",
		Keyring: "atra.asc", Fingerprints: []string{"0x9f3a 0123 4567 89ab cdef  0123 4567 89ab cdef 0123"},
	}
}

func TestDNDDefaults(t *testing.T) {
	d := sftpDND()
	if err := d.check(); err != nil {
		t.Fatal(err)
	}
	if d.Schedule != "0 3 * * *" || d.TimeZone != "Asia/Kabul" || d.Timeout != 5*time.Minute ||
		d.Fingerprints[0] != "9F3A0123456789ABCDEF0123456789ABCDEF0123" {
		t.Errorf("%+v", d)
	}
	if err := new(DND).check(); err != nil {
		t.Errorf("no section: %v", err)
	}
}

func TestDNDErrorsNameTheKey(t *testing.T) {
	for want, change := range map[string]func(*DND){
		"dnd.url is missing":          func(d *DND) { d.URL = "" },
		"dnd.url must be":             func(d *DND) { d.URL = "http://u:secret@127.0.0.1/latest.csv" },
		"names no user":               func(d *DND) { d.URL = "sftp://127.0.0.1/latest.csv" },
		"dnd.known_hosts":             func(d *DND) { d.KnownHosts = "" },
		"dnd.ssh_key or dnd.password": func(d *DND) { d.SSHKey = "" },
		"dnd.client_cert":             func(d *DND) { d.URL, d.ClientKey = "https://127.0.0.1/latest.csv", "key.pem" },
		"both needed":                 func(d *DND) { d.Fingerprints = nil },
		"whole fingerprint":           func(d *DND) { d.Fingerprints = []string{"0123456789ABCDEF"} },
		"dnd.time_zone":               func(d *DND) { d.TimeZone = "Kabul" },
		"not a cron expression":       func(d *DND) { d.Schedule = "03:00" },
		"never comes":                 func(d *DND) { d.Schedule = "0 3 30 2 *" },
		"dnd.timeout":                 func(d *DND) { d.Timeout = time.Hour },
		"dnd.stall_timeout":           func(d *DND) { d.StallTimeout = -1 },
		"dnd.max_mib":                 func(d *DND) { d.MaxMiB = -1 },
	} {
		d := sftpDND()
		change(d)
		if err := d.check(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
