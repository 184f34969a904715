package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/pdu"
)

const (
	// smppWindow is the number of unanswered requests that SMPP 3.4 recommends.
	smppWindow    = 10
	smppMaxWindow = 1000
	// smppEnquireLink is below the minute of silence after which many SMSCs hang up.
	smppEnquireLink = 30 * time.Second
	// smppTimeout is generous, because a reply whose answer is late goes out again.
	smppTimeout = 30 * time.Second
	// smppPartsTimeout outlasts a phone's retry, and is what a STOP with a lost part waits.
	smppPartsTimeout = time.Minute
	smppMinDuration  = 10 * time.Millisecond

	// smppMaxField is above the limits of SMPP 3.4 (15 characters for system_id,
	// 8 for password), which many SMSCs do not keep to.
	smppMaxField = 64
	smppMaxName  = 128
	// An SMS carries a sender of up to 20 digits, or of 11 characters.
	smppMaxSenderDigits = 20
	smppMaxSenderName   = 11
)

// SMPP lists the links on which consentd itself binds to an operator's SMSC.
type SMPP struct {
	Links []SMPPLink `yaml:"links"`
}

// SMPPLink is one account at one SMSC.
type SMPPLink struct {
	// Name identifies the link's queue, lease and metrics. The default is made of
	// SystemID and Address.
	Name    string `yaml:"name"`
	Address string `yaml:"address"`
	// Bind is "transceiver", or "pair" for a receiver and a transmitter.
	Bind string `yaml:"bind"`
	// TransmitterAddress is where a pair's transmitter binds, if not at Address.
	TransmitterAddress string  `yaml:"transmitter_address"`
	TLS                SMPPTLS `yaml:"tls"`

	SystemID     string `yaml:"system_id"`
	Password     string `yaml:"password"`
	PasswordFile string `yaml:"password_file" path:"true"`
	SystemType   string `yaml:"system_type"`
	ServiceType  string `yaml:"service_type"`

	// Senders are those whose messages leave by this link instead of the router.
	Senders []string `yaml:"senders"`
	// Alphabet is what the SMSC means by data_coding 0: "gsm", "gsm-packed",
	// "ascii" or "latin1".
	Alphabet string `yaml:"alphabet"`
	// ShortCodeTON is the type of number that the SMSC expects of a short code:
	// "network", "unknown", "national" or "abbreviated".
	ShortCodeTON string `yaml:"short_code_ton"`

	// Window is the most submit_sm that await an answer.
	Window int `yaml:"window"`
	// Rate is the most submit_sm a second. Zero is no limit.
	Rate int `yaml:"rate"`
	// RetryStatuses are more statuses that mean "try later", by name or number.
	RetryStatuses []string `yaml:"retry_statuses"`

	EnquireLink time.Duration `yaml:"enquire_link"`
	// Timeout bounds connecting, each write, and the wait for each answer.
	Timeout time.Duration `yaml:"timeout"`
	// PartsTimeout is how long the parts of a long message wait for the rest.
	PartsTimeout time.Duration `yaml:"parts_timeout"`
}

// SMPPTLS secures a link. Setting any field turns it on.
type SMPPTLS struct {
	Enabled bool `yaml:"enabled"`
	// CA replaces the system's roots.
	CA         string `yaml:"ca" path:"true"`
	Cert       string `yaml:"cert" path:"true"`
	Key        string `yaml:"key" path:"true"`
	ServerName string `yaml:"server_name"`
}

// LinkOf returns the name of the link that sender's messages leave by, or "" if
// they go to the router.
func (s *SMPP) LinkOf(sender string) string {
	for i := range s.Links {
		if slices.ContainsFunc(s.Links[i].Senders, func(own string) bool {
			return strings.EqualFold(strings.TrimPrefix(own, "+"), strings.TrimPrefix(sender, "+"))
		}) {
			return s.Links[i].Name
		}
	}
	return ""
}

// check fills in the defaults and validates.
func (s *SMPP) check() error {
	for i := range s.Links {
		l, earlier := &s.Links[i], SMPP{Links: s.Links[:i]}
		if err := l.check(); err != nil {
			return fmt.Errorf("smpp.links[%d].%w", i, err)
		}
		if slices.ContainsFunc(earlier.Links, func(e SMPPLink) bool { return strings.EqualFold(e.Name, l.Name) }) {
			return fmt.Errorf("smpp.links[%d].name: another link is called %s; give each its own name", i, l.Name)
		}
		for _, sender := range l.Senders {
			if owner := earlier.LinkOf(sender); owner != "" {
				return fmt.Errorf("smpp.links[%d].senders: %q already leaves by link %s; list it on one link only (every link receives for it)", i, sender, owner)
			}
		}
	}
	return nil
}

