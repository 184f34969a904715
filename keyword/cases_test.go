package keyword

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

const (
	ownCases   = "../testdata/keywords"
	sharedData = "../../shared/data"
)

var languageCodes = []string{"en", "fa", "ps", "ar"}

// A labelled message is one row of a file of cases.
type labelled struct {
	where          string
	action         Action
	language, body string
}

var escape = regexp.MustCompile(`\\(n|u[0-9a-fA-F]{4})`)

// readLines skips the test if the file is outside the project and absent.
func readLines(t testing.TB, path string) []string {
	t.Helper()
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) && strings.HasPrefix(path, sharedData) {
		t.Skipf("%s is absent", path)
	}
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSuffix(string(data), "\n"), "\n")
}

func readCases(t testing.TB, pattern string) []labelled {
	t.Helper()
	paths, _ := filepath.Glob(pattern)
	if len(paths) == 0 {
		paths = []string{pattern}
	}
	var cases []labelled
	for _, path := range paths {
		for i, line := range readLines(t, path) {
			if line == "" || line[0] == '#' {
				continue
			}
			where := fmt.Sprintf("%s:%d", filepath.Base(path), i+1)
			columns := strings.SplitN(line, "\t", 3)
			if len(columns) != 3 {
				t.Fatalf("%s: want action, language and message", where)
			}
			body := escape.ReplaceAllStringFunc(columns[2], func(e string) string {
				s, _ := strconv.Unquote(`"` + e + `"`)
				return s
			})
			cases = append(cases, labelled{where, Action(columns[0]), columns[1], body})
		}
	}
	return cases
}

func ordinary(t testing.TB, language string) []string {
	t.Helper()
	return readLines(t, sharedData+"/public/ordinary-"+language+".txt")
}

func newMatcher(t testing.TB, opts Options) *Matcher {
	t.Helper()
	m, err := New(opts)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestCases(t *testing.T) {
	m := newMatcher(t, Options{})
	for name, pattern := range map[string]string{"own": ownCases + "/*.tsv", "shared": sharedData + "/keyword-cases.tsv"} {
		t.Run(name, func(t *testing.T) {
			for _, c := range readCases(t, pattern) {
				// The sender's language settles the words that several languages share.
				got := m.Match(Message{Body: c.body, DefaultLanguage: c.language})
				if got.Action != c.action || got.Action != None && got.Language != c.language {
					t.Errorf("%s: %q: got %s in %s by %s (%s), want %s in %s",
						c.where, c.body, got.Action, got.Language, got.Rule, got.Keyword, c.action, c.language)
				}
			}
		})
	}
}

func TestOrdinaryTextRarelyMatches(t *testing.T) {
	m := newMatcher(t, Options{})
	for _, language := range languageCodes {
		t.Run(language, func(t *testing.T) {
			lines, matched := ordinary(t, language), 0
			for _, line := range lines {
				if got := m.Match(Message{Body: line}); got.Action != None {
					matched++
					t.Logf("%s by %s (%s): %s", got.Action, got.Rule, got.Keyword, line)
				}
			}
			if matched*500 > len(lines) {
				t.Errorf("%d of %d lines match, which is over 0.2%%", matched, len(lines))
			}
		})
	}
}
