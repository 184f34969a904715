// Package keyword decides what a subscriber's message asks for: to stop, to
// stop everything, to start again, to get help, or none of these.
//
// It reads English, Dari, Pashto and Arabic. A message is normalised, its words
// are looked up in a catalog of keywords and word classes, and the catalog's
// rules are tried in order. The catalog is embedded data, which operators and
// tenants extend. Matching is pure, and examines only the start of a body.
// docs/keywords.md describes the rules and the catalog's format.
package keyword

import (
	"fmt"
	"maps"
	"slices"
	"sync"
)

// Action is what a message asks for.
type Action string

// The actions. Stop concerns one sender's tenant, StopAll every tenant.
const (
	None    Action = "none"
	Stop    Action = "stop"
	StopAll Action = "stop_all"
	Start   Action = "start"
	Help    Action = "help"
)

// rank orders the actions of a message that asks for several: opt-outs win.
func (a Action) rank() int {
	return slices.Index([]Action{None, Help, Start, Stop, StopAll}, a)
}

func (a Action) optsOut() bool { return a == Stop || a == StopAll }

// Options configure a Matcher. The zero value gives the embedded catalog alone.
type Options struct {
	// FirstWord makes every keyword match as the first word of a message.
	FirstWord bool
	// Catalogs are operators' files, which extend the embedded catalog.
	Catalogs []File
	// Tenants holds tenants' own keywords, by a key that errors quote.
	Tenants map[string][]Keyword
}

// File is a catalog file in UTF-8 or UTF-16. Errors quote its Name.
type File struct {
	Name string
	Data []byte
}

// Keyword is a tenant's own keyword, as written in the configuration.
type Keyword struct {
	// Word is a word or a short phrase.
	Word string `yaml:"word"`
	// Action defaults to Stop.
	Action Action `yaml:"action,omitempty"`
	// Language is that of the reply. Without one, the word counts as shared by
	// the languages that use its script.
	Language string `yaml:"language,omitempty"`
	// Mode is "whole" (the default) or "first_word".
	Mode string `yaml:"mode,omitempty"`
	// StrictDiacritics requires exactly the diacritics that Word has.
	StrictDiacritics bool `yaml:"strict_diacritics,omitempty"`
}

// Message is a subscriber's message and what is known about it.
type Message struct {
	Body string
	// Language is the MO's own field. It only chooses the reply's language,
	// and is ignored unless ParseLanguage accepts it.
	Language string
	// Tenant is a key of Options.Tenants, or anything else for no tenant.
	Tenant string
	// DefaultLanguage is the sender's language, which settles shared words.
	DefaultLanguage string
}

// Result is a decision and its grounds. Keyword, Rule and Why hold text from
// the catalog, never from the message, so they are safe to publish.
type Result struct {
	Action Action
	// Keyword is the keyword, or the words that a rule needed, as the catalog
	// spells them. For a suspected message it is the stop word.
	Keyword string
	// Language is that of the reply. It is empty only if Action is None.
	Language string
	// Rule names the rule that decided, and Why explains it in a sentence or two.
	Rule, Why string
	// Suspected reports a message that holds a stop word but did not match.
	Suspected bool
}

// Matcher matches messages. It is immutable and safe for concurrent use.
type Matcher struct {
	*grammar
	firstWord bool
	tenants   map[string]*lexicon
	readings  sync.Pool // of *reading
}

// New builds a Matcher. An error names the file and line, or the tenant and
// keyword, at fault; for a keyword with two meanings it names both.
func New(opts Options) (*Matcher, error) {
	g, err := embeddedGrammar()
	if err == nil && len(opts.Catalogs) > 0 {
		g, err = g.extend(opts.Catalogs)
	}
	if err != nil {
		return nil, fmt.Errorf("keyword: %w", err)
	}
	m := &Matcher{grammar: g, firstWord: opts.FirstWord, tenants: make(map[string]*lexicon, len(opts.Tenants))}
	m.readings.New = func() any { return new(reading) }
	scratch := new(reading)
	for _, tenant := range slices.Sorted(maps.Keys(opts.Tenants)) {
		if len(opts.Tenants[tenant]) == 0 {
			continue
		}
		if m.tenants[tenant], err = g.tenantLexicon(scratch, opts.Tenants[tenant]); err != nil {
			return nil, fmt.Errorf("keyword: tenant %s: %w", tenant, err)
		}
	}
	return m, nil
}

// Match decides what msg asks for. Any bytes are a valid body.
func (m *Matcher) Match(msg Message) Result {
	msg.Body = msg.Body[:min(len(msg.Body), windowBytes)]
	own := m.tenants[msg.Tenant]
	if own == nil && !m.screen.passes(msg.Body) {
		d := decision{action: None, rule: noKeyword}
		return d.result(nil, msg)
	}
	return m.examine(msg, own)
}

// examine is Match without the screen. own is the tenant's lexicon, or nil.
func (m *Matcher) examine(msg Message, own *lexicon) Result {
	r := m.readings.Get().(*reading)
	defer m.readings.Put(r)

	r.scan(msg.Body)
	d := m.decide(r, nil, m.firstWord)
	// A tenant's words get a reading of their own, and only after the catalog's,
	// so that no tenant can turn an opt-out into anything else.
	if own != nil && !d.action.optsOut() && own.knowsAny(r.words) {
		if t := m.decide(r, own, m.firstWord); t.action.rank() >= d.action.rank() {
			d = t
		}
	}
	return d.result(r.terms, msg)
}
