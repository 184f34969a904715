package keyword

import (
	"math/bits"
	"strings"
)

// languages is a set of languages.
type languages uint8

// The order is that of preference where nothing else settles a shared word.
const (
	dari languages = 1 << iota
	pashto
	arabic
	english

	languageCount = iota
	arabicScript  = dari | pashto | arabic
	anyLanguage   = arabicScript | english
)

// ParseLanguage returns the code (en, fa, ps or ar) of a language given by its
// code, an alias such as prs or dr, or a tag such as fa-AF, in any letter case.
func ParseLanguage(s string) (code string, ok bool) {
	l := parseLanguage(s)
	return l.code(), l != 0
}

func parseLanguage(s string) languages {
	const longestTag = 35 // RFC 5646, section 4.4.1
	if s == "" || len(s) > longestTag {
		return 0
	}
	s = strings.TrimSpace(s)
	if i := strings.IndexAny(s, "-_"); i >= 0 {
		s = s[:i]
	}
	switch strings.ToLower(s) {
	case "en", "eng", "english":
		return english
	case "fa", "prs", "dr", "fas", "per", "dari", "farsi", "persian":
		return dari
	case "ps", "pus", "pashto":
		return pashto
	case "ar", "ara", "arabic":
		return arabic
	}
	return 0
}

// code returns the code of the set's first language, or "" if it is empty.
func (l languages) code() string {
	if l == 0 {
		return ""
	}
	return [languageCount]string{"fa", "ps", "ar", "en"}[bits.TrailingZeros8(uint8(l))]
}

func (l languages) single() bool { return bits.OnesCount8(uint8(l)) == 1 }

// commonest returns those of the given languages that know the most terms.
func commonest(terms []term, among languages) languages {
	var best languages
	most := 0
	for l := dari; l <= english; l <<= 1 {
		if among&l == 0 {
			continue
		}
		n := 0
		for i := range terms {
			if terms[i].languages&l != 0 {
				n++
			}
		}
		if n > most {
			best, most = 0, n
		}
		if n == most {
			best |= l
		}
	}
	return best
}

// vowelMarks are fatha, damma, kasra, shadda and sukun.
const vowelMarks = "\u064e\u064f\u0650\u0651\u0652"

// letterHints returns the languages that the letters of body point to. A firm
// hint is a letter of one alphabet alone. A faint one also turns up when people
// write one language on another's keyboard.
func letterHints(body string) (firm, faint languages) {
	holds := func(letters string) bool { return strings.ContainsAny(body, letters) }
	switch {
	case holds("ټډړږښګڼځڅېۍ"):
		firm = pashto
	case holds("ة"):
		firm = arabic
	}
	switch {
	case holds("گ"):
		faint = dari
	case holds("پچژکی"):
		faint = dari | pashto
	case holds("أإىك"):
		faint = arabic
	}
	return firm, faint
}

// replyLanguage chooses the language of the reply to a match, and says why.
func replyLanguage(d *decision, terms []term, msg Message) (languages, string) {
	if l := parseLanguage(msg.Language); l != 0 {
		return l, "The reply is in the language that the MO names."
	}
	all, some := anyLanguage, languages(0)
	for _, e := range d.evidence() {
		all &= e.replies(d.action)
		some |= e.replies(d.action)
	}
	if all.single() {
		return all, "The reply is in the keyword's language."
	}
	if all != 0 {
		some = all
	}
	const byLetters = "The keyword is shared, and the message's letters choose the reply's language."
	narrow := func(hint languages) bool {
		if some&hint != 0 {
			some &= hint
		}
		return some.single()
	}
	firm, faint := letterHints(msg.Body)
	switch {
	case narrow(firm):
		return some, byLetters
	case narrow(commonest(terms, some)):
		return some, "The keyword is shared, and the message's other words choose the reply's language."
	case narrow(faint):
		return some, byLetters
	case narrow(parseLanguage(msg.DefaultLanguage)):
		return some, "The keyword is shared, and the reply is in the sender's default language."
	case strings.ContainsAny(msg.Body, vowelMarks) && narrow(arabic):
		return some, "The keyword is shared, and its vowel marks suggest Arabic."
	}
	if k := d.evidence()[0].keyword; k != nil {
		narrow(k.home)
	}
	return some, "The keyword is shared, and the reply is in its first language in the catalog."
}
