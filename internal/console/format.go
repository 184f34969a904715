package console

import (
	"fmt"
	"html/template"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

const timeLayout = "2 Jan 2006, 15:04:05"

func formats(zone *time.Location) template.FuncMap {
	return template.FuncMap{
		"when":     func(t time.Time) string { return t.In(zone).Format(timeLayout) },
		"since":    func(t time.Time) string { return span(time.Since(t)) },
		"until":    func(t time.Time) string { return span(time.Until(t)) },
		"span":     span,
		"digits":   digits[int],
		"digits64": digits[uint64],
		"sentence": sentence,
		"prose":    prose,
		"language": languageName,
	}
}

func digits[N int | uint64](n N) string { return message.NewPrinter(language.English).Sprint(n) }

// count writes "1 STOP" or "2,000 STOPs".
func count[N int | uint64](n N, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return digits(n) + " " + thing
}

// span rounds down to the largest unit of which there are at least two.
func span(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 2*day:
		return fmt.Sprintf("%d days", d/day)
	case d >= 2*time.Hour:
		return fmt.Sprintf("%d h", d/time.Hour)
	case d >= 2*time.Minute:
		return fmt.Sprintf("%d min", d/time.Minute)
	}
	return fmt.Sprintf("%d s", max(d, 0)/time.Second)
}

// sentence makes one of an error's text. A first word that is the name of a setting keeps its case.
func sentence(text string) string {
	word, _, _ := strings.Cut(text, " ")
	if first, size := utf8.DecodeRuneInString(text); size > 0 && !strings.ContainsAny(word, "._:") {
		text = string(unicode.ToUpper(first)) + text[size:]
	}
	return strings.TrimSuffix(text, ".") + "."
}

// prose escapes text, and sets what stands between backquotes as code.
func prose(text string) template.HTML {
	var out strings.Builder
	for i, part := range strings.Split(text, "`") {
		if part = template.HTMLEscapeString(part); i%2 == 1 {
			part = "<code>" + part + "</code>"
		}
		out.WriteString(part)
	}
	return template.HTML(out.String())
}

// isolated keeps a name that may run right to left from reordering the sentence around it.
func isolated(name string) string { return "\u2068" + name + "\u2069" }

func languageName(code string) string {
	if name, ok := map[string]string{"en": "English", "fa": "Dari", "ps": "Pashto", "ar": "Arabic", "": "Not by SMS"}[code]; ok {
		return name
	}
	return code
}
