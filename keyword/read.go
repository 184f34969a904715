package keyword

import "slices"

// A term is a word of a message, or a phrase that the catalog lists.
type term struct {
	entry     *entry  // nil if no catalog lists it
	classes   classes // in any language, until resolve settles them
	languages languages
	word      uint8 // the index of its first
	gap       gap
	number    bool
}

func (t *term) is(c classes) bool { return t.classes&c != 0 }

// A reading is the scratch space of one Match.
type reading struct {
	text
	catalog, tenant *lexicon // tenant may be nil

	terms    []term
	classes  classes // of all terms, in any language
	stopWord *entry  // the first, even if it is inside a phrase

	termBuf [maxWords]term
}

// Repairs are guesses, and cost more than a look-up. A terse message gets them
// all. A short one that holds a core word has its misspellings repaired.
const (
	terseWords     = 5
	maxGluedWords  = 4
	shortestRepair = 4 // letters
	shortestGlued  = 5 // letters; shorter words split by chance
)

func (r *reading) find(k key) *entry {
	if r.tenant != nil {
		if e := r.tenant.find(k); e != nil {
			return e
		}
	}
	return r.catalog.find(k)
}

// meant returns the entry that cells spell among e and its strict variants, or
// nil if there is none with a class.
func meant(e *entry, cells []cell) *entry {
	if e == nil {
		return nil
	}
	if e.strict != nil {
		marks := diacritics(cells)
		for v := e.strict; v != nil; v = v.strict {
			if v.diacritics == marks {
				return v
			}
		}
	}
	if e.classes == 0 {
		return nil
	}
	return e
}

// read turns the words into terms, taking the longest phrase at each word. core
// holds the classes that requests turn on.
func (r *reading) read(core classes) {
	r.terms, r.classes, r.stopWord = r.termBuf[:0], 0, nil
	if r.gaps&gapQuestion != 0 {
		r.classes |= classQuestion
	}
	if len(r.words) > shortWords {
		r.classes |= classLong
	}
	terse := len(r.words) <= terseWords
	for i := 0; i < len(r.words); i++ {
		first := i
		e := r.find(r.words[i].key)
		if e != nil {
			if e, i = r.longestPhrase(e, i); i > first && r.stopWord == nil {
				r.noteStopWords(r.words[first : i+1])
			}
		}
		if e != nil || !terse || !r.splitGlued(i, core) {
			r.push(e, first, r.words[first].gap)
		}
	}
	if terse || r.classes&core != 0 && r.classes&classLong == 0 {
		for i := range r.terms {
			t := &r.terms[i]
			if w := &r.words[t.word]; t.entry == nil && w.length >= shortestRepair && !w.number {
				r.identify(t, r.catalog.nearest(r.cells[w.from:w.to], int(w.length)))
			}
		}
	}
}

// push adds a term for e, which may be nil, at word i.
func (r *reading) push(e *entry, i int, before gap) {
	r.terms = r.terms[:len(r.terms)+1]
	t := &r.terms[len(r.terms)-1]
	t.entry, t.classes, t.languages = nil, 0, 0
	t.word, t.gap, t.number = uint8(i), before, r.words[i].number
	if t.number {
		t.classes = classNumber
		r.classes |= classNumber
	}
	r.identify(t, e)
}

func (r *reading) identify(t *term, e *entry) {
	if e == nil {
		return
	}
	t.entry, t.languages = e, e.languages
	t.classes |= e.classes
	r.classes |= e.classes
	if e.classes&classStop != 0 && r.stopWord == nil {
		r.stopWord = e
	}
}

// longestPhrase returns the longest entry that starts at word i, whose own
// entry is e, and the index of its last word. The message may leave out a
// phrase's spaces, but not add any.
func (r *reading) longestPhrase(e *entry, i int) (*entry, int) {
	first := &r.words[i]
	best, last := meant(e, r.cells[first.from:first.to]), i
	k, length, spaces := first.key, first.length, uint64(0)
	for j := i + 1; e != nil && e.continues && j < min(len(r.words), i+maxPhraseWords); j++ {
		w := &r.words[j]
		if w.gap.endsClause() {
			break
		}
		spaces |= 1 << length
		length += w.length
		k = k.then(w)
		e = r.find(k)
		if phrase := meant(e, r.cells[first.from:w.to]); phrase != nil && spaces&^phrase.spaces == 0 {
			best, last = phrase, j
		}
	}
	return best, last
}

