package table

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/xuri/excelize/v2"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readBook(t *testing.T, f *excelize.File) (string, error) {
	t.Helper()
	file, err := f.WriteToBuffer()
	must(t, err)
	rows, err := read(file, testColumns(t))
	return strings.Join(rows, " "), err
}

func TestWorkbookCells(t *testing.T) {
	for _, from1904 := range []bool{false, true} {
		f := excelize.NewFile()
		must(t, f.SetWorkbookProps(&excelize.WorkbookPropsOptions{Date1904: &from1904}))
		style := func(cell string, s excelize.Style) {
			id, err := f.NewStyle(&s)
			must(t, err)
			must(t, f.SetCellStyle("Sheet1", cell, cell, id))
		}
		day, phone := `[$-409]d\ mmm\ yyyy`, `"msisdn "0`
		must(t, errors.Join(
			f.SetCellStr("Sheet1", "A1", "Campaign"),
			f.SetSheetRow("Sheet1", "B3", &[]string{"Phone", "", "Note"}),
			f.SetCellInt("Sheet1", "B4", 93701234567),
			f.SetCellValue("Sheet1", "D4", time.Date(2026, 3, 14, 8, 30, 1, 0, time.UTC)),
			f.SetCellInt("Sheet1", "B6", 93799123456),
			f.SetCellValue("Sheet1", "D6", time.Date(2026, 3, 14, 0, 0, 0, 0, time.UTC)),
			f.SetCellInt("Sheet1", "B7", 93701200000),
			f.SetCellRichText("Sheet1", "D7", []excelize.RichTextRun{{Text: "فورم "}, {Text: "<web>"}}),
			f.SetCellInt("Sheet1", "B8", 93701200000),
			f.SetCellBool("Sheet1", "D8", true),
		))
		style("B4", excelize.Style{NumFmt: 11})
		style("B6", excelize.Style{CustomNumFmt: &phone})
		style("D6", excelize.Style{CustomNumFmt: &day})
		style("B7", excelize.Style{NumFmt: 11})
		const want = "4:93701234567:2026-03-14T08:30:01 6:93799123456:2026-03-14 7:9.37012E+10:فورم <web> 8:93701200000:TRUE"
		if got, err := readBook(t, f); err != nil || got != want {
			t.Errorf("from1904 %v: got %q, %v", from1904, got, err)
		}
	}
}

func TestTheSheetWithTheTableIsRead(t *testing.T) {
	f := excelize.NewFile()
	must(t, f.SetSheetCol("Sheet1", "A1", &[]string{"Questions? Call", "0202100000"}))
	for name, number := range map[string]string{"Data": "0701234567", "Old": "0799123456", "Template": ""} {
		_, err := f.NewSheet(name)
		must(t, errors.Join(err, f.SetSheetCol(name, "A1", &[]string{"msisdn", number})))
	}
	if _, err := readBook(t, f); err == nil || !strings.Contains(err.Error(), "both hold such a table") {
		t.Errorf("two sheets of data: %v", err)
	}
	must(t, f.SetSheetVisible("Old", false))
	if got, err := readBook(t, f); err != nil || got != "2:0701234567:" {
		t.Errorf("got %q, %v", got, err)
	}
}

// bookOf packs one sheet's XML, and any number of empty files beside it.
func bookOf(t testing.TB, sheet string, extras int) io.Reader {
	t.Helper()
	parts := map[string]string{
		"xl/workbook.xml":            `<workbook><sheets><sheet r:id="a"/></sheets></workbook>`,
		"xl/_rels/workbook.xml.rels": `<Relationships><Relationship Id="a" Type="x/worksheet" Target="/xl/s.xml"/></Relationships>`,
		"xl/s.xml":                   sheet,
	}
	var file bytes.Buffer
	z := zip.NewWriter(&file)
	for name, content := range parts {
		w, err := z.Create(name)
		must(t, err)
		_, err = io.WriteString(w, content)
		must(t, err)
	}
	for i := range extras {
		_, err := z.CreateHeader(&zip.FileHeader{Name: fmt.Sprint(i)})
		must(t, err)
	}
	must(t, z.Close())
	return &file
}

const terseSheet = `<x:worksheet><x:row><x:c><x:f>A9</x:f><x:v>9.3701234567E10</x:v></x:c></x:row>` +
	`<x:row><x:c t="inlineStr"><x:is><x:t>0799123456_x000D_</x:t><x:rPh><x:t>9</x:t></x:rPh></x:is></x:c></x:row></x:worksheet>`

func TestWorkbookWithoutReferencesOrStyles(t *testing.T) {
	rows, err := read(bookOf(t, terseSheet, 0), testColumns(t))
	if got := strings.Join(rows, " "); err != nil || got != "1:93701234567: 2:0799123456:" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestWorkbookLimits(t *testing.T) {
	for want, file := range map[string]io.Reader{
		"too large when unpacked": bookOf(t, strings.Repeat("<row/>", 3<<20), 0),
		"a tag, a text":           bookOf(t, `<row r="`+strings.Repeat("7", 2<<20), 0),
		"the list of files":       bookOf(t, terseSheet, 30_000),
		"a cell is too large":     bookOf(t, "<row><c>"+strings.Repeat("<t>77777777</t>", 20_000), 0),
		"1024 columns":            bookOf(t, `<row><c r="XFD1"><v>1</v></c></row>`, 0),
		"malformed":               bookOf(t, "<worksheet><row><c><v>701234567</v></c></row>", 0),
		"text that is missing":    bookOf(t, `<row><c t="s"><v>4</v></c></row>`, 0),
	} {
		if _, err := read(file, testColumns(t)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzSheet(f *testing.F) {
	f.Add(terseSheet)
	f.Add(`<row r="3"><c r="B3" s="1" t="n"><v>701234567</v></c></row>`)
	columns := testColumns(f)
	f.Fuzz(func(t *testing.T, sheet string) {
		rows, _ := read(bookOf(t, sheet, 0), columns)
		if all := strings.Join(rows, " "); !utf8.ValidString(all) {
			t.Errorf("not UTF-8: %q", all)
		}
	})
}
