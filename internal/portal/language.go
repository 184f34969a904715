package portal

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	textlanguage "golang.org/x/text/language"

	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/dates"
	"github.com/ghasi/consentd/keyword"
)

const languageMemory = 365 * 24 * time.Hour

// words are one language's texts, by key.
type words map[string]string

type language struct{ Tag, Name string }

func languages() []language {
	return []language{{"fa", "دری"}, {"ps", "پښتو"}, {"en", "English"}, {"ar", "العربية"}}
}

func loadWords() (map[string]words, error) {
	all := map[string]words{}
	for _, l := range languages() {
		text, err := files.ReadFile("words/" + l.Tag + ".txt")
		if err != nil {
			return nil, err
		}
		all[l.Tag] = words{}
		for line := range strings.Lines(string(text)) {
			if key, value, ok := strings.Cut(strings.TrimSpace(line), " = "); ok {
				all[l.Tag][key] = value
			}
		}
	}
	return all, nil
}

// chooseLanguage prefers the switch, then its last use, then the browser's setting.
func (v *visit) chooseLanguage() {
	known := func(tag string) string {
		if language, ok := keyword.ParseLanguage(tag); ok {
			return language
		}
		return ""
	}
	v.chosen = known(v.cookie(languageCookie))
	if picked := known(v.r.URL.Query().Get("lang")); picked != "" && picked != v.chosen {
		v.chosen = picked
		// The form of a link names its page's language, which the subscriber did not pick.
		if v.r.Method == http.MethodGet && v.form == nil {
			v.setCookie(languageCookie, picked, languageMemory)
		}
	}
	const longest = 200
	header, accepted := v.r.Header.Get("Accept-Language"), ""
	tags, _, _ := textlanguage.ParseAcceptLanguage(header[:min(len(header), longest)]) // a bad header names none
	for _, tag := range tags {
		base, _ := tag.Base()
		accepted = cmp.Or(accepted, known(base.String()))
	}
	v.language = v.citizens.Language(v.chosen, accepted)
}

// Language returns the page's language.
func (v *visit) Language() string { return v.language }

// Languages returns those that the switch offers.
func (*visit) Languages() []language { return languages() }

// T returns a text in the page's language.
func (v *visit) T(key string) (string, error) {
	if text, ok := v.words[v.language][key]; ok {
		return text, nil
	}
	return "", fmt.Errorf("the language %s has no text %q", v.language, key)
}

// Direction returns the way that a language runs, if it is one of ours. A browser
// would guess it from the first letter, which may be of a name in another script.
func (v *visit) Direction(language string) string {
	base, _, _ := strings.Cut(language, "-")
	return cmp.Or(v.words[base]["direction"], "auto")
}

// Scope says what messages a scope covers.
func (v *visit) Scope(scope consent.Scope) string { return citizen.ScopeName(v.language, scope) }

// Date writes a day in Kabul, in the calendar and digits that the language's readers use.
func (v *visit) Date(at consent.Time) string {
	t, w := at.Std().In(dates.Kabul()), v.words[v.language]
	year, month, day := t.Year(), int(t.Month()), t.Day()
	if w["calendar"] == "solar" {
		year, month, day = dates.Solar(t)
	}
	return v.digits(fmt.Sprintf("%d %s %d", day, strings.Fields(w["months"])[month-1], year))
}

// Clock writes the time of day in Kabul.
func (v *visit) Clock(at consent.Time) string {
	return v.digits(at.Std().In(dates.Kabul()).Format("15:04"))
}

func (v *visit) digits(text string) string {
	zero, _ := utf8.DecodeRuneInString(v.words[v.language]["zero"])
	return strings.Map(func(r rune) rune {
		if '0' <= r && r <= '9' {
			return zero + r - '0'
		}
		return r
	}, text)
}
