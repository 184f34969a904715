package keyword

import (
	"embed"
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode"
)

//go:embed catalog/*.txt
var embedded embed.FS

// embeddedGrammar is built once, so that a reload pays only for what it adds.
var embeddedGrammar = sync.OnceValues(func() (*grammar, error) {
	c, err := embeddedCatalog()
	if err != nil {
		return nil, err
	}
	return compile(c)
})

func embeddedCatalog() (*catalog, error) {
	c := newCatalog()
	// A shared word takes its spelling and first language from the first file that lists it.
	for _, name := range []string{"rules", "en", "fa", "ps", "ar"} {
		data, err := embedded.ReadFile("catalog/" + name + ".txt")
		if err != nil {
			return nil, err
		}
		if err := c.parse(File{Name: "built-in " + name + ".txt", Data: data}); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// A grammar is a catalog made ready for matching. It is immutable.
type grammar struct {
	lexicon                *lexicon
	screen                 screen
	lineRules, clauseRules []*pattern
	acting                 []*pattern // those that give an action
	core                   classes    // each of acting needs one of these
}

func compile(c *catalog) (*grammar, error) {
	g := &grammar{lexicon: newLexicon()}
	scratch := new(text)
	for _, l := range c.listings {
		l.classes = c.implied(l.classes)
		if err := g.lexicon.add(scratch, l, nil); err != nil {
			return nil, err
		}
	}
	for _, r := range c.rules {
		for i := range r.patterns {
			p := &r.patterns[i]
			if p.form == formLine {
				g.lineRules = append(g.lineRules, p)
			} else {
				g.clauseRules = append(g.clauseRules, p)
			}
			if r.action != None {
				g.acting = append(g.acting, p)
			}
		}
	}
	g.core = c.coreClasses(g.acting)
	for _, l := range c.listings {
		if l.classes&g.core != 0 {
			g.screen.add(scratch, l)
		}
	}
	return g, nil
}

// coreClasses returns the keywords' classes, and few others, such that each
// pattern needs a word of one of them. That step becomes its telling one.
func (c *catalog) coreClasses(patterns []*pattern) classes {
	core := keywordClasses
	byLength := func(a, b *pattern) int { return len(a.steps) - len(b.steps) }
	for _, p := range slices.SortedStableFunc(slices.Values(patterns), byLength) {
		for _, s := range p.steps {
			if s.classes&^core == 0 {
				p.telling = s.classes
				break
			}
			if c.implied(s.classes)&(soft|classCommon) == 0 {
				p.telling = s.classes
			}
		}
		core |= p.telling
	}
	return core
}

// extend returns the grammar of the embedded catalog, which is g, and files.
func (g *grammar) extend(files []File) (*grammar, error) {
	c, err := embeddedCatalog()
	if err != nil {
		return nil, err
	}
	builtin := len(c.listings)
	for _, f := range files {
		if err := c.parse(f); err != nil {
			return nil, err
		}
	}
	extended, err := compile(c)
	if err != nil {
		return nil, err
	}
	scratch := new(reading)
	for _, l := range c.listings[builtin:] {
		if err := g.checkMeaning(scratch, l); err != nil {
			return nil, err
		}
	}
	return extended, nil
}

// checkMeaning refuses a keyword that already means something else, as a
// keyword or by a rule: "please stop" cannot be made to ask for help.
func (g *grammar) checkMeaning(r *reading, l *listing) error {
	if l.action == "" {
		return nil
	}
	r.scan(l.spelling)
	d := g.decide(r, nil, false)
	if d.action == None || d.action == l.action {
		return nil
	}
	if k := d.found[0].keyword; k != nil && k.action == d.action {
		return l.twoMeanings(k.describe())
	}
	return l.twoMeanings(fmt.Sprintf("%s by the rule %s", d.action, d.rule.name))
}

// maxTenantKeywords is far above real use, which is a handful.
const maxTenantKeywords = 1000

// tenantLexicon builds the small lexicon that lies over g's for one tenant.
func (g *grammar) tenantLexicon(scratch *reading, keywords []Keyword) (*lexicon, error) {
	if len(keywords) > maxTenantKeywords {
		return nil, fmt.Errorf("%d keywords are more than the limit of %d", len(keywords), maxTenantKeywords)
	}
	x := newLexicon()
	for i, k := range keywords {
		l, err := k.listing()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", place{line: i}, err)
		}
		l.place.line = i
		if err := x.add(&scratch.text, l, g.lexicon); err != nil {
			return nil, err
		}
		if err := g.checkMeaning(scratch, l); err != nil {
			return nil, err
		}
	}
	return x, nil
}

func (k Keyword) listing() (*listing, error) {
	l := &listing{spelling: strings.Join(strings.Fields(k.Word), " "), strict: k.StrictDiacritics}
	switch {
	case k.Language != "":
		if l.home = parseLanguage(k.Language); l.home == 0 {
			return nil, fmt.Errorf("unknown language %q: use en, fa, ps or ar", k.Language)
		}
		l.languages = l.home
	case strings.ContainsFunc(k.Word, func(r rune) bool { return unicode.Is(unicode.Arabic, r) }):
		l.languages, l.home = arabicScript, dari
	default:
		l.languages, l.home = anyLanguage, english
	}
	mode := settingName(k.Mode)
	if mode != "" && mode != modeWhole && mode != modeFirstWord {
		return nil, fmt.Errorf("unknown mode %q: use %s or %s", k.Mode, modeWhole, modeFirstWord)
	}
	action := Action(settingName(string(k.Action)))
	if action == "" {
		action = Stop
	}
	return l, l.setKeyword(action, mode == modeFirstWord)
}

// The match modes of a keyword.
const (
	modeWhole     = "whole"
	modeFirstWord = "first_word"
)

// settingName lets people write "First-Word" for first_word.
func settingName(s string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(s)), "-", "_")
}
