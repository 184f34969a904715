package keyword

import (
	"math/bits"
	"slices"
	"unicode/utf8"
)

// A screen tells at little cost that a message can be neither matched nor
// suspected, which is true of nearly all. It is a Bloom filter of words and
// pairs of words, one of which every such message holds. It lets through more
// than it must, and so never changes a result.
type screen struct {
	bits [1 << screenBits]uint64
	open bool // a keyword is invisible to it, so everything passes
}

const screenBits = 14 // 128 KiB for some 15,000 keys

// A tail is a rough key: a byte for each of a word's last eight letters,
// without repeats.
type tail uint64

func (k tail) add(letter cell) tail {
	next := k<<8 | tail(byte(letter))
	if byte(k) == byte(letter) {
		next = k
	}
	return next
}

func (k tail) pair(next tail) tail { return k*tail(keyMultiplier) + next }

func tailOf(letters []rune) (k tail) {
	for _, r := range letters {
		k = k.add(cell(r))
	}
	return k
}

func (k tail) probe() (slot int, mask uint64) {
	k *= tail(keyMultiplier)
	return int(k >> (64 - screenBits)), 1<<(k>>44&63) | 1<<(k>>38&63) | 1<<(k>>32&63)
}

func (s *screen) put(k tail) {
	slot, mask := k.probe()
	s.bits[slot] |= mask
}

// putPair also marks the second word, in its own slot, so that most words need
// one look-up rather than two.
func (s *screen) putPair(first, second tail) {
	slot, mask := second.probe()
	s.bits[slot] |= bits.ReverseBytes64(mask)
	s.put(first.pair(second))
}

func (s *screen) has(k tail) bool {
	slot, mask := k.probe()
	return s.bits[slot]&mask == mask
}

// add lets l through, by its last two words. t is scratch space.
func (s *screen) add(t *text, l *listing) {
	for _, spelling := range l.spellings() {
		t.scan(spelling)
		var letters []rune
		var starts []int
		for _, w := range t.words {
			if !w.number {
				starts = append(starts, len(letters))
				letters = appendLetters(letters, t.cellsOf(w))
			}
		}
		// The screen sees no digits, and only the low byte of a letter.
		if len(letters) == 0 || slices.ContainsFunc(letters, func(r rune) bool { return byte(r) == 0 }) {
			s.open = true
		}
		// The message may leave out any of the spaces.
		s.put(tailOf(letters))
		for i, last := range starts {
			for _, before := range starts[:i] {
				s.putPair(tailOf(letters[before:last]), tailOf(letters[last:]))
			}
		}
	}
}

// passes reports whether body needs to be read. It does if it may be terse, for
// its words may then be misspelt, and if it has spaced-out letters.
func (s *screen) passes(body string) bool {
	if s.open {
		return true
	}
	table := folding()
	var k, previous tail
	words, singles := 0, 0
	for i := 0; i < len(body) || k != 0; {
		var c cell
		if k, c, i = table.letters(body, i, k); c == cellSeveral {
			var expansion [longestExpansion]cell
			_, size := utf8.DecodeRuneInString(body[i:])
			cells := appendFolded(expansion[:0], body[i:i+size])
			if c, i = cells[0].base(), i+size; len(cells) > 1 || c >= firstLetter {
				return true // too rare to be worth following
			}
		}
		if c == cellSilent || k == 0 {
			continue
		}
		if singles++; k > 0xff {
			singles = 0
		}
		slot, mask := k.probe()
		absent := ^s.bits[slot]
		if absent&mask == 0 || singles == spacedRun || absent&bits.ReverseBytes64(mask) == 0 && s.has(previous.pair(k)) {
			return true
		}
		k, previous = 0, k
		words++
	}
	return words <= terseWords
}

// letters adds to k the letters from text[i] on. It returns the cell that ends
// them and the index after it; for cellSeveral, the index of that character.
func (t *foldTable) letters(text string, i int, k tail) (tail, cell, int) {
	// This is foldTable.at unrolled, because most of Match's time is spent here.
	for uint(i) < uint(len(text)) {
		b := uint(text[i])
		if b < utf8.RuneSelf {
			c := t[b].base()
			if i++; c < firstLetter {
				return k, c, i
			}
			k = k.add(c)
			continue
		}
		next := uint(i + 1)
		if b-0xc2 >= 30 || next >= uint(len(text)) || text[next]-0x80 >= 0x40 {
			return k, cellSeveral, i
		}
		c := t[(b<<6|uint(text[next]-0x80))%uint(len(t))].base()
		if c == cellSeveral {
			return k, c, i
		}
		if i += 2; c < firstLetter {
			return k, c, i
		}
		k = k.add(c)
	}
	return k, cellSpace, i
}
