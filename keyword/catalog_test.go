package keyword

import (
	"slices"
	"strings"
	"testing"

	utf "golang.org/x/text/encoding/unicode"
)

const operatorsCatalog = `# Words from this month's review
[keywords stop ps]
بېزاره یم، خوشې مې کړ(ه|ئ)

[Keywords STOP first-word EN typos]
Disenroll; basta

[keywords start strict_diacritics en]
olé

[words except en]
stop work

[endings]
many = |s

[classes]
scold: barrier

[words messages en]
circular{many}

[words scold en]
shame on you

[rule scolding stop]
why: The subscriber objects to the messages.
holds en: scold ... messages !topic
`

func withCatalog(content string) Options {
	return Options{Catalogs: []File{{Name: "ours.txt", Data: []byte(content)}}}
}

func TestOperatorsCatalogHoweverItIsSaved(t *testing.T) {
	encode := func(order utf.Endianness, bom utf.BOMPolicy) string {
		s, err := utf.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(operatorsCatalog, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	for name, content := range map[string]string{
		"UTF-8":            operatorsCatalog,
		"byte-order mark":  "\ufeff" + operatorsCatalog,
		"CR":               strings.ReplaceAll(operatorsCatalog, "\n", "\r"),
		"direction marks":  strings.ReplaceAll(operatorsCatalog, "\n", "\u200f \t\n\u200e\u00a0"),
		"UTF-16LE":         encode(utf.LittleEndian, utf.UseBOM),
		"UTF-16BE":         encode(utf.BigEndian, utf.UseBOM),
		"UTF-16LE, no BOM": encode(utf.LittleEndian, utf.IgnoreBOM),
	} {
		t.Run(name, func(t *testing.T) {
			wantAction(t, newMatcher(t, withCatalog(content)), "", map[string]Action{
				"بيزاره يم":                      Stop,
				"خوشې مې کړئ":                    Stop,
				"basta pasta":                    Stop,
				"disenorll":                      Stop,
				"OLÉ":                            Start,
				"ole":                            None,
				"stop work at 5":                 None,
				"no more circulars":              Stop,
				"shame on you for sending texts": Stop,
				"STOP":                           Stop,
			})
		})
	}
	wantAction(t, newMatcher(t, Options{}), "", map[string]Action{"basta": None, "stop work at 5": Stop, "no more circulars": None})
}

func TestBadCatalogsAreRefused(t *testing.T) {
	const rule = "[rule mine stop]\nwhy: Because.\n"
	for content, want := range map[string][]string{
		"[keywords start en]\n\nCANCEL":                           {"ours.txt:3", `"CANCEL" has two meanings: start here`, `stop as "cancel" at built-in en.txt:`},
		"[keywords stop fa]\nكافه\n[keywords help ps]\nکافه":      {"ours.txt:4", "help here", `stop as "كافه" at ours.txt:2`},
		"[keywords help en]\nplease stop":                         {"ours.txt:2", "two meanings"},
		"[words except en]\nstop":                                 {"ours.txt:2", "an exception here"},
		"[keywords stop en]\nstop by":                             {"ours.txt:2", `the exception "stop by"`},
		"basta":                                                   {"ours.txt:1", "before the first heading"},
		"[keywords stop en] basta":                                {"ours.txt:1", "alone on its line"},
		"[keyword stop en]":                                       {"unknown heading"},
		"[keywords halt en]":                                      {`unknown action "halt"`},
		"[keywords stop]":                                         {"no language"},
		"[keywords stop uz]":                                      {`"uz" is no language`},
		"[words mesages en]":                                      {`unknown class "mesages"`, "messages"},
		"[words stop en]":                                         {"list keywords under"},
		"[keywords stop en]\n!!!":                                 {"ours.txt:2", "no letter or digit"},
		"[keywords stop en]\ngo (away, off)":                      {"ours.txt:2", `has no ")"`},
		"[keywords stop en]\ngo)":                                 {`has no "("`},
		"[keywords stop en]\ngo{nope}":                            {"unknown ending {nope}"},
		"[keywords stop en]\n" + strings.Repeat("(a|b)", 40):      {"limit of 2000 spellings"},
		"[keywords stop en]\n" + strings.Repeat("(", 5000):        {"limit of 2000 bytes"},
		"[keywords stop ar]\n\xe1\xdb\xe6":                        {"ours.txt:2", "save the file as UTF-8"},
		"[keywords stop ar]\n???":                                 {"ours.txt:2", "letters were lost"},
		"[endings]\nkon = a":                                      {"already defined"},
		"[endings]\nloop = {loop}":                                {"unknown ending"},
		"[classes]\nc1\nc2\nc3\nc4\nc5\nc6\nc7\nc8\nc9\nc10\nc11": {"limit of 64 classes"},
		"[rule negation stop]":                                    {"two meanings"},
		"[rule mine stop]\nholds: stop":                           {"ours.txt:2", "needs a why"},
		rule + "has: stop":                                        {"ours.txt:3", "starts with why"},
		rule + "holds uz: stop":                                   {`unknown language "uz"`},
		rule + "holds: stop $ me":                                 {`"$" is out of place`},
		rule + "clause: me?":                                      {"from 1 to 5"},
		rule + "holds: number":                                    {"write @ or !"},
		"[rule mine keyword]\nwhy: Because.\nholds: me":           {"a pattern starts with stop"},
		strings.Repeat("#", maxFileBytes+1):                       {"ours.txt", "larger than the limit"},
	} {
		wantError(t, withCatalog(content), want...)
	}
	many := "[words topic en]\n" + strings.Repeat(strings.Repeat("(a|b)", 10)+"\n", 250)
	wantError(t, withCatalog(many), "limit of 250000 words")
}

func TestExpand(t *testing.T) {
	got, err := expand("(do not|don't) go{s}|x", map[string]string{"s": "(|ne(|s))"})
	want := []string{"do not go", "do not gone", "do not gones", "don't go", "don't gone", "don't gones", "x"}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v, want %q", got, err, want)
	}
}

// No phrase or rule may hide a keyword, in any of its spellings.
func TestEveryKeywordMatchesAlone(t *testing.T) {
	c, err := embeddedCatalog()
	if err != nil {
		t.Fatal(err)
	}
	m := newMatcher(t, Options{})
	for _, l := range c.listings {
		if l.action == "" {
			continue
		}
		for _, spelling := range keyboardSpellings(l.spelling) {
			if got := m.Match(Message{Body: spelling}); got.Action != l.action {
				t.Errorf("%s: %q gives %s by %s, want %s", l.place, spelling, got.Action, got.Rule, l.action)
			}
		}
	}
}
