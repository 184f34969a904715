package config

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strings"
	"time"
)

const (
	// webhookTimeout and webhookPatience are what Standard Webhooks recommends.
	webhookTimeout  = 15 * time.Second
	webhookPatience = 72 * time.Hour
	// webhookConcurrency gives 80 messages a second to a receiver that takes 100 ms.
	webhookConcurrency    = 8
	maxWebhookConcurrency = 256
	maxWebhookTimeout     = time.Minute
	// A secret has these many bytes, by Standard Webhooks.
	minWebhookKey, maxWebhookKey = 24, 64
	// maxWebhookSecrets allows for one rotation that begins before another has ended.
	maxWebhookSecrets = 3
)

// Webhook is an address at which a tenant is told of changes to its records.
type Webhook struct {
	// Name stands for the endpoint in logs and metrics, and its place in the log is kept under it.
	Name string `yaml:"name"`
	// URL may hold a token, so it is as secret as the Secrets.
	URL string `yaml:"url"`
	// Secrets each sign every message.
	Secrets []string `yaml:"secrets"`
	// CA replaces the system's certificate authorities.
	CA string `yaml:"ca" path:"true"`
	// Events are the types to send. The default is all.
	Events        []string      `yaml:"events"`
	IncludeNumber bool          `yaml:"include_number"`
	SkipImports   bool          `yaml:"skip_imports"`
	Concurrency   int           `yaml:"concurrency"`
	Timeout       time.Duration `yaml:"timeout"`
	// GiveUpAfter is for a message that the receiver refuses. One that is down is waited for without end.
	GiveUpAfter time.Duration `yaml:"give_up_after"`
}

var webhookName = regexp.MustCompile(`^[a-z0-9_-]{1,32}$`)

// check returns an error that starts with the key at fault, and quotes neither the URL nor a secret.
func (w *Webhook) check() error {
	w.Name, w.Concurrency = strings.ToLower(cmp.Or(w.Name, "default")), cmp.Or(w.Concurrency, webhookConcurrency)
	w.Timeout, w.GiveUpAfter = cmp.Or(w.Timeout, webhookTimeout), cmp.Or(w.GiveUpAfter, webhookPatience)
	switch u, err := url.Parse(w.URL); {
	case !webhookName.MatchString(w.Name):
		return errors.New("name: it must be 1 to 32 letters, digits, dashes and underscores")
	case err != nil || !private(u):
		return errors.New("url: it must be an https URL, or http on a loopback address")
	case w.Concurrency < 0 || w.Concurrency > maxWebhookConcurrency:
		return fmt.Errorf("concurrency: it must be 1 to %d", maxWebhookConcurrency)
	case w.Timeout < 0 || w.Timeout > maxWebhookTimeout:
		return fmt.Errorf("timeout: it must be above 0, and at most %s", maxWebhookTimeout)
	case w.GiveUpAfter < 0:
		return errors.New("give_up_after: it cannot be negative")
	}
	_, err := w.Keys()
	return err
}

// private reports whether nobody on the way to a URL can read or change what is sent.
func private(u *url.URL) bool {
	host := u.Hostname()
	return host != "" && (u.Scheme == "https" || u.Scheme == "http" && (strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()))
}

// Keys decodes the Secrets.
func (w *Webhook) Keys() (keys [][]byte, err error) {
	const recipe = `make one with: echo "whsec_$(openssl rand -base64 32)"`
	if len(w.Secrets) == 0 || len(w.Secrets) > maxWebhookSecrets {
		return nil, fmt.Errorf("secrets: there must be 1 to %d; %s", maxWebhookSecrets, recipe)
	}
	for i, secret := range w.Secrets {
		text, prefixed := strings.CutPrefix(strings.TrimSpace(secret), "whsec_")
		key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
		if !prefixed || err != nil || len(key) < minWebhookKey || len(key) > maxWebhookKey {
			return nil, fmt.Errorf("secrets[%d]: it is not whsec_ and %d to %d bytes in base64; %s", i, minWebhookKey, maxWebhookKey, recipe)
		}
		keys = append(keys, key)
	}
	return keys, nil
}
