package keyword

import (
	"strings"
	"sync"
	"testing"

	"github.com/goccy/go-yaml"
)

func wantAction(t *testing.T, m *Matcher, tenant string, want map[string]Action) {
	t.Helper()
	for body, action := range want {
		if got := m.Match(Message{Body: body, Tenant: tenant}); got.Action != action {
			t.Errorf("%.60q for tenant %q: got %s by %s, want %s", body, tenant, got.Action, got.Rule, action)
		}
	}
}

func wantError(t *testing.T, opts Options, parts ...string) {
	t.Helper()
	_, err := New(opts)
	if err == nil {
		t.Errorf("no error, want one with %q", parts)
		return
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("error %q lacks %q", err, part)
		}
	}
}

func TestResultExplainsItself(t *testing.T) {
	m := newMatcher(t, Options{})
	for _, c := range []struct {
		body, keyword, rule string
		suspected           bool
	}{
		{"Stoppp!", "stop", "whole-message", false},
		{"STOP Zarmina 0701234567", "stop", "first-word", false},
		{"ايقاف", "إيقاف", "whole-message", false},
		{"Zarmina here, DONT TEXT ME", "don't text me", "do-not-send", false},
		{"Don't stop Zarmina", "stop", "negation", true},
		{"Stop by at Zarmina's", "stop", "stop-word-in-passing", true},
		{"بند امیر کجاست؟", "بند", "stop-word-in-passing", true},
		{"Liked “Reply STOP”", "stop", "reaction", true},
		{"Help Zarmina find it", "", "no-keyword", false},
		{"", "", "no-keyword", false},
	} {
		got := m.Match(Message{Body: c.body})
		if got.Keyword != c.keyword || got.Rule != c.rule || got.Suspected != c.suspected || got.Why == "" {
			t.Errorf("%q: got %+v, want %+v", c.body, got, c)
		}
		if public := strings.ToLower(got.Keyword + got.Rule + got.Why); strings.Contains(public, "zarmina") || strings.Contains(public, "0701") {
			t.Errorf("%q: the result quotes the message: %+v", c.body, got)
		}
	}
}

func TestReplyLanguage(t *testing.T) {
	m := newMatcher(t, Options{})
	for _, c := range []struct{ body, named, senders, want, why string }{
		{"STOP", "ps", "fa", "ps", "MO names"},
		{"ودروه", "EN-us", "", "en", "MO names"},
		{"لغو کړئ", "prs", "ar", "fa", "MO names"},
		{"STOP", "klingon", "ps", "en", "keyword's language"},
		{"إيقاف", "", "fa", "ar", "keyword's language"},
		{"دیګر پیام نفرستید", "", "ps", "fa", "keyword's language"},
		{"بند کړه", "", "fa", "ps", "letters"},
		{"توقف\nفاطمة", "", "fa", "ar", "letters"},
		{"لغو\nنرگس", "", "ps", "fa", "letters"},
		{"لغو كنيد", "", "ar", "fa", "other words"},
		{"توقف من فضلك", "", "fa", "ar", "other words"},
		{"لغو", "", "ps", "ps", "sender's default"},
		{"توقف", "", "ar", "ar", "sender's default"},
		{"تَوقف", "", "", "ar", "vowel marks"},
		{"بند", "", "en", "fa", "first language"},
		{"لغو", "", "", "fa", "first language"},
		{"please لغو thanks", "", "", "fa", "first language"},
		{"بس", "", "", "ps", "first language"},
	} {
		got := m.Match(Message{Body: c.body, Language: c.named, DefaultLanguage: c.senders})
		if got.Language != c.want || !strings.Contains(got.Why, c.why) {
			t.Errorf("%+v: got %s: %s", c, got.Language, got.Why)
		}
	}
}

func TestParseLanguage(t *testing.T) {
	for in, want := range map[string]string{
		"en": "en", "FA": "fa", "prs": "fa", "Dr": "fa", "fa-AF": "fa", "ps_AF": "ps", "aR": "ar", "Pashto": "ps",
		"": "", "uz": "", "-": "", "fax": "", "en-" + strings.Repeat("x", 100): "",
	} {
		if got, ok := ParseLanguage(in); got != want || ok != (want != "") {
			t.Errorf("ParseLanguage(%q) = %q, %t, want %q", in, got, ok, want)
		}
	}
}

func TestFirstWordSetting(t *testing.T) {
	m := newMatcher(t, Options{FirstWord: true, Tenants: map[string][]Keyword{"acme": {{Word: "basta"}}}})
	wantAction(t, m, "acme", map[string]Action{
		"Cancel my 3pm appointment": Stop,
		"End of the month works":    Stop,
		"Stop by the shop":          Stop,
		"Stop the payment":          Stop,
		"بند امیر کجاست؟":           Stop,
		"Hello, quit my job today":  Stop,
		"basta with that":           Stop,
		"Start time is 9?":          Start,
		"Help me find my parcel":    Help,
		"Help, stop texting me":     Stop,
		"stop all":                  StopAll,
		"لغو نکنید":                 None,
		"Don't stop":                None,
		"Meet at the bus stop":      None,
		"stopwatch in stock?":       None,
		"Liked “STOP”":              None,
		"":                          None,
	})
}

