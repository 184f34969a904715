package acks

import (
	"regexp"
	"strings"
	"testing"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/smstext"
	"github.com/ghasi/consentd/keyword"
)

func TestDefaultsFitOneSMSAndNameWorkingKeywords(t *testing.T) {
	matcher, err := keyword.New(keyword.Options{})
	if err != nil {
		t.Fatal(err)
	}
	named := regexp.MustCompile(`«[^»]+»|[A-Z]{4,}`)
	for kind, advice := range map[consent.Action]keyword.Action{
		consent.Stop: keyword.Start, consent.StopAll: keyword.Start, consent.Start: keyword.Stop, consent.Help: keyword.Stop,
	} {
		for _, language := range []string{"en", "fa", "ps", "ar"} {
			text := Defaults().Text(kind, language, "", "")
			if n := smstext.Segments(text); n != 1 {
				t.Errorf("%s in %s takes %d segments", kind, language, n)
			}
			if got := matcher.Match(keyword.Message{Body: named.FindString(text)}); got.Action != advice || got.Language != language {
				t.Errorf("%s in %s advises a word that gives %+v", kind, language, got)
			}
		}
	}
}

func TestOverrides(t *testing.T) {
	defaults := Defaults()
	own, err := defaults.With(config.Templates{Help: map[string]string{"PRS": "{tenant}: {sender}\n"}})
	if got := own.Text(consent.Help, "fa", "{sender} Co", "7777"); err != nil || got != "{sender} Co: 7777" {
		t.Errorf("%q, %v", got, err)
	}
	if own.Text(consent.Help, "en", "", "") != defaults.Text(consent.Help, "en", "", "") || defaults.Text(consent.Help, "fa", "", "") == ": " {
		t.Error("an override reached another language, or the defaults")
	}
	for cause, texts := range map[string]map[string]string{
		"not en": {"de": "Tschüss"}, "{name}": {"en": "Bye {name}"}, "segments": {"fa": strings.Repeat("ب", 500)}, "1 to": {"en": " "},
	} {
		if _, err := defaults.With(config.Templates{Stop: texts}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%v, want %q", err, cause)
		}
	}
}
