package citizen

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/smstext"
)

func TestForwardedForCountsOnlyFromOurProxies(t *testing.T) {
	proxies := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range []struct{ peer, forwarded, want string }{
		{"192.0.2.1:9", "198.51.100.1", "192.0.2.1"},
		{"10.0.0.1:9", "", "10.0.0.1"},
		{"10.0.0.1:9", "198.51.100.1, 192.0.2.1", "192.0.2.1"},
		{"[::ffff:10.0.0.1]:9", "198.51.100.1|192.0.2.1:80, 10.0.0.2", "192.0.2.1"},
		{"10.0.0.1:9", "192.0.2.1, unknown", "10.0.0.1"},
		{"10.0.0.1:9", "2001:db8:0:1:a:b:c:d", "2001:db8:0:1::/64"},
	} {
		r := &http.Request{RemoteAddr: c.peer, Header: http.Header{"X-Forwarded-For": strings.Split(c.forwarded, "|")}}
		if got := clientAddress(r, proxies); got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestTextsAreShort(t *testing.T) {
	link := link(&Service{Options: Options{PublicURL: "https://consent.example.af"}}, ConfirmPath, consent.OptInID{})
	for _, language := range []string{"en", "fa", "ps", "ar"} {
		if text := codeText(language, "123456"); len(text) < 20 || smstext.Segments(text) != 1 {
			t.Errorf("%q takes %d segments", text, smstext.Segments(text))
		}
		for _, scope := range consent.Scopes() {
			if text := invitationText(language, "Acme", scope, link); !strings.HasSuffix(text, "\n"+link) || smstext.Segments(text) > 3 {
				t.Errorf("%q takes %d segments", text, smstext.Segments(text))
			}
		}
	}
}

func FuzzOnlyOurOwnTokenOpens(f *testing.F) {
	s, id := &Service{macKey: []byte("ours")}, consent.OptInID{1, 2, 3}
	good := strings.TrimPrefix(link(s, ConfirmPath, id), ConfirmPath)
	theirs := strings.TrimPrefix(link(&Service{macKey: []byte("theirs")}, ConfirmPath, id), ConfirmPath)
	for _, token := range []string{good, good + "\n", good + "=", good[:22], theirs, strings.TrimPrefix(link(s, RevokePath, id), RevokePath), ""} {
		f.Add(token)
	}
	f.Fuzz(func(t *testing.T, token string) {
		if got, err := open[consent.OptInID](s, ConfirmPath, token); (err == nil) != (token == good) || err == nil && got != id {
			t.Errorf("%q gives %v, %v", token, got, err)
		}
	})
}
