package keyword

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"
)

// An entry is what the catalog says of one word or phrase.
type entry struct {
	key       key
	classes   classes   // in any language; none if the entry only starts a phrase
	languages languages // that list it
	continues bool      // a longer phrase starts with it
	strict    *entry    // the next entry with this key that requires its diacritics

	spaces     uint64 // bit n: the catalog has a space after n letters
	byLanguage [languageCount]classes
	diacritics key // of a strict entry
	spelling   string
	keyword    *listing // if it is one
}

// classesIn returns the entry's classes in a clause of the given languages. A
// word that they do not list is a loan, and keeps the classes that it has
// elsewhere. Arabic shares too many spellings with Dari and Pashto by chance, so
// only keywords and courtesies cross that border.
func (e *entry) classesIn(langs languages) classes {
	if e.languages&langs == 0 {
		if e.languages == arabic || langs == arabic && e.languages&english == 0 {
			return e.classes & (keywordClasses | classCourtesy)
		}
		return e.classes
	}
	var c classes
	for i, own := range e.byLanguage {
		if langs&(1<<i) != 0 {
			c |= own
		}
	}
	return c
}

// replies returns the languages in which the entry can ask for action.
func (e *entry) replies(action Action) languages {
	if e.keyword != nil && e.keyword.action.optsOut() == action.optsOut() {
		return e.keyword.languages
	}
	return e.languages
}

// A listing is one word or phrase of a catalog file, or one tenant's keyword.
type listing struct {
	spelling      string
	place         place
	classes       classes
	languages     languages
	home          languages // the first that was named
	action        Action    // empty unless it is a keyword
	strict, typos bool
}

// spellings returns the ways to type l that normalisation does not equate.
func (l *listing) spellings() []string {
	// People type a space, or nothing, for a zero-width non-joiner.
	return keyboardSpellings(strings.ReplaceAll(l.spelling, "\u200c", " "))
}

// A place is a line of a file, or with no file a position in a tenant's list.
type place struct {
	file string
	line int
}

func (p place) String() string {
	if p.file == "" {
		return fmt.Sprintf("keywords[%d]", p.line)
	}
	return fmt.Sprintf("%s:%d", p.file, p.line)
}

// setKeyword makes l a keyword.
func (l *listing) setKeyword(action Action, firstWord bool) error {
	switch action {
	case Stop:
		l.classes = classStop
	case StopAll:
		l.classes = classStop | classStopAll
	case Start:
		l.classes = classStart
	case Help:
		l.classes = classHelp
	default:
		return fmt.Errorf("unknown action %q: use stop, stop_all, start or help", action)
	}
	l.action = action
	if firstWord {
		l.classes |= classLeading
		if action.optsOut() {
			l.classes |= classSure
		}
	}
	return nil
}

func (l *listing) twoMeanings(other string) error {
	meaning := "an exception"
	if l.action != "" {
		meaning = string(l.action)
	}
	return fmt.Errorf("%s: %q has two meanings: %s here, and %s", l.place, l.spelling, meaning, other)
}

func (l *listing) describe() string {
	return fmt.Sprintf("%s as %q at %s", l.action, l.spelling, l.place)
}

// A lexicon finds entries by key. Most words of a message are in no catalog,
// so it is an open-addressed table whose small tags answer those from cache.
type lexicon struct {
	tags      []uint16 // 0 for an empty slot
	entries   []*entry
	shift     uint
	count     int
	typos     []typoTarget
	skeletons map[key]*entry // of words transliterated into Latin letters
}

func newLexicon() *lexicon {
	x := new(lexicon)
	x.resize(8)
	return x
}

func (k key) tag() uint16 { return uint16(k>>24) | 1 }

func (x *lexicon) find(k key) *entry {
	for i := int(k >> (x.shift & 63)); x.tags[i] != 0; i = (i + 1) & (len(x.tags) - 1) {
		if x.tags[i] == k.tag() && x.entries[i].key == k {
			return x.entries[i]
		}
	}
	return nil
}

func (x *lexicon) knowsAny(words []word) bool {
	return slices.ContainsFunc(words, func(w word) bool { return x.find(w.key) != nil })
}

