package keyword

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"unicode"
)

const manual = "../docs/keywords.md"

// simpleMatchers returns the two usual ways to match: the whole message is a
// keyword, or its first word is. To be fair to them, both know every keyword of
// the catalog, and ignore letter case and the punctuation around words.
func simpleMatchers(t testing.TB) (exact, firstWord func(string) Action) {
	t.Helper()
	c, err := embeddedCatalog()
	if err != nil {
		t.Fatal(err)
	}
	keywords := map[string]Action{}
	for _, l := range c.listings {
		if l.action != "" {
			keywords[l.spelling] = l.action
		}
	}
	exact = func(body string) Action {
		body = strings.TrimFunc(body, func(r rune) bool { return !unicode.IsLetter(r) })
		if action, ok := keywords[strings.ToLower(body)]; ok {
			return action
		}
		return None
	}
	firstWord = func(body string) Action {
		if action := exact(body); action != None {
			return action
		}
		for word := range strings.FieldsSeq(body) {
			return exact(word)
		}
		return None
	}
	return exact, firstWord
}

// TestManualGivesTheMeasuredAccuracy prints the rows of the manual's tables
// that are missing or out of date.
func TestManualGivesTheMeasuredAccuracy(t *testing.T) {
	page, err := os.ReadFile(manual)
	if err != nil {
		t.Fatal(err)
	}
	m := newMatcher(t, Options{})
	exact, firstWord := simpleMatchers(t)
	matchers := []func(string) Action{exact, firstWord, func(body string) Action { return m.Match(Message{Body: body}).Action }}
	check := func(t *testing.T, label string, bodies []string, counts func(Action) bool) {
		row := fmt.Sprintf("| %s | %d |", label, len(bodies))
		for _, match := range matchers {
			n := 0
			for _, body := range bodies {
				if counts(match(body)) {
					n++
				}
			}
			row += fmt.Sprintf(" %d (%.1f%%) |", n, 100*float64(n)/float64(len(bodies)))
		}
		if !strings.Contains(string(page), row) {
			t.Errorf("%s lacks the row:\n%s", manual, row)
		}
	}
	matches := func(a Action) bool { return a != None }
	for _, language := range languageCodes {
		var optOuts, others []string
		for _, c := range readCases(t, ownCases+"/"+language+".tsv") {
			if c.action.optsOut() {
				optOuts = append(optOuts, c.body)
			} else if c.action == None {
				others = append(others, c.body)
			}
		}
		check(t, "Opt-outs, "+language, optOuts, Action.optsOut)
		check(t, "Replies and near misses, "+language, others, matches)
		t.Run(language, func(t *testing.T) { check(t, "Ordinary text, "+language, ordinary(t, language), matches) })
	}
}

func TestManualListsEveryRuleAndClass(t *testing.T) {
	page, err := os.ReadFile(manual)
	if err != nil {
		t.Fatal(err)
	}
	c, err := embeddedCatalog()
	if err != nil {
		t.Fatal(err)
	}
	names := c.classNames
	for _, r := range append(c.rules, noKeyword, unmatched, reaction, anyFirst) {
		names = append(names, r.name)
	}
	for _, name := range names {
		if !strings.Contains(string(page), "`"+name+"`") {
			t.Errorf("%s does not mention `%s`", manual, name)
		}
	}
}

func TestManualsExamplesGetTheirRule(t *testing.T) {
	m, checked := newMatcher(t, Options{}), 0
	row := regexp.MustCompile("^\\| `([a-z-]+)` \\| (?:`[a-z_]+`|the keyword's) \\| ([^|]+) \\|$")
	for _, line := range readLines(t, manual) {
		cells := row.FindStringSubmatch(line)
		if cells == nil || cells[1] == anyFirst.name {
			continue
		}
		checked++
		if got := m.Match(Message{Body: cells[2]}); got.Rule != cells[1] {
			t.Errorf("%q is decided by %s, not %s", cells[2], got.Rule, cells[1])
		}
	}
	if checked == 0 {
		t.Error("the manual has no examples")
	}
}

func TestManualsCatalogLoads(t *testing.T) {
	_, example, _ := strings.Cut(strings.Join(readLines(t, manual), "\n"), "```text\n# Keywords")
	example, _, _ = strings.Cut(example, "```")
	wantAction(t, newMatcher(t, withCatalog("#"+example)), "", map[string]Action{
		"no more circulars": Stop, "shame on you for these texts": Stop, "stop work at 5": None,
	})
}