func TestOnlyTheWindowIsExamined(t *testing.T) {
	huge := strings.Repeat("lorem ipsum ", 1<<16)
	wantAction(t, newMatcher(t, Options{}), "", map[string]Action{
		"STOP " + huge:                                     Stop,
		"sto" + strings.Repeat("p", 1<<16):                 Stop,
		strings.Repeat("لغو ", 1<<12):                      Stop,
		strings.Repeat("word ", maxWords-2) + ". STOP now": Stop,
		strings.Repeat(" ", windowBytes-4) + "STOP":        Stop,
		strings.Repeat(" ", windowBytes) + "STOP":          None,
		strings.Repeat("ﷺ", 1<<12):                         None,
		huge + ". STOP":                                    None,
	})
}

func TestTenantKeywords(t *testing.T) {
	var acme []Keyword
	if err := yaml.UnmarshalWithOptions([]byte(`
- word: basta
- {word: "1", action: start}
- {word: "no"}
- {word: text me, action: HELP}
- {word: leave club, mode: first-word, language: fa}
- {word: cancel, mode: first_word}
- {word: sí, action: start, strict_diacritics: true}
- {word: "بسدی\u200cنور"}
- {word: тохта, language: ps}
`), &acme, yaml.Strict()); err != nil {
		t.Fatal(err)
	}
	m := newMatcher(t, Options{Tenants: map[string][]Keyword{"acme": acme, "other": {{Word: "basta", Action: Help}}, "plain": nil}})
	wantAction(t, m, "acme", map[string]Action{
		"BASTA, please":        Stop,
		"basta pasta":          None,
		"don't basta":          None,
		"۱":                    Start,
		"11":                   None,
		"No.":                  Stop,
		"no problem":           None,
		"text me":              Help,
		"don't text me":        Stop,
		"STOP 1":               Stop,
		"Leave club on Monday": Stop,
		"Cancel Monday":        Stop,
		"SI\u0301":             Start,
		"si":                   None,
		"sì":                   None,
		"بسدی نور":             Stop,
		"ТОХТА":                Stop,
	})
	wantAction(t, m, "other", map[string]Action{"basta": Help, "1": None})
	for _, tenant := range []string{"", "plain", "unknown"} {
		wantAction(t, m, tenant, map[string]Action{"basta": None, "Cancel Monday": None, "no": None, "STOP": Stop})
	}
	for _, c := range []struct{ body, senders, want string }{
		{"leave club", "en", "fa"}, {"basta", "", "en"}, {"basta", "ps", "ps"},
	} {
		if got := m.Match(Message{Body: c.body, Tenant: "acme", DefaultLanguage: c.senders}); got.Language != c.want || got.Keyword != c.body {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestBadTenantKeywordsAreRefused(t *testing.T) {
	for _, c := range []struct {
		keywords []Keyword
		want     []string
	}{
		{[]Keyword{{Word: "S.T.O.P", Action: Start}}, []string{`"S.T.O.P" has two meanings: start here`, `stop as "stop" at built-in en.txt:`}},
		{[]Keyword{{Word: "ايقاف", Action: Help}}, []string{"two meanings", "إيقاف"}},
		{[]Keyword{{Word: "stop", Action: Help, StrictDiacritics: true}}, []string{"two meanings"}},
		{[]Keyword{{Word: "remove me", Action: Help}}, []string{"help here", "stop by the rule"}},
		{[]Keyword{{Word: "go"}, {Word: "GO!", Action: Start}}, []string{"keywords[1]", `stop as "go" at keywords[0]`}},
		{[]Keyword{{Word: "🛑"}}, []string{"no letter or digit"}},
		{[]Keyword{{}}, []string{"no letter or digit"}},
		{[]Keyword{{Word: "go", Action: None}}, []string{`unknown action "none"`}},
		{[]Keyword{{Word: "go", Mode: "any"}}, []string{`unknown mode "any"`}},
		{[]Keyword{{Word: "go", Language: "xx"}}, []string{`unknown language "xx"`}},
		{[]Keyword{{Word: strings.Repeat("go ", 9)}}, []string{"more than 8 words"}},
		{[]Keyword{{Word: strings.Repeat("go", 101)}}, []string{"longer than 200 bytes"}},
		{make([]Keyword, maxTenantKeywords+1), []string{"limit of 1000"}},
	} {
		wantError(t, Options{Tenants: map[string][]Keyword{"acme": c.keywords}}, append(c.want, "tenant acme")...)
	}
}

func TestConcurrentUseAndReload(t *testing.T) {
	m, cases := newMatcher(t, Options{}), readCases(t, ownCases+"/*.tsv")
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			// Another Matcher's tenants must leave the shared catalog as it is.
			if _, err := New(Options{Tenants: map[string][]Keyword{"a": {{Word: "thanks"}, {Word: "ابداً", StrictDiacritics: true}}}}); err != nil {
				t.Error(err)
			}
			for _, c := range cases {
				if got := m.Match(Message{Body: c.body}); got.Action != c.action {
					t.Errorf("%s: got %s, want %s", c.where, got.Action, c.action)
				}
			}
		})
	}
	wg.Wait()
}
