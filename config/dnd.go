package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"
)

const (
	// The regulator publishes the day's list before 03:00 in Kabul.
	defaultDNDSchedule = "0 3 * * *"
	// defaultDNDTimeout is five times what a list of five million rows may take.
	defaultDNDTimeout = 5 * time.Minute
	// maxDNDTimeout is the longest that one replica may keep the others from a run.
	maxDNDTimeout = 30 * time.Minute
	// defaultDNDStall outlasts a slow handshake and a few lost packets.
	defaultDNDStall = 30 * time.Second
	// defaultDNDMiB holds about twenty million rows.
	defaultDNDMiB = 1024
	// maxDNDMiB is beyond a row for every subscriber, in any encoding.
	maxDNDMiB = 16 << 10
)

// DND says where the regulator's do-not-disturb list is, and whose signature it
// must bear. Without a URL there is no list.
type DND struct {
	// URL is sftp://user@host/path, https://host/path or file://path. The
	// signature is at the same place, with .sig or .asc added.
	URL string `yaml:"url"`

	// Keyring is a file of PGP public keys, of which only Fingerprints are trusted.
	Keyring      string   `yaml:"keyring" path:"true"`
	Fingerprints []string `yaml:"fingerprints"`

	// SFTP needs KnownHosts, and SSHKey or Password.
	KnownHosts       string `yaml:"known_hosts" path:"true"`
	SSHKey           string `yaml:"ssh_key" path:"true"`
	SSHKeyPassphrase string `yaml:"ssh_key_passphrase"`
	Password         string `yaml:"password"`

	// HTTPS takes PEM files. CA replaces the system's roots.
	ClientCert string `yaml:"client_cert" path:"true"`
	ClientKey  string `yaml:"client_key" path:"true"`
	CA         string `yaml:"ca" path:"true"`

	// Schedule is a cron expression, read in TimeZone.
	Schedule string `yaml:"schedule"`
	TimeZone string `yaml:"time_zone"`
	// Timeout cuts off a run, StallTimeout a silent server, and MaxMiB a download.
	Timeout      time.Duration `yaml:"timeout"`
	StallTimeout time.Duration `yaml:"stall_timeout"`
	MaxMiB       int           `yaml:"max_mib"`
}

// fingerprint is that of a version 4 key, or of a later one.
var fingerprint = regexp.MustCompile(`^([0-9A-F]{40}|[0-9A-F]{64})$`)

// check fills in the defaults, and leaves each fingerprint as upper-case digits.
func (d *DND) check() error {
	if d.URL == "" {
		if d.Keyring != "" || len(d.Fingerprints) > 0 {
			return errors.New("dnd.url is missing; set it, or remove the dnd section")
		}
		return nil
	}
	if err := d.checkSource(); err != nil {
		return err
	}
	if d.Keyring == "" || len(d.Fingerprints) == 0 {
		return errors.New("dnd.keyring and dnd.fingerprints are both needed: a list counts only if a pinned key has signed it")
	}
	for i, written := range d.Fingerprints {
		digits := strings.Join(strings.Fields(strings.ReplaceAll(strings.ToUpper(written), ":", "")), "")
		d.Fingerprints[i] = strings.TrimPrefix(digits, "0X")
		if !fingerprint.MatchString(d.Fingerprints[i]) {
			return fmt.Errorf("dnd.fingerprints: %q is not a whole fingerprint of 40 or 64 hex digits; `gpg --show-keys` prints it", written)
		}
	}

	d.Timeout = cmp.Or(d.Timeout, defaultDNDTimeout)
	d.StallTimeout = cmp.Or(d.StallTimeout, defaultDNDStall)
	d.MaxMiB = cmp.Or(d.MaxMiB, defaultDNDMiB)
	if err := checkZone("dnd.time_zone", &d.TimeZone); err != nil {
		return err
	}
	if err := checkSchedule("dnd.schedule", &d.Schedule, defaultDNDSchedule, d.TimeZone); err != nil {
		return err
	}
	switch {
	case d.Timeout < 0 || d.Timeout > maxDNDTimeout:
		return fmt.Errorf("dnd.timeout must be above 0 and at most %s", maxDNDTimeout)
	case d.StallTimeout < 0:
		return errors.New("dnd.stall_timeout must be above 0")
	case d.MaxMiB < 0 || d.MaxMiB > maxDNDMiB:
		return fmt.Errorf("dnd.max_mib must be from 1 to %d", maxDNDMiB)
	}
	return nil
}

// checkSource never quotes the URL, which may hold a password.
func (d *DND) checkSource() error {
	if strings.HasPrefix(d.URL, "file://") {
		return nil
	}
	u, err := url.Parse(d.URL)
	if err != nil || u.Scheme != "sftp" && u.Scheme != "https" || u.Hostname() == "" || strings.Trim(u.Path, "/") == "" {
		return errors.New("dnd.url must be sftp://user@host/path, https://host/path or file://path")
	}
	_, inURL := u.User.Password()
	switch {
	case u.Scheme == "https" && d.ClientKey != "" && d.ClientCert == "":
		return errors.New("dnd.client_key needs dnd.client_cert")
	case u.Scheme == "https":
		return nil
	case u.User.Username() == "":
		return errors.New("dnd.url names no user; write sftp://user@host/path")
	case d.KnownHosts == "":
		return errors.New("dnd.known_hosts is missing: the SFTP server's host key must be pinned")
	case d.SSHKey == "" && d.Password == "" && !inURL:
		return errors.New("SFTP needs dnd.ssh_key or dnd.password")
	}
	return nil
}
