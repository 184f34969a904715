package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/ghasi/consentd/internal/textfile"
)

// Listener is a TCP address. Any but a loopback one needs TLS, or Insecure.
type Listener struct {
	Listen   string `yaml:"listen"`
	TLS      TLS    `yaml:"tls"`
	Insecure bool   `yaml:"insecure"`
}

// TLS names a listener's PEM files.
type TLS struct {
	Cert string `yaml:"cert" path:"true"`
	Key  string `yaml:"key" path:"true"`
	// With ClientCA every client needs a certificate, and with AllowedNames one
	// for one of those names.
	ClientCA     string   `yaml:"client_ca" path:"true"`
	AllowedNames []string `yaml:"allowed_names"`
}

func (l *Listener) check(section, address string) error {
	l.Listen = cmp.Or(l.Listen, address)
	_, port, err := net.SplitHostPort(l.Listen)
	if _, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil {
		return fmt.Errorf("%s.listen: %q is not a host and port such as %s", section, l.Listen, address)
	}
	switch t := l.TLS; {
	case (t.Cert == "") != (t.Key == "") || t.ClientCA != "" && t.Cert == "":
		return fmt.Errorf("%s.tls needs both cert and key", section)
	case len(t.AllowedNames) > 0 && t.ClientCA == "":
		return fmt.Errorf("%s.tls.allowed_names needs client_ca", section)
	case l.exposed() && t.Cert == "":
		return fmt.Errorf("%[1]s.listen: %[2]s is not a loopback address, so it needs %[1]s.tls, or else %[1]s.insecure: true", section, l.Listen)
	}
	return nil
}

func (l *Listener) exposed() bool {
	host, _, _ := net.SplitHostPort(l.Listen)
	return !l.Insecure && !strings.EqualFold(host, "localhost") && !net.ParseIP(host).IsLoopback()
}

// NATS is the embedded server or, with a URL, an outside one.
type NATS struct {
	Listener `yaml:",inline"`
	// Users are the embedded server's clients.
	Users []NATSUser `yaml:"users"`

	URL string `yaml:"url"`
	// Replicas is how many copies each new stream has. The default is three on a
	// cluster, and otherwise one.
	Replicas    int    `yaml:"replicas"`
	Credentials string `yaml:"credentials" path:"true"`
	User        string `yaml:"user"`
	Password    string `yaml:"password"`
	CA          string `yaml:"ca" path:"true"`
	ClientCert  string `yaml:"client_cert" path:"true"`
	ClientKey   string `yaml:"client_key" path:"true"`
}

// NATSUser is a client of the embedded server.
type NATSUser struct {
	Name string `yaml:"name"`
	// After Load, Password holds what PasswordFile does.
	Password     string `yaml:"password"`
	PasswordFile string `yaml:"password_file" path:"true"`
	// Role is events, router or lifecycle.
	Role string `yaml:"role"`
}

var userName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

func (n *NATS) check() error {
	const mostReplicas = 5 // JetStream's own limit
	if n.Replicas < 0 || n.Replicas > mostReplicas || n.Replicas > 1 && n.URL == "" {
		return fmt.Errorf("nats.replicas must be from 1 to %d, and above 1 only with nats.url", mostReplicas)
	}
	if (n.ClientCert == "") != (n.ClientKey == "") {
		return errors.New("nats.client_cert and nats.client_key go together")
	}
	if n.URL != "" {
		return nil
	}
	if err := n.Listener.check("nats", "127.0.0.1:4222"); err != nil {
		return err
	}
	if n.exposed() && len(n.Users) == 0 {
		return fmt.Errorf("nats.listen: %s is not a loopback address, so it needs nats.users, or else nats.insecure: true", n.Listen)
	}
	seen := map[string]bool{}
	for i := range n.Users {
		u, key := &n.Users[i], fmt.Sprintf("nats.users[%d]", i)
		if err := u.readPassword(); err != nil {
			return fmt.Errorf("%s.password_file: %w", key, err)
		}
		if !userName.MatchString(u.Name) || seen[u.Name] || u.Password == "" {
			return fmt.Errorf("%s needs a password, and a name of its own in letters, digits, - and _", key)
		}
		seen[u.Name] = true
		if err := oneOf(key+".role", &u.Role, "events", "router", "lifecycle"); err != nil {
			return err
		}
	}
	return nil
}

func (u *NATSUser) readPassword() error {
	const limit = 1024 // a bcrypt hash has 60 bytes
	if u.PasswordFile == "" {
		return nil
	} else if u.Password != "" {
		return errors.New("give it or password, not both")
	}
	f, err := os.Open(u.PasswordFile)
	if err != nil {
		return err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(textfile.Reader(f), limit+1))
	if err != nil {
		return err
	}
	u.Password = strings.TrimSpace(string(text))
	if u.Password == "" || len(text) > limit || strings.ContainsFunc(u.Password, unicode.IsControl) {
		return fmt.Errorf("%s must hold one line of at most %d bytes", u.PasswordFile, limit)
	}
	return nil
}
