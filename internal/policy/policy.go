// Package policy holds what may change while the daemon runs: tenants and their
// senders, keywords, and the wording of replies.
package policy

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ghasi/consentd/acks"
	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/webhook"
	"github.com/ghasi/consentd/keyword"
)

// maxCatalog is read of a catalog file. The matcher has a lower limit of its own.
const maxCatalog = 16 << 20

// Policy never changes: a reload makes another.
type Policy struct {
	// Config is what it was made from.
	Config *config.Config
	// Webhooks come from the file alone, and never from the registry.
	Webhooks []webhook.Target

	matcher   *keyword.Matcher
	templates acks.Templates
	tenants   map[consent.TenantID]*Tenant
	senders   map[string]Sender // by consent.SenderKey
	forms     map[consent.Topic]*Form
}

// Tenant is a business that sends messages.
type Tenant struct {
	ID   consent.TenantID
	Name string

	key       string // its ID, as the matcher knows it
	templates acks.Templates
}

// Form is a tenant's public opt-in form for one scope.
type Form struct {
	consent.Topic
	Origins []string
	Sender  string
	// Lasts is how long a consent does, or zero.
	Lasts time.Duration
}

// Form returns a form, or nil.
func (p *Policy) Form(t consent.Topic) *Form { return p.forms[t] }

// Sender is a short code or name.
type Sender struct {
	// ID is spelled as it was registered.
	ID string
	// Tenant is nil for a sender that nobody owns.
	Tenant *Tenant
	Scopes []consent.Scope
	// Configured is set if it comes from the file, and not from the registry.
	Configured bool

	language string
}

// Language is that of the sender's subscribers, if its settings name one.
func (s Sender) Language() string { return s.language }

// New makes the policy of a loaded configuration, and so completes its check.
func New(c *config.Config) (p *Policy, err error) {
	p = &Policy{Config: c, tenants: map[consent.TenantID]*Tenant{}, senders: map[string]Sender{}, forms: map[consent.Topic]*Form{}}
	if p.templates, err = acks.Defaults().With(c.Templates); err != nil {
		return nil, err
	}
	if p.Webhooks, err = webhook.Targets(c.Tenants); err != nil {
		return nil, err
	}
	words := keyword.Options{FirstWord: c.Keywords.FirstWord, Tenants: map[string][]keyword.Keyword{}}
	for i, t := range c.Tenants {
		if err := p.add(t); err != nil {
			return nil, fmt.Errorf("tenants[%d].%w", i, err)
		}
		if len(t.Keywords) > 0 {
			words.Tenants[t.ID] = t.Keywords
		}
	}
	for _, path := range c.Keywords.Catalogs {
		data, err := readCatalog(path)
		if err != nil {
			return nil, fmt.Errorf("keywords.catalogs: %w", err)
		}
		words.Catalogs = append(words.Catalogs, keyword.File{Name: path, Data: data})
	}
	if p.matcher, err = keyword.New(words); err != nil {
		return nil, err
	}
	return p, nil
}

func readCatalog(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxCatalog))
}

func (p *Policy) add(c config.Tenant) (err error) {
	t := &Tenant{Name: c.Name, key: c.ID}
	if t.ID, err = consent.ParseTenant([]byte(c.ID)); err != nil {
		return err
	}
	if t.templates, err = p.templates.With(c.Templates); err != nil {
		return err
	}
	p.tenants[t.ID] = t
	for _, s := range c.Senders {
		scopes := make([]consent.Scope, len(s.Scopes))
		for i, name := range s.Scopes {
			if scopes[i], err = consent.ParseScope([]byte(name)); err != nil {
				return err
			}
		}
		p.senders[consent.SenderKey(s.ID)] = Sender{ID: s.ID, Tenant: t, Scopes: orDefault(scopes), Configured: true, language: s.Language}
	}
	for i, f := range c.Forms {
		form := &Form{Topic: consent.Topic{Tenant: t.ID}, Origins: f.Origins, Sender: f.Sender, Lasts: time.Duration(f.ValidDays) * consent.Day}
		if form.Scope, err = consent.ParseScope([]byte(f.Scope)); err != nil {
			return fmt.Errorf("forms[%d].scope: %w", i, err)
		}
		p.forms[form.Topic] = form
	}
	return nil
}

