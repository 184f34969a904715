package smpp

import (
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"strings"

	"github.com/ghasi/consentd/internal/certs"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/smstext"
	"github.com/ghasi/consentd/smpp/internal/inbound"
	"github.com/ghasi/consentd/smpp/internal/outbound"
)

var alphabets = map[string]pdu.Alphabet{
	"gsm":        {Coding: smstext.GSM},
	"gsm-packed": {Coding: smstext.GSM, Packed: true},
	"ascii":      {Coding: smstext.ASCII},
	"latin1":     {Coding: smstext.Latin1},
}

var shortCodes = map[string]pdu.Address{
	"network":     {TON: pdu.TONNetwork, NPI: pdu.NPIUnknown},
	"unknown":     {TON: pdu.TONUnknown, NPI: pdu.NPIISDN},
	"national":    {TON: pdu.TONNational, NPI: pdu.NPIISDN},
	"abbreviated": {TON: pdu.TONAbbreviated, NPI: pdu.NPIUnknown},
}

// credentials reads the link's files. Each bind does so afresh, so that a new
// password or certificate needs no restart. An error starts with the key at fault.
func (l *link) credentials() (pdu.Bind, *tls.Config, error) {
	s := l.settings
	account := pdu.Bind{SystemID: s.SystemID, Password: s.Password, SystemType: s.SystemType}
	if s.PasswordFile != "" {
		text, err := os.ReadFile(s.PasswordFile)
		if err != nil {
			return account, nil, fmt.Errorf("password_file: %w", err)
		}
		account.Password = strings.TrimRight(strings.TrimPrefix(string(text), "\uFEFF"), "\r\n")
		if strings.ContainsFunc(account.Password, func(r rune) bool { return r < ' ' || r > '~' }) {
			return account, nil, fmt.Errorf("password_file: %s must hold one line of ASCII text", s.PasswordFile)
		}
	}
	if !s.TLS.Enabled {
		return account, nil, nil
	}

	roots, err := certs.Roots(s.TLS.CA)
	if err != nil {
		return account, nil, fmt.Errorf("tls.ca: %w", err)
	}
	secure := &tls.Config{ServerName: s.TLS.ServerName, RootCAs: roots, MinVersion: tls.VersionTLS12}
	if s.TLS.Cert != "" {
		pair, err := tls.LoadX509KeyPair(s.TLS.Cert, s.TLS.Key)
		if err != nil {
			return account, nil, fmt.Errorf("tls.cert: %w", err)
		}
		secure.Certificates = []tls.Certificate{pair}
	}
	return account, secure, nil
}

func (l *link) inboundConfig() inbound.Config {
	s, o := l.settings, l.options
	return inbound.Config{
		Link: s.Name, Senders: s.Senders, Alphabet: alphabets[s.Alphabet], PartsTimeout: s.PartsTimeout,
		Plan: o.Plan, Public: o.Public, Private: o.Private, Replicas: o.Replicas,
		Log: l.log, Deliveries: l.metrics.deliveries, Incomplete: l.metrics.incomplete,
	}
}

func (l *link) outboundConfig() outbound.Config {
	s, o := l.settings, l.options
	retried := make([]pdu.Status, len(s.RetryStatuses))
	for i, text := range s.RetryStatuses {
		retried[i], _ = pdu.ParseStatus(text) // checked on loading
	}
	return outbound.Config{
		Link: s.Name, Senders: s.Senders, ServiceType: s.ServiceType,
		Alphabet: alphabets[s.Alphabet], ShortCode: shortCodes[s.ShortCodeTON],
		Window: s.Window, Rate: s.Rate, RetryStatuses: retried,
		Plan: o.Plan, Private: o.Private, Session: l.transmitter,
		Audit: func(ctx context.Context, to msisdn.Number, messageID, cause string) error {
			return o.Audit(ctx, Failure{Link: s.Name, MessageID: messageID, To: to, Cause: cause})
		},
		Log: l.log, Submits: l.metrics.submits, Replies: l.metrics.replies,
		Waiting: func(replies int) {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.waiting = replies
		},
	}
}
