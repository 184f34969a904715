package config

import (
	"fmt"
	"strings"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/keyword"
)

// Tenant is a business that sends messages.
type Tenant struct {
	// ID is a UUIDv4.
	ID        string            `yaml:"id"`
	Name      string            `yaml:"name"`
	Senders   []Sender          `yaml:"senders"`
	Keywords  []keyword.Keyword `yaml:"keywords"`
	Templates Templates         `yaml:"templates"`
	Webhooks  []Webhook         `yaml:"webhooks"`
	Forms     []Form            `yaml:"forms"`
}

// Sender is a short code or name that a tenant sends from.
type Sender struct {
	ID string `yaml:"id"`
	// Scopes are what a STOP to it revokes. The default is MARKETING and TRANSACTIONAL.
	Scopes []string `yaml:"scopes"`
	// Language is that of a reply to a word that several languages share.
	Language string `yaml:"language"`
}

// Keywords extends and adjusts the keyword catalog.
type Keywords struct {
	FirstWord bool     `yaml:"first_word"`
	Catalogs  []string `yaml:"catalogs" path:"true"`
}

// Templates replace the default replies. Each maps a language to its text.
type Templates struct {
	Stop    map[string]string `yaml:"stop"`
	StopAll map[string]string `yaml:"stop_all"`
	Start   map[string]string `yaml:"start"`
	Help    map[string]string `yaml:"help"`
}

func checkTenants(tenants []Tenant) error {
	// first maps each id, name and sender to the key at which it first stands.
	first := map[[2]string]string{}
	unique := func(kind, value, key string) error {
		if earlier, ok := first[[2]string{kind, value}]; ok && value != "" {
			return fmt.Errorf("%s: %s has the same %s, and each may stand only once", key, earlier, kind)
		}
		first[[2]string{kind, value}] = key
		return nil
	}
	for i := range tenants {
		t, key := &tenants[i], fmt.Sprintf("tenants[%d]", i)
		if _, err := consent.ParseTenant([]byte(t.ID)); err != nil {
			return fmt.Errorf("%s.id: %q is not a UUIDv4", key, t.ID)
		}
		t.ID = strings.ToLower(t.ID)
		if err := unique("id", t.ID, key); err != nil {
			return err
		}
		if err := unique("name", strings.ToLower(t.Name), key); err != nil {
			return err
		}
		for j := range t.Forms {
			f, key := &t.Forms[j], fmt.Sprintf("%s.forms[%d]", key, j)
			if err := f.check(); err != nil {
				return fmt.Errorf("%s.%w", key, err)
			}
			if err := unique("scope", t.ID+"/"+f.Scope, key); err != nil {
				return err
			}
		}
		for j := range t.Webhooks {
			w, key := &t.Webhooks[j], fmt.Sprintf("%s.webhooks[%d]", key, j)
			if err := w.check(); err != nil {
				return fmt.Errorf("%s.%w", key, err)
			}
			if err := unique("name", t.ID+"/"+w.Name, key); err != nil {
				return err
			}
		}
		for j := range t.Senders {
			s, key := &t.Senders[j], fmt.Sprintf("%s.senders[%d]", key, j)
			if err := s.check(); err != nil {
				return fmt.Errorf("%s.%w", key, err)
			}
			if err := unique("sender", consent.SenderKey(s.ID), fmt.Sprintf("%s (%s)", key, s.ID)); err != nil {
				return err
			}
		}
	}
	return nil
}

// check returns an error that starts with the key at fault.
func (s *Sender) check() error {
	if err := consent.CheckSender(s.ID); err != nil {
		return fmt.Errorf("id: %w", err)
	}
	for _, scope := range s.Scopes {
		if _, err := consent.ParseScope([]byte(scope)); err != nil || scope == "" {
			return fmt.Errorf("scopes: %q is not one of %v", scope, consent.Scopes())
		}
	}
	if _, ok := keyword.ParseLanguage(s.Language); !ok && s.Language != "" {
		return fmt.Errorf("language: %q is not en, fa, ps or ar", s.Language)
	}
	return nil
}
