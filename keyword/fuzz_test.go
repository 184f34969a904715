package keyword

import (
	"strings"
	"testing"
)

func FuzzMatch(f *testing.F) {
	for i, c := range readCases(f, ownCases+"/*.tsv") {
		if i%10 == 0 {
			f.Add(c.body, c.language)
		}
	}
	tenants := map[string][]Keyword{"acme": {{Word: "1", Action: Start}, {Word: "text me", Action: Help, Mode: modeFirstWord}}}
	m, eager := newMatcher(f, Options{Tenants: tenants}), newMatcher(f, Options{FirstWord: true})
	scratch := new(text)
	f.Fuzz(func(t *testing.T, body, language string) {
		once := normalise(scratch, body)
		if twice := normalise(scratch, once); twice != once && len(scratch.cells) < maxCells {
			t.Errorf("normalised once %q, twice %q", once, twice)
		}
		got := m.Match(Message{Body: body, Language: language})
		if unscreened := m.examine(Message{Body: body, Language: language}, nil); got != unscreened && len(body) <= windowBytes {
			t.Errorf("the screen turns %+v into %+v", unscreened, got)
		}
		if got.Rule == "" || got.Why == "" || got.Action.rank() < 0 {
			t.Errorf("unexplained: %+v", got)
		}
		if got.Action != None && (got.Suspected || got.Keyword == "" || parseLanguage(got.Language) == 0) {
			t.Errorf("incomplete match: %+v", got)
		}
		if code, ok := ParseLanguage(language); ok && got.Language != code {
			t.Errorf("the reply is in %s, though the MO names %s", got.Language, code)
		}
		for name, other := range map[string]Result{
			"no language":         m.Match(Message{Body: body}),
			"a tenant's keywords": m.Match(Message{Body: body, Tenant: "acme"}),
			"first_word":          eager.Match(Message{Body: body}),
		} {
			if got.Action.optsOut() && !other.Action.optsOut() {
				t.Errorf("the opt-out is lost with %s: %+v", name, other)
			}
		}
		if after := m.Match(Message{Body: "STOP\n" + body}); !after.Action.optsOut() {
			t.Errorf("STOP on the first line is lost: %+v", after)
		}
	})
}

func FuzzCatalog(f *testing.F) {
	f.Add([]byte(operatorsCatalog), "shame on you for these texts")
	f.Add([]byte("\xff\xfe[\x00]\x00"), "stop")
	f.Add([]byte("[classes]\na\n[words a en]\nx\n[rule r keyword]\nwhy: w\nfirst: stop|help ... a $ @number"), "help x 1")
	f.Fuzz(func(t *testing.T, data []byte, body string) {
		m, err := New(withCatalog(string(data)))
		if err != nil {
			if !strings.Contains(err.Error(), "ours.txt") {
				t.Errorf("the error does not name the file: %v", err)
			}
			return
		}
		if got := m.Match(Message{Body: body}); got.Rule == "" || got.Action.rank() < 0 {
			t.Errorf("unexplained: %+v", got)
		}
	})
}
