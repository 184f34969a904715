// Package safecsv writes CSV that a spreadsheet opens without running any of it.
package safecsv

import (
	"encoding/csv"
	"io"
	"strings"
	"unicode"
)

// Writer buffers rows until Flush.
type Writer struct {
	csv *csv.Writer
	row []string
}

// NewWriter returns a Writer of comma-separated UTF-8.
func NewWriter(w io.Writer) *Writer { return &Writer{csv: csv.NewWriter(w)} }

// Write adds a row. A cell that could be taken for a formula gets an apostrophe before it.
func (w *Writer) Write(cells ...string) error {
	w.row = w.row[:0]
	for _, cell := range cells {
		w.row = append(w.row, defuse(cell))
	}
	return w.csv.Write(w.row)
}

// Flush writes what is buffered, and returns the first error of any write.
func (w *Writer) Flush() error {
	w.csv.Flush()
	return w.csv.Error()
}

// defuse also guards what follows a semicolon, tab or line break, where a
// spreadsheet that expects another separator starts a new cell.
func defuse(cell string) string {
	end := strings.IndexAny(cell, ";\t\r\n")
	if end < 0 {
		return defuseStart(cell)
	}
	var b strings.Builder
	for ; end >= 0; end = strings.IndexAny(cell, ";\t\r\n") {
		b.WriteString(defuseStart(cell[:end]))
		b.WriteByte(cell[end])
		cell = cell[end+1:]
	}
	return b.String() + defuseStart(cell)
}

func defuseStart(cell string) string {
	text := strings.TrimLeftFunc(cell, func(r rune) bool { return r == '"' || unicode.IsSpace(r) })
	for i, r := range text {
		switch {
		case i == 0 && !strings.ContainsRune("=+-@＝＋－＠", r):
			return cell
		case i == 0 && r != '+' && r != '-', i > 0 && r != '.' && (r < '0' || r > '9'):
			return "'" + cell
		}
	}
	// A sign and digits is a phone number or an amount: harmless, and programs need it unchanged.
	return cell
}
