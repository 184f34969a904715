package table

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
)

const (
	// maxSharedBytes and maxSharedStrings bound the one part that must be held in
	// memory: the texts that cells refer to by index.
	maxSharedBytes   = 256 << 20
	maxSharedStrings = 16 << 20
	// maxStyles is above the 65,490 that Excel allows.
	maxStyles = 1 << 16
	// maxSheets bounds how many sheets are searched for the table.
	maxSheets = 256
)

// workbook is what a sheet's cells refer to.
type workbook struct {
	*archive
	sheets   []string // the parts of the visible sheets
	from1904 bool
	styles   []numberStyle
	shared   strings.Builder
	ends     []int32 // of each shared string
}

func openWorkbook(in io.Reader, columns []Column) (r *Reader, err error) {
	spool, err := Spool()
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = spool.Close()
		}
	}()
	size, err := io.Copy(spool, io.LimitReader(in, maxWorkbookBytes+1))
	if err != nil {
		return nil, err
	}
	if size > maxWorkbookBytes {
		return nil, fmt.Errorf("the workbook is %w: the limit is %d MiB; save it as CSV", ErrTooLarge, maxWorkbookBytes>>20)
	}
	w := &workbook{}
	if w.archive, err = openArchive(spool, size); err != nil {
		return nil, unreadable(err)
	}
	if w.find("xl/workbook.xml") == nil {
		return nil, errors.New("the file is a zip archive or an .ods or .xlsb workbook; unpack it, or save it as CSV or .xlsx")
	}
	if err := w.load(); err != nil {
		return nil, unreadable(err)
	}
	name, l, err := w.findTable(columns)
	if err != nil {
		return nil, err
	}
	p, err := w.open(name)
	if err != nil {
		return nil, unreadable(err)
	}
	return &Reader{source: &sheet{book: w, part: p}, layout: l, spool: spool}, nil
}

func unreadable(err error) error { return fmt.Errorf("cannot read the workbook: %w", err) }

// findTable picks the sheet with the table, so that a cover sheet does no harm. It
// refuses a table spread over several, since reading one would lose the others.
func (w *workbook) findTable(columns []Column) (name string, best layout, problem error) {
	problem = errEmpty
	var (
		score []int
		rival error
		first int
	)
	for i, candidate := range w.sheets {
		budget := w.budget
		p, err := w.open(candidate)
		if err != nil {
			return "", best, unreadable(err)
		}
		rows, err := sample(&sheet{book: w, part: p})
		if err != nil {
			return "", best, err
		}
		w.budget = budget - p.decoder.InputOffset() // only the top has been unpacked
		if len(rows) == 0 {
			continue
		}
		l, err := findLayout(rows, columns)
		filled := err == nil && slices.ContainsFunc(rows, l.isData)
		s := []int{rank(err == nil), rank(filled), rank(l.header != nil)}
		if order := slices.Compare(s, score); order > 0 {
			name, best, problem, score, rival, first = candidate, l, err, s, nil, i
		} else if order == 0 && filled {
			rival = fmt.Errorf("sheets %d and %d of the workbook both hold such a table; put all rows on one sheet, or hide the other", first+1, i+1)
		}
	}
	return name, best, errors.Join(problem, rival)
}

func rank(better bool) int {
	if better {
		return 1
	}
	return 0
}

func (w *workbook) load() error {
	var styles, shared string
	sheets := map[string]string{}
	err := w.each("xl/_rels/workbook.xml.rels", func(_ *part, e xml.StartElement) error {
		target, absolute := strings.CutPrefix(attribute(e, "Target"), "/")
		if !absolute {
			target = path.Join("xl", target)
		}
		switch path.Base(attribute(e, "Type")) {
		case "worksheet":
			sheets[attribute(e, "Id")] = target
		case "styles":
			styles = target
		case "sharedStrings":
			shared = target
		}
		return within(len(sheets), maxSheets, "sheets")
	})
	if err != nil {
		return err
	}
	err = w.each("xl/workbook.xml", func(_ *part, e xml.StartElement) error {
		switch e.Name.Local {
		case "workbookPr":
			w.from1904 = w.from1904 || slices.Contains([]string{"1", "true"}, attribute(e, "date1904"))
		case "sheet":
			if target, state := sheets[attribute(e, "id")], attribute(e, "state"); target != "" && (state == "" || state == "visible") {
				w.sheets = append(w.sheets, target)
			}
		}
		return within(len(w.sheets), maxSheets, "sheets")
	})
	if err == nil && w.find(styles) != nil {
		err = w.loadStyles(styles)
	}
	if err == nil && w.find(shared) != nil {
		err = w.each(shared, w.addShared)
	}
	return err
}

func (w *workbook) loadStyles(name string) error {
	custom := map[int]numberStyle{}
	section := ""
	return w.each(name, func(p *part, e xml.StartElement) error {
		const sectionDepth = 2 // styleSheet, then numFmts or cellXfs
		switch id := integer(attribute(e, "numFmtId")); {
		case p.depth == sectionDepth:
			section = e.Name.Local
		case section == "numFmts" && e.Name.Local == "numFmt":
			custom[id] = customStyle(attribute(e, "formatCode"))
		case section == "cellXfs" && e.Name.Local == "xf":
			style, ok := custom[id]
			if !ok {
				style = builtinStyle(id)
			}
			w.styles = append(w.styles, style)
		}
		return within(max(len(custom), len(w.styles)), maxStyles, "styles")
	})
}

func (w *workbook) addShared(p *part, e xml.StartElement) error {
	if e.Name.Local != "si" {
		return nil
	}
	s, err := p.text()
	if err != nil {
		return err
	}
	if err := within(w.shared.Len()+len(s), maxSharedBytes, "bytes of text"); err != nil {
		return err
	}
	w.shared.WriteString(unescape(s))
	w.ends = append(w.ends, int32(w.shared.Len())) //nolint:gosec // at most maxSharedBytes
	return within(len(w.ends), maxSharedStrings, "different texts")
}

func (w *workbook) sharedString(i int) (string, error) {
	if i < 0 || i >= len(w.ends) {
		return "", errors.New("a cell refers to a text that is missing")
	}
	var start int32
	if i > 0 {
		start = w.ends[i-1]
	}
	return w.shared.String()[start:w.ends[i]], nil
}

func within(n, limit int, what string) error {
	if n > limit {
		return fmt.Errorf("it is %w: the limit is %d %s; save it as CSV", ErrTooLarge, limit, what)
	}
	return nil
}
