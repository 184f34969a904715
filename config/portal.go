package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"time"

	"github.com/ghasi/consentd/internal/consent"
)

const (
	portalSender = "CONSENT"
	// portalRequests is far more than one person taps. Behind a carrier's NAT it needs raising.
	portalRequests     = 60
	portalAddressCodes = 30
	// These bound the SMS bill, should every other limit be spread around.
	portalCodes           = 600
	portalInvitations     = 6000
	portalFormInvitations = 600
	// portalCodeTTL allows for an SMS that is slow to arrive.
	portalCodeTTL = 10 * time.Minute
	// portalSessionTTL is short because phones are shared.
	portalSessionTTL    = 15 * time.Minute
	portalInvitationTTL = 24 * time.Hour
	portalExpiry        = 5 * time.Minute
	portalErasure       = time.Hour
)

// Portal is the subscribers' pages and calls.
type Portal struct {
	// With no Listen, the pages are served on http.listen.
	Listener `yaml:",inline"`
	// TrustedProxies are the addresses and networks whose X-Forwarded-For counts.
	TrustedProxies []string `yaml:"trusted_proxies"`
	// Sender is whom one-time codes come from.
	Sender string `yaml:"sender"`
	// Language is for a subscriber whose own is not known.
	Language string `yaml:"language"`
	// SignInURL is the platform's own sign-in page, which replaces one-time codes.
	SignInURL string `yaml:"sign_in_url"`
	// PhoneClaim is where an outside issuer's token has the subscriber's number.
	PhoneClaim string `yaml:"phone_claim"`
	// CodePrefixes, if any, are how the numbers that may get a code, or use a form, begin.
	CodePrefixes []string `yaml:"code_prefixes"`

	// These limits are each replica's own. One tenant gets at most half of the invitations.
	AddressRequestsPerMinute int `yaml:"address_requests_per_minute"`
	AddressCodesPerHour      int `yaml:"address_codes_per_hour"`
	CodesPerMinute           int `yaml:"codes_per_minute"`
	InvitationsPerMinute     int `yaml:"invitations_per_minute"`
	// FormInvitationsPerHour is for each tenant.
	FormInvitationsPerHour int `yaml:"form_invitations_per_hour"`

	CodeTTL       time.Duration `yaml:"code_ttl"`
	SessionTTL    time.Duration `yaml:"session_ttl"`
	InvitationTTL time.Duration `yaml:"invitation_ttl"`
	// ExpiryInterval and ErasureInterval are how often the workers run.
	ExpiryInterval  time.Duration `yaml:"expiry_interval"`
	ErasureInterval time.Duration `yaml:"erasure_interval"`
}

var codePrefix = regexp.MustCompile(`^\+[1-9]\d*$`)

func (p *Portal) check(auth Auth) error {
	if min(p.AddressRequestsPerMinute, p.AddressCodesPerHour, p.CodesPerMinute, p.InvitationsPerMinute, p.FormInvitationsPerHour) < 0 ||
		min(p.CodeTTL, p.SessionTTL, p.InvitationTTL, p.ExpiryInterval, p.ErasureInterval) < 0 {
		return errors.New("portal: a limit cannot be negative")
	}
	if max(p.CodeTTL, p.SessionTTL, p.InvitationTTL) > portalInvitationTTL {
		return errors.New("portal: code_ttl, session_ttl and invitation_ttl can be at most 24h")
	}
	p.Sender, p.PhoneClaim = cmp.Or(p.Sender, portalSender), cmp.Or(p.PhoneClaim, "phone_number")
	p.AddressRequestsPerMinute = cmp.Or(p.AddressRequestsPerMinute, portalRequests)
	p.AddressCodesPerHour = cmp.Or(p.AddressCodesPerHour, portalAddressCodes)
	p.CodesPerMinute = cmp.Or(p.CodesPerMinute, portalCodes)
	p.InvitationsPerMinute = cmp.Or(p.InvitationsPerMinute, portalInvitations)
	p.FormInvitationsPerHour = cmp.Or(p.FormInvitationsPerHour, portalFormInvitations)
	p.CodeTTL, p.SessionTTL = cmp.Or(p.CodeTTL, portalCodeTTL), cmp.Or(p.SessionTTL, portalSessionTTL)
	p.InvitationTTL = cmp.Or(p.InvitationTTL, portalInvitationTTL)
	p.ExpiryInterval, p.ErasureInterval = cmp.Or(p.ExpiryInterval, portalExpiry), cmp.Or(p.ErasureInterval, portalErasure)

	if err := consent.CheckSender(p.Sender); err != nil {
		return fmt.Errorf("portal.sender: %w", err)
	}
	for i, proxy := range p.TrustedProxies {
		if address, err := netip.ParseAddr(proxy); err == nil {
			p.TrustedProxies[i] = netip.PrefixFrom(address, address.BitLen()).String()
		} else if _, err := netip.ParsePrefix(proxy); err != nil {
			return fmt.Errorf("portal.trusted_proxies: %q is not an address, or a network such as 10.0.0.0/8", proxy)
		}
	}
	for _, prefix := range p.CodePrefixes {
		if !codePrefix.MatchString(prefix) {
			return fmt.Errorf(`portal.code_prefixes: %q is not the start of a number, in quotes, such as "+93"`, prefix)
		}
	}
	if p.SignInURL != "" {
		if u, err := url.Parse(p.SignInURL); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
			return fmt.Errorf("portal.sign_in_url: %q is not a URL such as https://id.example.af/sign-in", p.SignInURL)
		}
		if auth.Issuer == "" {
			return errors.New("portal.sign_in_url needs auth.issuer, whose tokens it hands out")
		}
	}
	if p.Listen != "" {
		if err := p.Listener.check("portal", "127.0.0.1:3072"); err != nil {
			return err
		}
	} else if p.TLS.Cert != "" {
		return errors.New("portal.tls needs portal.listen")
	}
	return oneOf("portal.language", &p.Language, "en", "fa", "ps", "ar")
}
