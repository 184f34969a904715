// Package table streams the rows of a table as people really save it: delimited
// text in UTF-8, UTF-16, Windows-1252 or Windows-1256, or an .xlsx workbook. The
// content decides the format, never the file's name.
//
// The caller names the columns that it wants. They are found in any order and
// letter case, among other columns, and below a title. Empty rows and repeats of
// the header are skipped. No error quotes a cell, so all are safe to log.
//
//	r, err := table.Open(file, table.Numbers(plan), table.Column{Name: "scope"})
//	…
//	defer r.Close()
//	for r.Next() {
//		use(r.Row(), r.Value(0), r.Value(1))
//	}
//	return r.Err()
package table

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	// maxRowBytes bounds one row. A spreadsheet's cell holds 32,767 characters.
	maxRowBytes = 128 << 10
	// headerRows is how many rows that are not empty are searched for the header.
	headerRows = 100
)

// ErrTooLarge is wrapped by the error for a file that passes one of the limits.
// The length of a text file is not among them: it is the caller's to bound.
var ErrTooLarge = errors.New("too large")

// Column is a column that the caller wants.
type Column struct {
	// Name and Aliases are what the header may call the column, best first.
	// Letter case, spaces, punctuation and a remark in brackets do not count.
	Name    string
	Aliases []string
	// Required makes Open fail for a file without the column.
	Required bool
	// Recognize, if set, reports whether a cell holds a value of this column. A
	// file then needs no header, provided that no other column is required.
	Recognize func(cell string) bool
}

// Numbers returns the required column "msisdn", under the names that people give it.
func Numbers(plan *msisdn.Plan) Column {
	return Column{
		Name: "msisdn",
		Aliases: []string{
			"msisdns", "msisdn number", "subscriber msisdn", "e164", "mobile number", "mobile no", "mobile phone", "mobile",
			"phone number", "phone numbers", "phone no", "phone", "cell phone", "telephone number", "telephone", "tel",
			"subscriber number", "contact number", "شماره موبایل", "شماره مبایل", "شماره تلفن", "شماره تیلفون", "شماره تماس",
			"د موبایل شمېره", "د تلیفون شمېره", "رقم الجوال", "رقم الهاتف", "موبایل", "مبایل", "تلفن", "تیلفون",
			"number", "numbers", "شماره", "نمبر", "شمېره", "شمیره", "الرقم",
		},
		Required: true,
		Recognize: func(cell string) bool {
			_, err := plan.Parse(cell)
			return err == nil || errors.Is(err, msisdn.ErrRounded)
		},
	}
}

// row is one line of a table, with its cells trimmed.
type row struct {
	number int
	cells  []string
}

func (r row) cell(i int) string {
	if i < 0 || i >= len(r.cells) {
		return ""
	}
	return r.cells[i]
}

// rowSource is delimited text or a worksheet.
type rowSource interface {
	// next returns io.EOF after the last row. It may reuse the row's cells.
	next() (row, error)
	format() string
}

// Reader reads one table, in memory that does not grow with its rows.
type Reader struct {
	source  rowSource
	layout  layout
	current row
	err     error
	spool   io.Closer // the copy of a workbook that came as a stream
}

// Open reads as far as the header. The caller must close the Reader.
func Open(src io.Reader, columns ...Column) (*Reader, error) {
	in := bufio.NewReader(src)
	head, err := in.Peek(sniffBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if strings.HasPrefix(string(head), zipMagic) {
		return openWorkbook(in, columns)
	}
	if kind := foreignFormat(string(head)); kind != "" {
		return nil, fmt.Errorf("the file is %s; save it as CSV or as an .xlsx workbook without a password", kind)
	}
	return openText(in, head, columns)
}

// Next moves to the next row of data. It returns false at the end or on an error.
func (r *Reader) Next() bool {
	for r.err == nil {
		r.current, r.err = r.source.next()
		if r.err == nil && r.layout.isData(r.current) {
			return true
		}
	}
	return false
}

// Err returns the error that stopped Next, or nil at the end of the table.
func (r *Reader) Err() error {
	if r.err == io.EOF { //nolint:errorlint // a wrapped EOF is a truncated file, not its end
		return nil
	}
	return r.err
}

// Row returns the current row's number as a spreadsheet shows it: from 1, with
// the title, the header and empty rows counted.
func (r *Reader) Row() int { return r.current.number }

// Value returns the current row's cell in the i'th column given to Open, as
// trimmed UTF-8, or "" if there is none. A workbook's numbers come with all their
// digits, and its dates as 2006-01-02 or 2006-01-02T15:04:05, in no zone.
//
// Values share memory with the rows around them: clone the few that are kept.
func (r *Reader) Value(i int) string { return r.current.cell(r.layout.index[i]) }

// Index returns where in Header and Cells the i'th column given to Open stands,
// or -1 if the file does not have it.
func (r *Reader) Index(i int) int { return r.layout.index[i] }

// Header returns the file's own header, or nil if it has none.
func (r *Reader) Header() []string { return r.layout.header }

// Cells returns the whole current row, which may be shorter or longer than the
// header. The next call of Next overwrites the slice.
func (r *Reader) Cells() []string { return r.current.cells }

// Format describes what has been read so far, such as "Windows-1256 text,
// semicolons". A code page is a guess, so show this to the user.
func (r *Reader) Format() string { return r.source.format() }

// Close releases what Open took. It does not close the source.
func (r *Reader) Close() error {
	if r.spool == nil {
		return nil
	}
	return r.spool.Close()
}

// sample returns the first rows that are not empty, and the error that cut them short.
func sample(source rowSource) ([]row, error) {
	var rows []row
	for len(rows) < headerRows {
		r, err := source.next()
		if err == io.EOF { //nolint:errorlint // as in Err
			break
		}
		if err != nil {
			return rows, err
		}
		if !blank(r.cells) {
			rows = append(rows, row{r.number, slices.Clone(r.cells)})
		}
	}
	return rows, nil
}

// blank includes the code fence that comes with a table copied from a chat.
func blank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" && cell != "```" })
}

// foreignFormat names the formats that people send in place of a table.
func foreignFormat(head string) string {
	head = strings.TrimLeft(head, "\ufeff \t\r\n")
	for _, f := range []struct{ magic, kind string }{
		{"\xd0\xcf\x11\xe0", "an .xls workbook, or one with a password"},
		{"%PDF-", "a PDF document"},
		{"\x1f\x8b", "compressed with gzip"},
		{"Rar!\x1a", "a RAR archive"},
		{"7z\xbc\xaf", "a 7-Zip archive"},
		{`{\rtf`, "rich text"},
		{"<!doctype", "a web page"},
		{"<html", "a web page"},
		{"<?xml", "XML"},
		{"-----BEGIN PGP", "PGP data"},
	} {
		if start := head[:min(len(head), len(f.magic))]; start == f.magic || f.magic[0] == '<' && strings.EqualFold(start, f.magic) {
			return f.kind
		}
	}
	return ""
}
