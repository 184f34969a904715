package config

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/ghasi/consentd/internal/consent"
)

const (
	// maxFormOrigins keeps the header that lists them within what proxies pass.
	maxFormOrigins = 32
	maxValidDays   = 3650
)

// Form is a public page on which people ask for a tenant's messages of one scope.
type Form struct {
	Scope string `yaml:"scope"`
	// Origins are the sites that may embed it.
	Origins []string `yaml:"origins"`
	// Sender is whom the invitation comes from. The default is one whose STOP revokes the scope.
	Sender string `yaml:"sender"`
	// ValidDays, if set, is how long a consent lasts.
	ValidDays int `yaml:"valid_days"`
}

// origin is what a content-security policy can name, and leaves no way to add to the policy.
var origin = regexp.MustCompile(`^https?://(\*\.[a-z0-9-]+\.)?[a-z0-9-]+(\.[a-z0-9-]+)*(:\d{1,5})?$`)

// check returns an error that starts with the key at fault.
func (f *Form) check() error {
	scope, err := consent.ParseScope([]byte(f.Scope))
	switch {
	case err != nil || f.Scope == "":
		return fmt.Errorf("scope: %q is not one of %v", f.Scope, consent.Scopes())
	case f.ValidDays != 0 && (f.ValidDays < 2 || f.ValidDays > maxValidDays):
		return fmt.Errorf("valid_days: it must be 2 to %d", maxValidDays)
	case len(f.Origins) > maxFormOrigins:
		return fmt.Errorf("origins: there can be at most %d", maxFormOrigins)
	}
	f.Scope = scope.String()
	for i, text := range f.Origins {
		f.Origins[i] = strings.TrimSuffix(strings.ToLower(strings.TrimSpace(text)), "/")
		if u, err := url.Parse(f.Origins[i]); err != nil || !private(u) || !origin.MatchString(f.Origins[i]) {
			return fmt.Errorf("origins: %q is not an origin such as https://shop.example.af or https://*.example.af, in ASCII and with no path; http is for loopback", text)
		}
	}
	return nil
}
