package keyword

// A typoTarget is a word that is also recognised when misspelt.
type typoTarget struct {
	letters []rune
	entry   *entry
}

const (
	longWord         = 9 // letters from which two slips are forgiven, rather than one
	longestTypo      = 24
	shortestSkeleton = 3
)

// nearest returns the entry of which the word in cells, of the given length, is
// a misspelling, or nil. The first letter must be right, which keeps
// "subscribe" and "resubscribe" away from "unsubscribe".
func (x *lexicon) nearest(cells []cell, length int) *entry {
	if length > longestTypo {
		return nil
	}
	if k, n := skeleton(cells); n >= shortestSkeleton && x.skeletons[k] != nil {
		return x.skeletons[k]
	}
	for _, t := range x.typos {
		if t.letters[0] != rune(cells[0].base()) {
			continue
		}
		slips := 1
		if len(t.letters) >= longWord {
			slips = 2
		}
		if max(length-len(t.letters), len(t.letters)-length) > slips {
			continue
		}
		var buf [longestTypo]rune
		if within(appendLetters(buf[:0], cells), t.letters, slips) {
			return t.entry
		}
	}
	return nil
}

// skeleton returns the key and length of a word in Latin letters without the
// vowels after its first letter, or zeros for any other word. People who write
// Dari or Pashto this way agree on the consonants alone: nafrestid, nafiristed.
func skeleton(cells []cell) (key, int) {
	var s speller
	for _, c := range cells {
		switch c = c.base(); {
		case c > 'z':
			return 0, 0
		case c == 'v':
			s.next('w')
		case s.length == 0 || !isVowel(c):
			s.next(c)
		}
	}
	return s.key, s.length
}

func isVowel(c cell) bool {
	return c == 'a' || c == 'e' || c == 'i' || c == 'o' || c == 'u' || c == 'y'
}

// addSkeleton lets e, which t spells and l lists, be found by its skeleton. What
// may decide a message alone needs a longer one, which keeps "bond" from "band".
func (x *lexicon) addSkeleton(t *text, l *listing, e *entry) {
	if l.languages&english != 0 || l.strict || l.classes&(classCourtesy|classFiller) != 0 {
		return
	}
	k, n := skeleton(t.cells)
	if n < shortestSkeleton || n == shortestSkeleton && (l.action != "" || l.classes&classBarrier != 0) || x.skeletons[k] != nil {
		return
	}
	if x.skeletons == nil {
		x.skeletons = map[key]*entry{}
	}
	x.skeletons[k] = e
}

// within reports whether a becomes b by at most so many slips: a letter added,
// dropped, changed, or swapped with the next.
func within(a, b []rune, slips int) bool {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if len(a) == 0 || len(b) == 0 {
		return len(a)+len(b) <= slips
	}
	if slips == 0 {
		return false
	}
	slips--
	swapped := len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0]
	return within(a[1:], b, slips) || within(a, b[1:], slips) || within(a[1:], b[1:], slips) ||
		swapped && within(a[2:], b[2:], slips)
}
