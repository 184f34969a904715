// Package config loads and checks consentd's settings, from a YAML file and the
// environment. docs/configuration.md describes each of them.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	defaultRegion = "AF"
	// defaultMaxStaleness outlasts a NATS restart or election several times over.
	defaultMaxStaleness = 30 * time.Second
	minMaxStaleness     = 100 * time.Millisecond
	// defaultMaxConnections is many times the pool of a busy firewall.
	defaultMaxConnections = 1024
)

// Config is every setting. After Load, defaults are filled in and paths are absolute.
type Config struct {
	DataDir     string `yaml:"data_dir" path:"true"`
	SecretsFile string `yaml:"secrets_file" path:"true"`
	// Region is the country of numbers that are written without a country code.
	Region string `yaml:"region"`
	Log    Log    `yaml:"log"`

	NATS   NATS   `yaml:"nats"`
	Ledger Ledger `yaml:"ledger"`
	Audit  Audit  `yaml:"audit"`
	Veto   Veto   `yaml:"veto"`
	HTTP   HTTP   `yaml:"http"`
	GRPC   GRPC   `yaml:"grpc"`
	Auth   Auth   `yaml:"auth"`
	API    API    `yaml:"api"`
	DND    DND    `yaml:"dnd"`
	SMPP   SMPP   `yaml:"smpp"`

	Portal Portal `yaml:"portal"`

	// A reload changes the rest.

	// StopScope is TENANT, or GLOBAL to treat every STOP as a STOPALL.
	StopScope string    `yaml:"stop_scope"`
	Keywords  Keywords  `yaml:"keywords"`
	Templates Templates `yaml:"templates"`
	Tenants   []Tenant  `yaml:"tenants"`
}

// Log says what is logged, and how.
type Log struct {
	Level string `yaml:"level"`
	// Format is json, text, or auto for text on a terminal.
	Format string `yaml:"format"`
}

// Veto is the firewall's socket.
type Veto struct {
	Socket string `yaml:"socket" path:"true"`
	// Group may use the socket, in place of the daemon's own. It is a name or a number.
	Group          string        `yaml:"group"`
	MaxStaleness   time.Duration `yaml:"max_staleness"`
	MaxConnections int           `yaml:"max_connections"`
	// ShareCores lets long jobs use every core, even while the veto is busy.
	ShareCores bool `yaml:"share_cores"`
}

// HTTP is the listener of REST, metrics and health.
type HTTP struct {
	Listener `yaml:",inline"`
	// PublicURL is how subscribers reach the daemon.
	PublicURL string `yaml:"public_url"`
}

// GRPC is the listener of gRPC.
type GRPC struct {
	Listener `yaml:",inline"`
}

// check fills in the defaults, with paths under dir, and validates.
func (c *Config) check(dir string) error {
	c.DataDir = cmp.Or(c.DataDir, filepath.Join(dir, defaultDataDir))
	c.SecretsFile = cmp.Or(c.SecretsFile, filepath.Join(c.DataDir, "secrets.json"))
	c.Region = cmp.Or(c.Region, defaultRegion)
	return cmp.Or(
		oneOf("log.level", &c.Log.Level, "info", "debug", "warn", "error"),
		oneOf("log.format", &c.Log.Format, "auto", "json", "text"),
		oneOf("stop_scope", &c.StopScope, "TENANT", "GLOBAL"),
		c.NATS.check(),
		c.Veto.check(c.DataDir),
		c.Ledger.check(),
		c.Audit.check(c),
		c.HTTP.check(),
		c.GRPC.check("grpc", "127.0.0.1:50071"),
		c.Auth.check(),
		c.API.check(),
		c.DND.check(),
		c.SMPP.check(),
		c.Portal.check(c.Auth),
		checkTenants(c.Tenants),
	)
}

func (v *Veto) check(dataDir string) error {
	v.Socket = cmp.Or(v.Socket, filepath.Join(dataDir, "veto.sock"))
	v.MaxStaleness = cmp.Or(v.MaxStaleness, defaultMaxStaleness)
	v.MaxConnections = cmp.Or(v.MaxConnections, defaultMaxConnections)
	if v.MaxStaleness < minMaxStaleness {
		return fmt.Errorf("veto.max_staleness must be at least %s", minMaxStaleness)
	}
	if v.MaxConnections < 0 {
		return errors.New("veto.max_connections must be above 0")
	}
	return nil
}

func (h *HTTP) check() error {
	if err := h.Listener.check("http", "127.0.0.1:3071"); err != nil {
		return err
	}
	if h.PublicURL == "" {
		return nil
	}
	h.PublicURL = strings.TrimRight(h.PublicURL, "/")
	if u, err := url.Parse(h.PublicURL); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return fmt.Errorf("http.public_url: %q is not a URL such as https://consent.example.af", h.PublicURL)
	}
	return nil
}

// oneOf accepts a choice in any letter case. The first is the default.
func oneOf(key string, value *string, choices ...string) error {
	i := slices.IndexFunc(choices, func(choice string) bool { return *value == "" || strings.EqualFold(choice, *value) })
	if i < 0 {
		return fmt.Errorf("%s: %q is not one of %s", key, *value, strings.Join(choices, ", "))
	}
	*value = choices[i]
	return nil
}
