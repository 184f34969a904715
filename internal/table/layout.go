package table

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// errEmpty is the error for a file with no rows at all, not even a header.
var errEmpty = errors.New("the file is empty")

// layout says where a table's data is.
type layout struct {
	header   []string // nil if there is none
	index    []int    // for each wanted column, its place in a row, or -1
	firstRow int
	fit      int // higher for a likelier reading of the same file
}

func (l *layout) isData(r row) bool {
	return r.number >= l.firstRow && !blank(r.cells) && !l.repeatsHeader(r)
}

// repeatsHeader finds the seam in files that were joined end to end.
func (l *layout) repeatsHeader(r row) bool {
	for _, at := range l.index {
		if at >= 0 && (l.header == nil || !strings.EqualFold(r.cell(at), l.header[at])) {
			return false
		}
	}
	return true
}

// findLayout looks for the header among a table's first rows. On an error, the
// layout's fit still says how near these rows came to having one.
func findLayout(rows []row, columns []Column) (layout, error) {
	if len(rows) == 0 {
		return layout{}, errEmpty
	}
	names := make([][]string, len(columns))
	for i, c := range columns {
		for _, name := range append([]string{c.Name}, c.Aliases...) {
			names[i] = append(names[i], fold(name))
		}
	}
	var (
		best    layout
		problem error
	)
	for _, r := range rows {
		if l, err := asHeader(r, columns, names); l.fit > best.fit && !holdsValue(r, columns) {
			best, problem = l, err
		}
	}
	if best.fit > 0 {
		return best, problem
	}
	return withoutHeader(rows, columns)
}

// What a cell adds to a header's fit. Any header beats any table without one.
const (
	fitRequired = 1 << 16
	fitOptional = 1 << 12
	fitExact    = 1 << 10
)

func asHeader(r row, columns []Column, names [][]string) (layout, error) {
	folded := make([]string, len(r.cells))
	for i, cell := range r.cells {
		folded[i] = fold(cell)
	}
	l := layout{header: r.cells, index: make([]int, len(columns)), firstRow: r.number + 1}
	var (
		missing []string
		twice   error
	)
	for i, c := range columns {
		rank := slices.IndexFunc(names[i], func(name string) bool { return slices.Contains(folded, name) })
		if rank < 0 {
			l.index[i] = -1
			if c.Required {
				missing = append(missing, c.Name)
			}
			continue
		}
		at := slices.Index(folded, names[i][rank])
		l.index[i] = at
		if again := slices.Index(folded[at+1:], folded[at]); again >= 0 {
			twice = fmt.Errorf("the header in row %d names %s twice, in columns %d and %d; rename or remove one",
				r.number, c.Name, at+1, at+again+2)
		}
		l.fit += fitOptional
		if c.Required {
			l.fit += fitRequired
		}
		if rank == 0 {
			l.fit += fitExact
		}
	}
	if len(missing) > 0 {
		return l, fmt.Errorf("the header in row %d has no column named %s", r.number, strings.Join(missing, ", nor "))
	}
	return l, twice
}

// holdsValue tells a header from a line such as "Phone,0701234567".
func holdsValue(r row, columns []Column) bool {
	return slices.ContainsFunc(columns, func(c Column) bool {
		return c.Recognize != nil && slices.ContainsFunc(r.cells, c.Recognize)
	})
}

// withoutHeader finds the one required column by its values.
func withoutHeader(rows []row, columns []Column) (layout, error) {
	l := layout{index: make([]int, len(columns))}
	var (
		required []string
		key      int
	)
	for i, c := range columns {
		l.index[i] = -1
		if c.Required {
			required, key = append(required, c.Name), i
		}
	}
	noHeader := fmt.Errorf("no header in the first %d rows; add a row that names the columns, among them %s",
		headerRows, strings.Join(required, ", "))
	if len(required) != 1 || columns[key].Recognize == nil {
		return l, noHeader
	}
	recognize := columns[key].Recognize
	var hits []int
	for _, r := range rows {
		for at, cell := range r.cells {
			if at == len(hits) {
				hits = append(hits, 0)
			}
			if recognize(cell) {
				hits[at]++
			}
		}
	}
	if l.fit = slices.Max(hits); l.fit == 0 {
		return l, noHeader
	}
	at := slices.Index(hits, l.fit)
	for other, n := range hits {
		if other != at && 2*n > l.fit {
			return l, fmt.Errorf("there is no header, and columns %d and %d could both be %s; add a row that names the columns",
				min(at, other)+1, max(at, other)+1, required[0])
		}
	}
	// A mistyped value at the top is a row to report, not a title to skip.
	first := slices.IndexFunc(rows, func(r row) bool {
		cell := r.cell(at)
		return recognize(cell) || strings.ContainsFunc(cell, unicode.IsDigit) && !strings.ContainsFunc(cell, unicode.IsLetter)
	})
	l.index[key], l.firstRow = at, rows[first].number
	return l, nil
}

// fold reduces a column's name to its letters and digits. Windows-1256 and Arabic
// keyboards lack the Persian yeh and kaf, so their Arabic forms count the same.
func fold(name string) string {
	if i := strings.IndexAny(name, "(["); i > 0 {
		name = name[:i]
	}
	return strings.Map(func(r rune) rune {
		switch {
		case r == 'ي' || r == 'ى':
			return 'ی'
		case r == 'ك':
			return 'ک'
		case unicode.IsLetter(r) || unicode.IsDigit(r):
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFKC.String(name))
}