func (r *reading) noteStopWords(words []word) {
	for _, w := range words {
		if e := meant(r.find(w.key), r.cellsOf(w)); e != nil && e.classes&classStop != 0 {
			r.stopWord = e
			return
		}
	}
}

// splitGlued pushes the parts of word i, such as "stopplease", if it has any.
func (r *reading) splitGlued(i int, core classes) bool {
	w := r.words[i]
	if w.number || w.length < shortestGlued {
		return false
	}
	var buf [maxGluedWords]*entry
	parts := r.segment(buf[:0], r.cellsOf(w), core, anyLanguage, false)
	for _, e := range parts {
		r.push(e, i, w.gap)
		w.gap = 0
	}
	return len(parts) > 0
}

// segment appends to parts the words of one of langs that make up cells, or
// returns nil. Fillers are too short and too many to be parts.
func (r *reading) segment(parts []*entry, cells []cell, core classes, langs languages, hasCore bool) []*entry {
	const shortestPart, shortestCore, longestRun = 2, 3, 40
	if len(parts) == cap(parts) || len(cells) > longestRun {
		return nil
	}
	var s speller
	for i, c := range cells {
		if s.next(c); s.length < shortestPart || c.base() < '0' {
			continue
		}
		e := meant(r.find(s.key), cells[:i+1])
		if e == nil || e.languages&langs == 0 || e.classes&^(classFiller|classBarrier) == 0 {
			continue
		}
		found := hasCore || e.classes&core != 0 && s.length >= shortestCore
		rest := cells[i+1:]
		if !slices.ContainsFunc(rest, func(c cell) bool { return c.base() >= '0' }) {
			if found {
				return append(parts, e)
			}
			return nil
		}
		if all := r.segment(append(parts, e), rest, core, e.languages&langs, found); all != nil {
			return all
		}
	}
	return nil
}

// resolve settles the classes of terms by the languages that know most of
// them, which it returns with all the classes. It is how مه is "me" in a Dari
// clause and "don't" in a Pashto one.
func resolve(terms []term) (languages, classes) {
	langs := commonest(terms, anyLanguage)
	var all classes
	for i := range terms {
		t := &terms[i]
		if t.entry != nil {
			t.classes = t.entry.classesIn(langs)
		}
		if t.number {
			t.classes |= classNumber
		}
		all |= t.classes
	}
	return langs, all
}

// clauseLength returns how many terms the first clause of terms has.
func clauseLength(terms []term) int {
	for i := 1; i < len(terms); i++ {
		if terms[i].gap.endsClause() || terms[i].is(classJoint) {
			return i
		}
	}
	return len(terms)
}

// opening returns the index of the first term that is not a greeting, a
// number or a "No," of its own; or 0 if there is none.
func opening(terms []term) int {
	for i := range terms {
		t := &terms[i]
		answers := t.is(classNo) && i+1 < len(terms) && terms[i+1].gap.endsClause()
		if t.is(keywordClasses) || !t.is(classCourtesy|classNumber) && !answers {
			return i
		}
	}
	return 0
}

// firstLine returns the line that terms start, without a signature: a name of
// a word or two, after a dash or a word such as "regards".
func firstLine(terms []term) []term {
	const longestName = 2
	for i := 1; i < len(terms); i++ {
		if terms[i].gap&gapLine != 0 {
			terms = terms[:i]
		}
	}
	for i := len(terms) - 1; i >= max(1, len(terms)-longestName) && terms[i].entry == nil; i-- {
		if terms[i].gap.setOff() || i > 1 && terms[i-1].is(classSignoff) {
			return terms[:i]
		}
	}
	return terms
}

// isReaction reports whether terms are a phone's reaction to a quoted message,
// such as: Liked “Reply STOP to opt out”.
func isReaction(terms []term) bool {
	reacts := false
	for i := range terms {
		if reacts && terms[i].gap&gapQuote != 0 {
			return true
		}
		if !terms[i].is(classReaction) {
			break
		}
		reacts = true
	}
	// Dari and Pashto put the verb after the quotation.
	last := len(terms) - 1
	return last > 0 && terms[0].gap&gapQuote != 0 && terms[last].gap&gapQuote != 0 && terms[last].is(classReaction)
}
