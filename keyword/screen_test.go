package keyword

import (
	"strings"
	"testing"
)

func TestScreenNeverChangesAResult(t *testing.T) {
	const chatter = ".\nlorem ipsum dolor sit amet elit" // too many words for a terse message
	c, err := embeddedCatalog()
	if err != nil {
		t.Fatal(err)
	}
	var bodies []string
	for _, l := range c.listings {
		bodies = append(bodies, l.spelling, strings.Replace(l.spelling, " ", "", 1), strings.ReplaceAll(l.spelling, " ", ""))
	}
	for _, c := range readCases(t, ownCases+"/*.tsv") {
		bodies = append(bodies, c.body)
	}
	bodies = append(bodies, "11", "go 4 it")
	for _, opts := range []Options{{}, {FirstWord: true}, withCatalog("[keywords stop en]\ngo 4 it"), withCatalog("[keywords stop en]\n11")} {
		m := newMatcher(t, opts)
		for _, body := range bodies {
			msg := Message{Body: body + chatter}
			if got, want := m.Match(msg), m.examine(msg, nil); got != want {
				t.Errorf("%q: the screen turns %+v into %+v", msg.Body, want, got)
			}
		}
	}
	if newMatcher(t, Options{}).screen.passes(chatter) {
		t.Error("the screen lets everything through")
	}
}
