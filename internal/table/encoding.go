package table

import (
	"bytes"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	// sniffBytes is how much of a file decides its format and encoding.
	sniffBytes = 1024

	windows1252 = "Windows-1252"
	windows1256 = "Windows-1256"
)

// decodeUnicode turns UTF-16 and UTF-32 into UTF-8, and leaves other text as it is.
func decodeUnicode(in io.Reader, head []byte) (io.Reader, string) {
	// Without a mark, UTF-16 shows in the zero half of each digit and separator.
	var zeros [2]int
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	zeroHalf := func(i int) bool { return zeros[i] > len(head)/16 && zeros[i] > 4*zeros[1-i] }
	marked := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case marked("\xff\xfe\x00\x00"), marked("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewDecoder().Reader(in), "UTF-32"
	case marked("\xff\xfe"), marked("\xfe\xff"), zeroHalf(1):
		return utf16.UTF16(utf16.LittleEndian, utf16.UseBOM).NewDecoder().Reader(in), "UTF-16"
	case zeroHalf(0):
		return utf16.UTF16(utf16.BigEndian, utf16.UseBOM).NewDecoder().Reader(in), "UTF-16"
	}
	return in, "UTF-8"
}

// decodeCodePage returns a cell in UTF-8, and the code page that it was in, if any.
// Each cell is judged alone, because a file's first letter outside ASCII can come
// after a million rows, and because files are pasted together from several sources.
func decodeCodePage(cell string) (decoded, page string) {
	if utf8.ValidString(cell) {
		return cell, ""
	}
	// Arabic words are runs of high bytes; accented letters stand among ASCII ones.
	latin := 0
	for i := 1; i < len(cell); i++ {
		switch lo, hi := min(cell[i-1], cell[i]), max(cell[i-1], cell[i]); {
		case hi < 0xc0:
		case lo >= 0xc0:
			latin--
		case lo < utf8.RuneSelf && unicode.IsLetter(rune(lo)):
			latin += 2
		}
	}
	letters, page := charmap.Windows1256, windows1256
	if latin > 0 || !hasHighLetter(cell) {
		letters, page = charmap.Windows1252, windows1252
	}
	var out strings.Builder
	for _, c := range []byte(cell) {
		out.WriteRune(letters.DecodeByte(c))
	}
	return out.String(), page
}

// hasHighLetter is false for a cell whose high bytes are all punctuation, such as
// a no-break space, which says nothing of the language.
func hasHighLetter(cell string) bool {
	for _, c := range []byte(cell) {
		if c >= 0xc0 {
			return true
		}
	}
	return false
}

// trim drops what cannot be seen at either end of a cell: spaces, padding NULs,
// direction marks, and the byte-order mark of a file that was appended to another.
func trim(cell string) string {
	visible := func(c byte) bool { return ' ' < c && c <= '~' }
	if cell == "" || visible(cell[0]) && visible(cell[len(cell)-1]) {
		return cell
	}
	return strings.TrimFunc(cell, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || unicode.Is(unicode.Cf, r)
	})
}