func (x *lexicon) resize(slots int) {
	old := x.entries
	x.tags, x.entries = make([]uint16, slots), make([]*entry, slots)
	x.shift = uint(bits.LeadingZeros64(uint64(slots - 1)))
	for _, e := range old {
		if e != nil {
			x.put(e)
		}
	}
}

func (x *lexicon) put(e *entry) {
	i := int(e.key >> x.shift)
	for x.tags[i] != 0 {
		i = (i + 1) & (len(x.tags) - 1)
	}
	x.tags[i], x.entries[i] = e.key.tag(), e
}

// obtain returns the entry for k. A new one starts as a copy of base's, if any.
func (x *lexicon) obtain(k key, base *lexicon) *entry {
	if e := x.find(k); e != nil {
		return e
	}
	e := &entry{key: k}
	if base != nil {
		if shared := base.find(k); shared != nil {
			*e = *shared
			for v := e; v.strict != nil; v = v.strict {
				next := *v.strict
				v.strict = &next
			}
		}
	}
	const slotsPerEntry = 3 // keeps probes short
	if x.count++; x.count*slotsPerEntry > len(x.tags) {
		x.resize(2 * len(x.tags))
	}
	x.put(e)
	return e
}

// Limits on one listing, far above any real keyword.
const (
	maxPhraseBytes = 200
	maxPhraseWords = 8
)

// add enters l under each of its spellings. t is scratch space. A tenant's
// lexicon has the catalog's as its base.
func (x *lexicon) add(t *text, l *listing, base *lexicon) error {
	if len(l.spelling) > maxPhraseBytes {
		return fmt.Errorf("%s: %.20q… is longer than %d bytes", l.place, l.spelling, maxPhraseBytes)
	}
	for _, spelling := range l.spellings() {
		t.scan(spelling)
		if len(t.words) == 0 {
			return fmt.Errorf("%s: %q has no letter or digit", l.place, l.spelling)
		}
		if len(t.words) > maxPhraseWords {
			return fmt.Errorf("%s: %q has more than %d words", l.place, l.spelling, maxPhraseWords)
		}
		var e *entry
		var spaces uint64
		k, length := key(0), 0
		for _, w := range t.words {
			if e != nil {
				e.continues = true
				spaces |= 1 << length
			}
			k = k.then(&w)
			length += int(w.length)
			e = x.obtain(k, base)
		}
		if l.strict {
			e = e.strictEntry(diacritics(t.cells))
		}
		e.spaces |= spaces
		if err := e.merge(l, base != nil); err != nil {
			return err
		}
		if base == nil {
			x.addSkeleton(t, l, e)
		}
		if l.typos {
			x.typos = append(x.typos, typoTarget{appendLetters(nil, t.cells), e})
		}
	}
	return nil
}

// strictEntry returns the variant of e with these diacritics, new if need be.
func (e *entry) strictEntry(marks key) *entry {
	for v := e.strict; v != nil; v = v.strict {
		if v.diacritics == marks {
			return v
		}
	}
	e.strict = &entry{key: e.key, diacritics: marks, strict: e.strict}
	return e.strict
}

func (e *entry) merge(l *listing, tenants bool) error {
	switch k := e.keyword; {
	case k != nil && (l.action != "" && l.action != k.action || l.classes&classExcept != 0):
		return l.twoMeanings(k.describe())
	case l.action != "" && e.classes&classExcept != 0 && !tenants:
		return l.twoMeanings(fmt.Sprintf("the exception %q in the catalog", e.spelling))
	case l.action != "" && k == nil:
		e.keyword, e.spelling = l, l.spelling
	case l.action != "":
		wider := *k
		wider.languages |= l.languages
		e.keyword = &wider
	case e.spelling == "":
		e.spelling = l.spelling
	}
	e.classes |= l.classes
	e.languages |= l.languages
	for i := range e.byLanguage {
		if l.languages&(1<<i) != 0 || tenants {
			e.byLanguage[i] |= l.classes
		}
	}
	return nil
}
