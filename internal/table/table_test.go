package table

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"

	"github.com/ghasi/consentd/internal/msisdn"
)

func testColumns(t testing.TB) []Column {
	t.Helper()
	plan, err := msisdn.NewPlan("AF")
	if err != nil {
		t.Fatal(err)
	}
	return []Column{Numbers(plan), {Name: "source_ref", Aliases: []string{"note"}}}
}

// read returns each row as "number:msisdn:source_ref".
func read(in io.Reader, columns []Column) ([]string, error) {
	r, err := Open(in, columns...)
	if err != nil {
		return nil, err
	}
	var rows []string
	for r.Next() {
		rows = append(rows, fmt.Sprintf("%d:%s:%s", r.Row(), r.Value(0), r.Value(1)))
	}
	return rows, errors.Join(r.Err(), r.Close())
}

func encode(t testing.TB, e encoding.Encoding, s string) string {
	t.Helper()
	out, err := e.NewEncoder().String(s)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func TestWaysOfSavingText(t *testing.T) {
	const (
		clean = "msisdn,source_ref\n0701234567,a\n0799123456,b\n"
		same  = "2:0701234567:a 3:0799123456:b"
	)
	columns := testColumns(t)
	for name, c := range map[string]struct{ file, want string }{
		"clean":               {clean, same},
		"mark and quotes":     {"\ufeff\"msisdn\",\"source_ref\"\r\n\"0701234567\",\"a\"\r\n\"0799123456\",\"b\"", same},
		"UTF-16LE":            {encode(t, utf16.UTF16(utf16.LittleEndian, utf16.UseBOM), clean), same},
		"UTF-16BE":            {encode(t, utf16.UTF16(utf16.BigEndian, utf16.UseBOM), clean), same},
		"UTF-16LE, no mark":   {encode(t, utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM), clean), same},
		"UTF-16BE, no mark":   {encode(t, utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM), clean), same},
		"UTF-32":              {encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean), same},
		"Windows-1252":        {encode(t, charmap.Windows1252, "msisdn;note\n070\u00a01234567;Société à Genève"), "2:070\u00a01234567:Société à Genève"},
		"Windows-1256":        {encode(t, charmap.Windows1256, "شماره موبايل;note\n\u200e0701234567;فورم web"), "2:0701234567:فورم web"},
		"lone CR":             {strings.ReplaceAll(clean, "\n", "\r"), same},
		"tabs":                {strings.ReplaceAll(clean, ",", "\t"), same},
		"bars":                {strings.ReplaceAll(clean, ",", "|"), same},
		"sep line":            {"sep=:\r\n" + strings.ReplaceAll(clean, ",", ":"), same},
		"commas in cells":     {"msisdn;note\n0701234567;a,b,c,d\n", "2:0701234567:a,b,c,d"},
		"spaces":              {" MSISDN , Source Ref \n 0701234567 , \"a\" \n0799123456,b\x00\n\x1a", same},
		"order and extras":    {"Number,Note,x,Phone (mobile)\n1,a,,0701234567\n2,b,,0799123456,more\n", same},
		"title":               {"List, March\nPhone,0202100000\n,\n\n" + clean + ",\n \n", "6:0701234567:a 7:0799123456:b"},
		"title like a header": {"Numbers\n" + clean, "3:0701234567:a 4:0799123456:b"},
		"code fence":          {"```csv\n" + clean + "```\n", "3:0701234567:a 4:0799123456:b"},
		"joined files":        {clean + "\ufeff" + clean, same + " 5:0701234567:a 6:0799123456:b"},
		"line break in cell":  {"msisdn,note\n0701234567,\"a\n\"\"x\"\"\"\n0799123456,b", "2:0701234567:a\n\"x\" 3:0799123456:b"},
		"unclosed quote":      {"msisdn,note\n0701234567,\"a\n0799123456,\"b\"\n", "2:0701234567:\"a 3:0799123456:b"},
		"short row":           {"note,msisdn\na\n", "2::a"},
		"header alone":        {"msisdn\n", ""},
		"no header":           {"0701234567\n\n0799123456", "1:0701234567: 3:0799123456:"},
		"no header, typo":     {"Friends 2026\n07012\n0799123456", "2:07012: 3:0799123456:"},
		"no header, columns":  {"Ali;0701234567;2026-03-14\nSara;0799123456;2026-03-15", "1:0701234567: 2:0799123456:"},
		"no header, rounded":  {"9.37012E+10\n", "1:9.37012E+10:"},
	} {
		t.Run(name, func(t *testing.T) {
			rows, err := read(iotest.OneByteReader(strings.NewReader(c.file)), columns)
			if got := strings.Join(rows, " "); err != nil || got != c.want {
				t.Errorf("got %q, %v; want %q", got, err, c.want)
			}
		})
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	columns := testColumns(t)
	for file, want := range map[string]string{
		"":                                       "empty",
		"\ufeff\r\n\r\n":                         "empty",
		"name,note\nAli,a\n":                     "row 1 has no column named msisdn",
		"a,b\nc,d\n":                             "no header",
		"msisdn,x,MSISDN\n":                      "columns 1 and 3",
		"0701234567,0799123456\n":                "columns 1 and 2 could both be msisdn",
		"\xd0\xcf\x11\xe0\xa1\xb1":               ".xls",
		"\n<!DOCTYPE html>":                      "web page",
		"PK\x03\x04 0701234567":                  "cannot read the workbook",
		strings.Repeat("7", 1<<21):               "row 1 is too large",
		"msisdn\n" + strings.Repeat("7,", 1<<20): "row 2 is too large",
	} {
		_, err := read(strings.NewReader(file), columns)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "1234567") {
			t.Errorf("%.30q: got %v, want %q", file, err, want)
		}
	}
	columns[1].Required = true
	if _, err := read(strings.NewReader("0701234567\n"), columns); err == nil || !strings.Contains(err.Error(), "msisdn, source_ref") {
		t.Errorf("two required columns and no header: %v", err)
	}
}

