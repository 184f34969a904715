package portal

import (
	"maps"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/keyword"
)

func TestEveryLanguageHasEveryText(t *testing.T) {
	all, err := loadWords()
	if err != nil {
		t.Fatal(err)
	}
	keys := slices.Sorted(maps.Keys(all["en"]))
	for language, w := range all {
		if !slices.Equal(slices.Sorted(maps.Keys(w)), keys) {
			t.Errorf("%s has other keys than en", language)
		}
	}
	pages, _ := files.ReadDir("pages")
	for _, page := range pages {
		text, _ := files.ReadFile("pages/" + page.Name())
		for _, m := range regexp.MustCompile(`\.T "([^"]+)"`).FindAllSubmatch(text, -1) {
			if all["en"][string(m[1])] == "" {
				t.Errorf("%s needs the text %s", page.Name(), m[1])
			}
		}
	}

	// The word that a page tells people to reply with must be one that stops.
	matcher, err := keyword.New(keyword.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for language, w := range all {
		for _, key := range []string{"confirm.text", "confirmed.text"} {
			if word := regexp.MustCompile(`STOP|«.+»`).FindString(w[key]); matcher.Match(keyword.Message{Body: word}).Action != keyword.Stop {
				t.Errorf("%s %s: %q does not stop", language, key, word)
			}
		}
	}
}

func TestDatesAreThoseOfKabul(t *testing.T) {
	all, _ := loadWords()
	for _, c := range []struct{ at, language, want string }{
		{"2026-03-20T19:30:00Z", "en", "21 March 2026"},
		{"2026-03-20T19:30:00Z", "fa", "۱ حمل ۱۴۰۵"},
		{"2026-03-20T19:29:00Z", "fa", "۲۹ حوت ۱۴۰۴"},
		{"2025-03-20T10:00:00Z", "ps", "۳۰ کب ۱۴۰۳"},
		{"2026-12-21T10:00:00Z", "ar", "٢١ ديسمبر ٢٠٢٦"},
	} {
		at, _ := time.Parse(time.RFC3339, c.at)
		if got := (&visit{Portal: &Portal{words: all}, language: c.language}).Date(consent.At(at)); got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}
