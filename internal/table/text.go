package table

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

// chunkBytes is how much text is read at a time, and searched for the header.
const chunkBytes = 8 * maxRowBytes

// sepLine is the first line with which a file tells Excel its separator.
var sepLine = regexp.MustCompile(`^(?i)"?sep=([[:punct:]\t])"?[,;\t ]*(\r\n|\r|\n)`)

// text splits delimited text into rows. encoding/csv does not serve: it lets one
// stray quote swallow every row after it, and knows no limit and no lone CR.
type text struct {
	in        io.Reader // nil once window holds the rest of the input
	window    string    // read and not yet split
	chunk     []byte
	separator byte
	encoding  string
	current   row
}

func openText(in io.Reader, head []byte, columns []Column) (*Reader, error) {
	t := &text{chunk: make([]byte, chunkBytes)}
	t.in, t.encoding = decodeUnicode(in, head)
	if err := t.fill(); err != nil {
		return nil, err
	}
	t.window = strings.TrimPrefix(t.window, "\ufeff")
	separators := ",;\t|"
	if m := sepLine.FindStringSubmatch(t.window); m != nil {
		separators, t.window = m[1], t.window[len(m[0]):]
	}

	var (
		best    layout
		problem error
		score   []int
	)
	for _, separator := range []byte(separators) {
		rows, cut := sample(&text{window: t.window, separator: separator})
		l, err := findLayout(rows, columns)
		if err != nil && cut != nil {
			err = cut
		}
		// Between equal fits, the separator that splits more is the real one.
		cells := 0
		for _, r := range rows {
			cells += len(r.cells)
		}
		if s := []int{l.fit, len(l.header), cells}; slices.Compare(s, score) > 0 {
			best, problem, score, t.separator = l, err, s, separator
		}
	}
	if problem != nil {
		return nil, problem
	}
	return &Reader{source: t, layout: best}, nil
}

// fill keeps more than a row in the window, so that no row is split across reads.
func (t *text) fill() error {
	if t.in == nil || len(t.window) > maxRowBytes+len("\r\n") {
		return nil
	}
	// Not io.ReadFull, whose word for a short last chunk is also the word of an
	// HTTP body for a broken connection.
	n := copy(t.chunk, t.window)
	for n < len(t.chunk) && t.in != nil {
		read, err := t.in.Read(t.chunk[n:])
		n += read
		if errors.Is(err, io.EOF) {
			t.in = nil
		} else if err != nil {
			return err
		}
	}
	t.window = string(t.chunk[:n])
	return nil
}

func (t *text) next() (row, error) {
	if err := t.fill(); err != nil {
		return row{}, err
	}
	if t.window == "" {
		return row{}, io.EOF
	}
	t.current = row{t.current.number + 1, t.current.cells[:0]}
	s := t.window[:min(len(t.window), maxRowBytes+1)]
	end := 0
	for {
		cell, n := t.field(s[end:])
		t.current.cells = append(t.current.cells, trim(t.toUTF8(cell)))
		if end += n; end == len(s) || s[end] != t.separator {
			break
		}
		end++
	}
	if end > maxRowBytes {
		return row{}, errLongRow(t.current.number)
	}
	t.window = strings.TrimPrefix(strings.TrimPrefix(t.window[end:], "\r"), "\n")
	return t.current, nil
}

func errLongRow(number int) error {
	return fmt.Errorf("row %d is %w: the limit is %d KiB", number, ErrTooLarge, maxRowBytes>>10)
}

// field returns the cell at the start of s, and how many bytes it takes up.
func (t *text) field(s string) (cell string, n int) {
	if cell, n, ok := t.quoted(s); ok {
		return cell, n
	}
	for n < len(s) && !t.endsField(s[n]) {
		n++
	}
	return s[:n], n
}

// quoted reads a cell in quotes. A quote that is not closed at the end of a cell
// is an ordinary character.
func (t *text) quoted(s string) (cell string, n int, ok bool) {
	open := skipSpaces(s, 0)
	if open == len(s) || s[open] != '"' {
		return "", 0, false
	}
	for at := open + 1; ; at++ {
		i := strings.IndexByte(s[at:], '"')
		if i < 0 {
			return "", 0, false
		}
		if at += i + 1; at < len(s) && s[at] == '"' {
			continue
		}
		n = skipSpaces(s, at)
		return strings.ReplaceAll(s[open+1:at-1], `""`, `"`), n, n == len(s) || t.endsField(s[n])
	}
}

func (t *text) endsField(c byte) bool { return c == t.separator || c == '\n' || c == '\r' }

func skipSpaces(s string, at int) int {
	for at < len(s) && s[at] == ' ' {
		at++
	}
	return at
}

func (t *text) toUTF8(cell string) string {
	cell, page := decodeCodePage(cell)
	if page != "" && t.encoding != windows1256 {
		t.encoding = page
	}
	return cell
}

func (t *text) format() string {
	name, ok := map[byte]string{',': "commas", ';': "semicolons", '\t': "tabs"}[t.separator]
	if !ok {
		name = fmt.Sprintf("separated by %c", t.separator)
	}
	return t.encoding + " text, " + name
}