// check returns an error that starts with the key at fault.
func (l *SMPPLink) check() error {
	l.Name = cmp.Or(l.Name, smppName(l.SystemID+"-"+l.Address))
	l.Window = cmp.Or(l.Window, smppWindow)
	l.TLS.Enabled = l.TLS != SMPPTLS{}
	if err := cmp.Or(
		smppAddress("address", l.Address),
		smppAddress("transmitter_address", cmp.Or(l.TransmitterAddress, l.Address)),
		smppChoice("bind", &l.Bind, "transceiver", "pair"),
		smppChoice("alphabet", &l.Alphabet, "gsm", "gsm-packed", "ascii", "latin1"),
		smppChoice("short_code_ton", &l.ShortCodeTON, "network", "unknown", "national", "abbreviated"),
		smppText("system_id", l.SystemID, smppMaxField),
		smppText("password", l.Password, smppMaxField),
		smppText("system_type", l.SystemType, smppMaxField),
		smppText("service_type", l.ServiceType, smppMaxField),
		smppDuration("enquire_link", &l.EnquireLink, smppEnquireLink),
		smppDuration("timeout", &l.Timeout, smppTimeout),
		smppDuration("parts_timeout", &l.PartsTimeout, smppPartsTimeout),
	); err != nil {
		return err
	}
	switch {
	case l.SystemID == "":
		return errors.New("system_id: missing; it is the account's name at the SMSC")
	case l.Name != smppName(l.Name) || len(l.Name) > smppMaxName:
		return fmt.Errorf("name: %q must be at most %d letters, digits, dashes and underscores", l.Name, smppMaxName)
	case l.Password != "" && l.PasswordFile != "":
		return errors.New("password_file: set this or password, not both")
	case l.TransmitterAddress != "" && l.Bind != "pair":
		return errors.New("transmitter_address: needs bind: pair")
	case (l.TLS.Cert == "") != (l.TLS.Key == ""):
		return errors.New("tls: set both cert and key, or neither")
	case l.Window < 1 || l.Window > smppMaxWindow:
		return fmt.Errorf("window: %d is not between 1 and %d", l.Window, smppMaxWindow)
	case l.Rate < 0:
		return fmt.Errorf("rate: %d is negative; 0 means no limit", l.Rate)
	}
	for _, text := range l.RetryStatuses {
		if status, ok := pdu.ParseStatus(text); !ok || status == pdu.OK {
			return fmt.Errorf("retry_statuses: %q is not an error status, such as ESME_RSUBMITFAIL or 0x401", text)
		}
	}
	for _, sender := range l.Senders {
		limit, bare := smppMaxSenderName, strings.TrimPrefix(sender, "+")
		if strings.Trim(bare, "0123456789") == "" {
			limit = smppMaxSenderDigits
		}
		if bare == "" || smppText("senders", bare, limit) != nil {
			return fmt.Errorf("senders: %q must be up to %d digits, or a name of up to %d ASCII characters", sender, smppMaxSenderDigits, smppMaxSenderName)
		}
	}
	return nil
}

// smppName replaces what cannot stand in a subject or in a consumer's name.
func smppName(text string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' {
			return r
		}
		return '-'
	}, text)
}

func smppAddress(key, address string) error {
	host, port, _ := net.SplitHostPort(address)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || host == "" {
		return fmt.Errorf("%s: %q is not a host and port, such as smsc.example.af:2775", key, address)
	}
	return nil
}

// smppChoice takes the first choice as the default.
func smppChoice(key string, value *string, choices ...string) error {
	*value = strings.ToLower(cmp.Or(*value, choices[0]))
	if !slices.Contains(choices, *value) {
		return fmt.Errorf("%s: %q is not one of %s", key, *value, strings.Join(choices, ", "))
	}
	return nil
}

// smppText does not quote the value, which may be a password.
func smppText(key, value string, limit int) error {
	if len(value) > limit || strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' }) {
		return fmt.Errorf("%s: must be at most %d printable ASCII characters", key, limit)
	}
	return nil
}

func smppDuration(key string, value *time.Duration, fallback time.Duration) error {
	if *value = cmp.Or(*value, fallback); *value < smppMinDuration {
		return fmt.Errorf("%s: %s is too short; write a time with its unit, such as %s", key, *value, fallback)
	}
	return nil
}