func TestABrokenStreamIsNotTheEnd(t *testing.T) {
	for _, rows := range []int{1, 200_000} {
		in := io.MultiReader(strings.NewReader(strings.Repeat("0701234567\n", rows)), iotest.ErrReader(io.ErrUnexpectedEOF))
		if _, err := read(in, testColumns(t)); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("after %d rows: %v", rows, err)
		}
	}
}

func TestRowsAcrossChunks(t *testing.T) {
	const n = 100_000
	rows, err := read(strings.NewReader("msisdn,note\r\n"+strings.Repeat("0701234567,\"a\r\nb\"\r\n", n)), testColumns(t))
	if err != nil || len(rows) != n {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	for i, got := range rows {
		if got != fmt.Sprintf("%d:0701234567:a\r\nb", i+2) {
			t.Fatalf("row %d is %q", i+2, got)
		}
	}
}

func TestTheFileIsDescribed(t *testing.T) {
	r, err := Open(strings.NewReader(encode(t, charmap.Windows1256, "Name;Phone\nعلي;0701234567")), testColumns(t)...)
	if err != nil || !r.Next() {
		t.Fatal(err)
	}
	got := fmt.Sprintln(r.Header(), r.Cells(), r.Index(0), r.Index(1), r.Format())
	if want := "[Name Phone] [علي 0701234567] 1 -1 Windows-1256 text, semicolons\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWhatEncodingCSVWritesIsReadBack(t *testing.T) {
	columns := testColumns(t)
	rapid.Check(t, func(t *rapid.T) {
		var file bytes.Buffer
		w := csv.NewWriter(&file)
		w.Comma = rapid.SampledFrom([]rune(",;\t|")).Draw(t, "separator")
		records, want := [][]string{{"note", "msisdn"}}, []string(nil)
		for i, note := range rapid.SliceOf(rapid.StringOf(rapid.RuneFrom([]rune("a,;\t|\" \n\rلé")))).Draw(t, "notes") {
			records = append(records, []string{note, "0701234567"})
			want = append(want, fmt.Sprintf("%d:0701234567:%s", i+2, strings.TrimSpace(note)))
		}
		if err := w.WriteAll(records); err != nil {
			t.Fatal(err)
		}
		if got, err := read(&file, columns); err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	})
}

func FuzzText(f *testing.F) {
	for _, seed := range []string{"msisdn,note\n0701234567,\"a\"\"\n\"", "sep=;\r0701234567;\xe3\xc7", "\xff\xfe7\x00"} {
		f.Add([]byte(seed))
	}
	columns := testColumns(f)
	f.Fuzz(func(t *testing.T, file []byte) {
		rows, _ := read(bytes.NewReader(file), columns)
		if all := strings.Join(rows, " "); !utf8.ValidString(all) {
			t.Errorf("not UTF-8: %q", all)
		}
	})
}