func orDefault(scopes []consent.Scope) []consent.Scope {
	if len(scopes) == 0 {
		return consent.DefaultScopes()
	}
	return scopes
}

// withRegistry adds the tenants on the ledger. Where both have one, the file wins.
func (p *Policy) withRegistry(registry []consent.Registered) *Policy {
	next := *p
	next.tenants, next.senders = maps.Clone(p.tenants), maps.Clone(p.senders)
	for _, r := range registry {
		t := cmp.Or(next.tenants[r.ID], &Tenant{ID: r.ID, Name: r.TenantName, templates: p.templates})
		next.tenants[r.ID] = t
		for _, s := range r.Senders {
			if key := consent.SenderKey(s.ID); next.senders[key].Tenant == nil {
				next.senders[key] = Sender{ID: s.ID, Tenant: t, Scopes: orDefault(s.Scopes)}
			}
		}
	}
	return &next
}

// Sender looks up a sender as an MO spells it.
func (p *Policy) Sender(id string) Sender {
	if s, ok := p.senders[consent.SenderKey(id)]; ok {
		return s
	}
	return Sender{ID: strings.TrimSpace(id)}
}

// SendersOf returns a tenant's senders, in order.
func (p *Policy) SendersOf(tenant consent.TenantID) (senders []Sender) {
	for _, s := range p.senders {
		if s.Tenant.ID == tenant {
			senders = append(senders, s)
		}
	}
	slices.SortFunc(senders, func(a, b Sender) int { return cmp.Compare(a.ID, b.ID) })
	return senders
}

// Tenant returns a tenant, or nil. A tenant need not be known to have records.
func (p *Policy) Tenant(id consent.TenantID) *Tenant { return p.tenants[id] }

// TenantName returns a tenant's name, or its id if it has none.
func (p *Policy) TenantName(id consent.TenantID) string {
	if t := p.tenants[id]; t != nil && t.Name != "" {
		return t.Name
	}
	return id.String()
}

// FindTenant reads an id, or a name in any letter case.
func (p *Policy) FindTenant(idOrName string) (consent.TenantID, error) {
	if id, err := consent.ParseTenant([]byte(idOrName)); err == nil {
		return id, nil
	}
	var found []consent.TenantID
	for id, t := range p.tenants {
		if t.Name != "" && strings.EqualFold(t.Name, idOrName) {
			found = append(found, id)
		}
	}
	switch len(found) {
	case 0:
		return consent.TenantID{}, fmt.Errorf("%q is neither a UUIDv4 nor the name of a tenant", idOrName)
	case 1:
		return found[0], nil
	}
	return consent.TenantID{}, fmt.Errorf("%d tenants are named %q; use the id", len(found), idOrName)
}

// Match decides what a message to a sender asks for.
func (p *Policy) Match(to Sender, body, language string) keyword.Result {
	m := keyword.Message{Body: body, Language: language, DefaultLanguage: to.language}
	if to.Tenant != nil {
		m.Tenant = to.Tenant.key
	}
	return p.matcher.Match(m)
}

// Settle makes the policy's choices for a new message to a sender: how far it
// reaches, and those of Address.
func (p *Policy) Settle(mo *consent.MO, to Sender) {
	if mo.Action == consent.Stop && p.Config.StopScope == "GLOBAL" {
		mo.Action, mo.Reason = consent.StopAll, consent.GlobalOverride
	}
	p.Address(mo, to)
}

// Address says whose a message is, and gives it its reply and the reply's route.
func (p *Policy) Address(mo *consent.MO, to Sender) {
	mo.Sender = to.ID
	templates, name := p.templates, to.ID
	if t := to.Tenant; t != nil {
		mo.Tenant, templates, name = t.ID, t.templates, cmp.Or(t.Name, to.ID)
	}
	if mo.Action != consent.StopAll {
		mo.Scopes = to.Scopes
	}
	if to.ID != "" {
		mo.ReplyBody, mo.ReplyLink = templates.Text(mo.Action, mo.Language, name, to.ID), p.Config.SMPP.LinkOf(to.ID)
	}
}
