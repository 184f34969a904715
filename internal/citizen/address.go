package citizen

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Admit counts a request against its sender's address, and returns that address.
func (s *Service) Admit(r *http.Request) (address string, err error) {
	address = clientAddress(r, s.proxies)
	return address, s.requests.take(address)
}

// AdmitToForm counts apart from Admit. A form loads with each view of a tenant's
// page, which must not keep those who share the address from withdrawing.
func (s *Service) AdmitToForm(r *http.Request) (address string, err error) {
	address = clientAddress(r, s.proxies)
	return address, s.requests.take("form " + address)
}

// clientAddress reads X-Forwarded-For from the right, for as long as each hop is
// a proxy of ours. Whatever stands further left is the client's own claim.
func clientAddress(r *http.Request, proxies []netip.Prefix) string {
	address := parseHop(r.RemoteAddr)
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
		next := parseHop(strings.TrimSpace(hop))
		if !next.IsValid() || !slices.ContainsFunc(proxies, func(p netip.Prefix) bool { return p.Contains(address) }) {
			break
		}
		address = next
	}
	if address.Is6() {
		const subscriberBits = 64 // one phone has a whole network of this size
		return netip.PrefixFrom(address, subscriberBits).Masked().String()
	}
	return address.String()
}

func parseHop(text string) netip.Addr {
	address, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text) // if it is neither, the address is not valid
		address = withPort.Addr()
	}
	return address.Unmap().WithZone("")
}
