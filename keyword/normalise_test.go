package keyword

import (
	"strings"
	"testing"
	"unicode"

	"golang.org/x/text/unicode/norm"
	"pgregory.net/rapid"
)

// normalise spells out what scan makes of s: the words whose keys are looked up.
func normalise(t *text, s string) string {
	t.scan(s)
	words := make([]string, len(t.words))
	for i, w := range t.words {
		words[i] = string(appendLetters(nil, t.cellsOf(w)))
	}
	return strings.Join(words, " ")
}

func TestNormalise(t *testing.T) {
	scratch := new(text)
	for _, c := range [][2]string{
		{"Stop, PLEASE!", "stop please"},
		{"ＳＴＯＰ 𝐧𝐨𝐰", "stop now"},
		{"s\u200dt\u00ado\u200bp", "stop"},
		{"S.T.O.P now", "stop now"},
		{"ssstoooppp 1100", "stop 1100"},
		{"Don’t don't Straße", "dont dont strase"},
		{"stop🛑now", "stop now"},
		{"\u202bلغـــو۱۱ ٢\u202c", "لغو 11 2"},
		{"ﻟﻐﻮ ﻻ", "لغو لا"},
		{"إِيقَاف أ آخر", "ایقاف ا اخر"},
		{"كنيد کنید کنېد کنۍد کنىد", "کنید کنید کنید کنید کنید"},
		{"مساعدة کړه ټول ګډون", "مساعده کره تول گدون"},
		{"ب س", "بس"},
		{"u r late", "u r late"},
		{"ننمایید بنننند", "ننماید بند"},
		{"a\xff\xfeb\xd9 stop", "a b stop"},
		{" \n?! ", ""},
	} {
		if got := normalise(scratch, c[0]); got != c[1] {
			t.Errorf("%q normalises to %q, want %q", c[0], got, c[1])
		}
	}
}

func TestEveryCharacterNormalisesStably(t *testing.T) {
	scratch := new(text)
	for r := range rune(0x20000) {
		once := normalise(scratch, "x"+string(r)+"y")
		if twice := normalise(scratch, once); twice != once {
			t.Errorf("%U: once %q, twice %q", r, once, twice)
		}
		// Hangul, which NFKC composes by arithmetic, is left as it is typed.
		if unicode.IsLetter(r) && unicode.In(r, unicode.Latin, unicode.Arabic, unicode.Common) && !norm.NFKC.IsNormalString(string(r)) {
			composed := norm.NFKC.String(string(r))
			if got, want := normalise(scratch, string(r)), normalise(scratch, composed); got != want {
				t.Errorf("%U normalises to %q, but its NFKC form to %q", r, got, want)
			}
		}
	}
}

func TestNormalisingTwiceEqualsOnce(t *testing.T) {
	scratch := new(text)
	awkward := rapid.RuneFrom([]rune("aAsS ß.-'\n1۱نننيیأـ\u200c\u064eﷺ🛑"))
	rapid.Check(t, func(t *rapid.T) {
		s := rapid.StringOf(rapid.OneOf(awkward, awkward, rapid.Rune())).Draw(t, "s")
		once := normalise(scratch, s)
		if twice := normalise(scratch, once); twice != once {
			t.Fatalf("once %q, twice %q", once, twice)
		}
	})
}

// The same message, as other keyboards and phones send it, means the same.
func TestKeyboardsDoNotChangeTheAction(t *testing.T) {
	m := newMatcher(t, Options{})
	for name, retype := range map[string]func(string) string{
		"upper case":       strings.ToUpper,
		"decomposed":       norm.NFD.String,
		"Arabic letters":   strings.NewReplacer("ی", "ي", "ک", "ك").Replace,
		"Persian letters":  strings.NewReplacer("ي", "ی", "ك", "ک", "ة", "ه", "ې", "ی", "ۍ", "ی", "ګ", "گ").Replace,
		"no Pashto":        strings.NewReplacer("ټ", "ت", "ډ", "د", "ړ", "ر", "ږ", "ژ", "ښ", "ش", "ڼ", "ن", "ځ", "ز", "څ", "س").Replace,
		"curly apostrophe": strings.NewReplacer("'", "’").Replace,
		"wide spaces":      strings.NewReplacer(" ", " \u00a0", "\n", "\r\n").Replace,
		"direction marks":  func(s string) string { return "\u200f\u202b" + s + "\u202c" },
		"emoji":            func(s string) string { return s + " 🙏" },
	} {
		for _, c := range readCases(t, ownCases+"/*.tsv") {
			if got := m.Match(Message{Body: retype(c.body)}); got.Action != c.action {
				t.Errorf("%s, %s: %q gives %s, want %s", c.where, name, retype(c.body), got.Action, c.action)
			}
		}
	}
}
