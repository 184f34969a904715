package msisdn

import (
	"errors"
	"fmt"
	"strings"

	"github.com/nyaruka/phonenumbers"
)

// No error of this package quotes its input, so all are safe to log.
var (
	errNotE164 = errors.New("the number is not E.164, such as +93701234567")
	errCountry = errors.New("the number has no known country code")
	errLength  = errors.New("the number has too few or too many digits for its country")
)

// maxCountryDigits is the length of the longest country code.
const maxCountryDigits = 3

// Plan is the world's numbering plan, seen from one default region. It judges a
// number by its length alone, because operators open new prefixes sooner than
// the metadata learns of them. A Plan is safe for concurrent use.
type Plan struct {
	countries [1000]country // by country code
	home      string        // the default region's country code
	exit      string        // what the default region dials before a country code
}

type country struct {
	lengths uint32 // bit n is set if a national number can have n digits
	trunk   string // dialled before a national number at home, and no part of it
}

// NewPlan returns the plan in which a number without a country code belongs to
// region, a two-letter code such as AF.
func NewPlan(region string) (*Plan, error) {
	metadata, err := phonenumbers.MetadataCollection()
	if err != nil {
		return nil, fmt.Errorf("load the numbering metadata: %w", err)
	}
	p := &Plan{exit: "00"}
	for _, m := range metadata.GetMetadata() {
		c := &p.countries[m.GetCountryCode()]
		for _, n := range m.GetGeneralDesc().GetPossibleLength() {
			c.lengths |= 1 << n
		}
		if c.trunk == "" || m.GetMainCountryForCode() {
			c.trunk = m.GetNationalPrefix()
		}
		if strings.EqualFold(m.GetId(), region) {
			p.home = fmt.Sprint(m.GetCountryCode())
			if exit := m.GetInternationalPrefix(); exit != "" && strings.Trim(exit, "0123456789") == "" {
				p.exit = exit
			}
		}
	}
	if p.home == "" {
		return nil, fmt.Errorf("%q is not a region; use a two-letter code such as AF", region)
	}
	return p, nil
}

// ParseE164 reads a plus sign and digits, and nothing else. A trunk prefix left
// after the country code, as in +930701234567, is dropped. It does not allocate.
func (p *Plan) ParseE164(text []byte) (Number, error) {
	if len(text) < 2 || text[0] != '+' {
		return 0, errNotE164
	}
	for _, c := range text[1:] {
		if c < '0' || c > '9' {
			return 0, errNotE164
		}
	}
	return p.international(text[1:])
}

// international reads ASCII digits that start with a country code.
func (p *Plan) international(digits []byte) (Number, error) {
	if len(digits) == 0 || digits[0] == '0' {
		return 0, errCountry
	}
	code := 0
	for i, d := range digits[:min(len(digits), maxCountryDigits)] {
		code = code*10 + int(d-'0')
		c := &p.countries[code]
		if c.lengths == 0 {
			continue
		}
		national := c.withoutTrunk(digits[i+1:])
		if !c.possible(national) || i+1+len(national) > maxDigits {
			return 0, errLength
		}
		n := Number(code)
		for _, d := range national {
			n = n*10 + Number(d-'0')
		}
		return n, nil
	}
	return 0, errCountry
}

func (c *country) possible(national []byte) bool {
	if c.trunk == "0" && len(national) > 0 && national[0] == '0' {
		return false
	}
	return len(national) <= maxDigits && c.lengths&(1<<len(national)) != 0
}

// withoutTrunk drops the trunk prefix unless the digits are a possible number
// with it: Russia dials 8 at home, and also has numbers that start with 8.
func (c *country) withoutTrunk(national []byte) []byte {
	n := len(c.trunk)
	if len(national) > n && string(national[:n]) == c.trunk && !c.possible(national) {
		return national[n:]
	}
	return national
}
