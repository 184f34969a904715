package keyword

import (
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// A cell is one normalised character. Its low bits hold a letter, an ASCII
// digit or one of the kinds below. Its high bits identify a diacritic, which
// only strict keywords look at.
type cell uint32

// The kinds of cell that are neither letter nor digit. All but cellSilent
// separate words.
const (
	cellSilent   cell = iota // joiners, direction marks, tatweel, apostrophes, diacritics
	cellSpace                // and punctuation that does not end a clause
	cellPause                // punctuation and emoji that end a clause
	cellQuestion             // a pause that asks
	cellLine
	cellQuote
	cellDash
	cellSeveral // in the table only: the character needs appendFolded

	markShift        = 21 // a code point's width
	baseMask    cell = 1<<markShift - 1
	firstLetter cell = '9' + 1
)

func (c cell) base() cell { return c & baseMask }

// longestExpansion is the most cells that one character has: U+FDFA's.
const longestExpansion = 18

// A foldTable caches appendFolded for UTF-8's one- and two-byte characters,
// among them the Latin and Arabic alphabets.
type foldTable [0x800]cell

var folding = sync.OnceValue(func() *foldTable {
	t := new(foldTable)
	for r := range rune(len(t)) {
		switch cells := appendFolded(nil, string(r)); {
		case len(cells) == 1:
			t[r] = cells[0]
		case len(cells) == 2 && cells[0] <= baseMask && cells[1].base() == cellSilent:
			t[r] = cells[0] | cells[1]
		default:
			t[r] = cellSeveral
		}
	}
	return t
})

// at returns the cell and size of the character at text[i], or cellSeveral if
// the table does not hold it.
func (t *foldTable) at(text string, i int) (cell, int) {
	b := text[i]
	if b < utf8.RuneSelf {
		return t[b], 1
	}
	if b-0xc2 < 30 && i+1 < len(text) && text[i+1]&0xc0 == 0x80 {
		return t[int(b&0x1f)<<6|int(text[i+1]&0x3f)], 2
	}
	return cellSeveral, 0
}

// fold fills buf with the cells of text, as far as they fit, and returns them.
func fold(buf *[maxCells]cell, text string) []cell {
	table := folding()
	n := 0
	for i := 0; i < len(text) && n < len(buf); {
		c, size := table.at(text, i)
		if c == cellSeveral {
			var expansion [longestExpansion]cell
			_, size = utf8.DecodeRuneInString(text[i:])
			n += copy(buf[n:], appendFolded(expansion[:0], text[i:i+size]))
		} else {
			buf[n] = c
			n++
		}
		i += size
	}
	return buf[:n]
}

// appendFolded appends the cells of one character. It decomposes by NFKD, which
// equates exactly what NFKC does and leaves the diacritics apart.
func appendFolded(cells []cell, char string) []cell {
	r, _ := utf8.DecodeRuneInString(char)
	switch r {
	case '\u200c', '\u200d', '\u200e', '\u200f', '’', '‘', '´':
		return append(cells, cellSilent) // frequent, or would decompose to a space
	case '™', '℠':
		return append(cells, cellSpace) // would decompose to letters
	}
	parts := norm.NFKD.PropertiesString(char).Decomposition()
	if parts == nil {
		return append(cells, foldRune(r))
	}
	if r >= '\ufe70' && r <= '\ufe7f' && parts[0] == ' ' {
		parts = parts[1:] // an Arabic diacritic in its isolated form
	}
	for len(parts) > 0 {
		r, size := utf8.DecodeRune(parts)
		cells, parts = append(cells, foldRune(r)), parts[size:]
	}
	return cells
}

// foldRune folds a character that has no decomposition.
func foldRune(r rune) cell {
	switch r {
	case 'ـ', '\'', '`', 'ʼ', 0: // NUL is left by UTF-16 read as bytes
		return cellSilent
	case '\n', '\r', '\v', '\f', '\u0085', '\u2028', '\u2029':
		return cellLine
	case '.', ',', ';', ':', '!', '(', ')', '،', '؛', '۔', '。', '|':
		return cellPause
	case '?', '؟':
		return cellQuestion
	case '"', '“', '”', '„', '«', '»', '‹', '›', '「', '」':
		return cellQuote
	case '-', '‐', '‒', '–', '—', '―', '−', '~':
		return cellDash
	}
	switch {
	case r >= '0' && r <= '9':
		return cell(r)
	case r >= '٠' && r <= '٩':
		return cell(r - '٠' + '0')
	case r >= '۰' && r <= '۹':
		return cell(r - '۰' + '0')
	case r >= '🅐' && r <= '🅩':
		return cell(r - '🅐' + 'a')
	case r >= '🅰' && r <= '🆉':
		return cell(r - '🅰' + 'a')
	case unicode.IsLetter(r), unicode.Is(unicode.Mc, r):
		return cell(foldLetter(r))
	case unicode.Is(unicode.Cf, r), unicode.Is(unicode.Variation_Selector, r):
		return cellSilent
	case unicode.IsMark(r):
		return cellSilent | cell(r)<<markShift
	case unicode.Is(unicode.So, r):
		return cellPause
	}
	return cellSpace
}

// foldLetter folds letter case, and the letters that the Arabic, Persian,
// Pashto and Urdu keyboards put in one another's place.
func foldLetter(r rune) rune {
	switch r {
	case 'ي', 'ى', 'ې', 'ۍ', 'ے', 'ێ':
		return 'ی'
	case 'ك', 'ڪ':
		return 'ک'
	case 'ګ':
		return 'گ'
	case 'ة', 'ە', 'ہ', 'ھ', 'ۃ':
		return 'ه'
	case 'ٱ', 'ٲ', 'ٳ':
		return 'ا'
	case 'ټ', 'ٹ':
		return 'ت'
	case 'ډ', 'ڈ':
		return 'د'
	case 'ړ', 'ڑ':
		return 'ر'
	case 'ڼ', 'ں':
		return 'ن'
	case 'ږ':
		return 'ژ'
	case 'ښ':
		return 'ش'
	case 'ځ':
		return 'ز'
	case 'څ':
		return 'س'
	case 'ß', 'ẞ':
		return 's' // "ss", once repeats are dropped
	}
	return unicode.ToLower(unicode.ToUpper(r))
}

// keyboardSpellings returns phrase and the other ways to type it on a keyboard
// that lacks one of its letters. These stand-ins apply only to longer words, for
// they would merge short ones: پس (so) with بس (enough).
func keyboardSpellings(phrase string) []string {
	spellings := []string{phrase}
	for _, s := range [...]struct{ letter, standIns string }{
		{"پ", "ب"}, {"چ", "ج"}, {"گ", "ک"}, {"ګ", "ک"}, {"ږ", "گکزج"}, {"ښ", "خ"}, {"ځ", "ج"}, {"څ", "چ"},
	} {
		if !strings.Contains(phrase, s.letter) {
			continue
		}
		for _, spelling := range spellings {
			for _, standIn := range s.standIns {
				if other := replaceInLongWords(spelling, s.letter, string(standIn)); other != spelling {
					spellings = append(spellings, other)
				}
			}
		}
	}
	return spellings
}

func replaceInLongWords(phrase, old, with string) string {
	const shortest = 4
	words := strings.Split(phrase, " ")
	for i, w := range words {
		if len(slices.Compact([]rune(w))) >= shortest {
			words[i] = strings.ReplaceAll(w, old, with)
		}
	}
	return strings.Join(words, " ")
}
