package keyword

// The window: what is examined of a body, however long it is. It holds six
// SMS segments of English or seven of Arabic script, but no more than maxWords.
const (
	windowBytes = 1024
	maxCells    = windowBytes
	maxWords    = 96
)

// gap says what stands between a word and the one before it.
type gap uint8

const (
	gapPause    = gap(1 << cellPause)
	gapQuestion = gap(1 << cellQuestion)
	gapLine     = gap(1 << cellLine)
	gapQuote    = gap(1 << cellQuote)
	gapDash     = gap(1 << cellDash)
	gapSpace    = gap(1 << cellSpace)
)

// setOff reports a dash with a space beside it, as opposed to a hyphen.
func (g gap) setOff() bool { return g&gapDash != 0 && g&gapSpace != 0 }

func (g gap) endsClause() bool { return g&(gapPause|gapQuestion|gapLine) != 0 || g.setOff() }

// A word is a run of letters or of digits.
type word struct {
	key      key
	scale    key    // keyMultiplier to the power of length
	from, to uint16 // its cells
	length   uint16 // its letters, without repeats
	gap      gap
	number   bool
}

// A key is the 64-bit fingerprint of a word's or phrase's letters, without
// spaces, diacritics or repeats. So "opt out", "OPTOUT" and "optouttt" share one.
type key uint64

const keyMultiplier key = 0x9e3779b97f4a7c15

func (k key) add(c cell) key { return (k + key(c)) * keyMultiplier }

// then returns the key of k's letters followed by w's.
func (k key) then(w *word) key { return k*w.scale + w.key }

// counts reports whether the letter or digit c counts after last, which ends
// the first length letters of a word. A repeated letter does not, except the
// ن that negates a verb starting with ن: ننمایید is the opposite of نمایید.
func counts(c, last cell, length int) bool {
	return c != last || c < firstLetter || c == 'ن' && length == 1
}

// speller yields the letters and digits that count in a word's cells.
type speller struct {
	key    key
	last   cell
	length int
}

// next takes c, and reports whether it counts.
func (s *speller) next(c cell) bool {
	c = c.base()
	if c < '0' || !counts(c, s.last, s.length) {
		return false
	}
	s.key, s.last = s.key.add(c), c
	s.length++
	return true
}

// appendLetters appends the letters and digits that count in cells.
func appendLetters(letters []rune, cells []cell) []rune {
	var s speller
	for _, c := range cells {
		if s.next(c) {
			letters = append(letters, rune(s.last))
		}
	}
	return letters
}

// diacritics fingerprints which diacritics stand on which letters of cells.
func diacritics(cells []cell) key {
	var s speller
	var sum key
	for _, c := range cells {
		s.next(c)
		if mark := c >> markShift; mark != 0 {
			sum += s.key.add(mark).add(mark)
		}
	}
	return sum
}

// A text is a normalised message or catalog entry.
type text struct {
	cells []cell
	words []word
	gaps  gap // all of them together, and what follows the last word

	cellBuf [maxCells]cell
	wordBuf [maxWords]word
}

// scan normalises s and splits it into words.
func (t *text) scan(s string) {
	cells := fold(&t.cellBuf, s)
	t.cells, t.gaps = cells, 0
	n, singles := 0, 0
	var before gap
	for i := 0; i < len(cells) && n < maxWords; {
		last := cells[i].base()
		if last < '0' {
			before |= 1 << last
			i++
			continue
		}
		from, number := i, last < firstLetter
		k, scale, length := key(0).add(last), keyMultiplier, 1
		for i++; i < len(cells); i++ {
			c := cells[i].base()
			if c < '0' || c < firstLetter != number {
				if c == cellSilent {
					continue
				}
				break
			}
			if counts(c, last, length) {
				k, scale, last = k.add(c), scale*keyMultiplier, c
				length++
			}
		}
		w := &t.wordBuf[n]
		w.key, w.scale, w.gap, w.number = k, scale, before, number
		w.from, w.to, w.length = uint16(from), uint16(i), uint16(length)
		n++
		if length == 1 {
			singles++
		}
		t.gaps |= before
		before = 0
	}
	t.gaps |= before
	t.words = t.wordBuf[:n]
	if singles >= spacedRun || singles == n {
		t.joinSpacedLetters()
	}
}

const spacedRun = 3

// joinSpacedLetters makes one word of "S T O P": of spacedRun or more single
// letters in a row, or of two that are the whole text.
func (t *text) joinSpacedLetters() {
	joined := t.words[:0]
	for i := 0; i < len(t.words); {
		w, end := t.words[i], i
		for end < len(t.words) && t.words[end].length == 1 && !t.words[end].number {
			end++
		}
		if run := end - i; run >= spacedRun || run == len(t.words) {
			w.to = t.words[end-1].to
			var s speller
			w.scale = 1
			for _, c := range t.cellsOf(w) {
				if s.next(c) {
					w.scale *= keyMultiplier
				}
			}
			w.key, w.length, i = s.key, uint16(s.length), end
		} else {
			i++
		}
		joined = append(joined, w)
	}
	t.words = joined
}

func (t *text) cellsOf(w word) []cell { return t.cells[w.from:w.to] }
