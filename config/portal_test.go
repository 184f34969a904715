package config

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestPortalSection(t *testing.T) {
	for want, p := range map[string]Portal{
		"<nil>":                  {TrustedProxies: []string{"10.0.0.0/8", "::1"}, CodePrefixes: []string{"+93"}, Language: "FA"},
		"portal.trusted_proxies": {TrustedProxies: []string{"proxy.example"}},
		"portal.code_prefixes":   {CodePrefixes: []string{"93"}},
		"portal.language":        {Language: "de"},
		"needs portal.tls":       {Listener: Listener{Listen: "192.0.2.1:443"}},
		"needs portal.listen":    {Listener: Listener{TLS: TLS{Cert: "cert.pem"}}},
		"needs auth.issuer":      {SignInURL: "https://id.example"},
		"at most 24h":            {InvitationTTL: 25 * time.Hour},
		"negative":               {CodesPerMinute: -1},
	} {
		if err := p.check(Auth{}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
