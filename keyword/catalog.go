package keyword

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	utf "golang.org/x/text/encoding/unicode"
)

// Limits on catalogs, many times the embedded one's size.
const (
	maxFileBytes = 1 << 20
	maxListings  = 250_000 // in all files, with alternatives written out
	maxPatterns  = 1000
)

// A catalog is the content of the files read so far.
type catalog struct {
	classNames []string
	implies    [maxClasses]classes
	endings    map[string]string
	listings   []*listing
	rules      []*rule
	patterns   int
}

func newCatalog() *catalog {
	return &catalog{classNames: builtinClasses(), endings: map[string]string{}}
}

// A section reads the lines under one heading.
type section func(line string, at place) error

func (c *catalog) parse(f File) error {
	if f.Name == "" {
		f.Name = "catalog"
	}
	content, err := decode(f.Data)
	if err != nil {
		return fmt.Errorf("%s: %w", f.Name, err)
	}
	read := section(func(string, place) error {
		return errors.New("text before the first heading: start with one such as [keywords stop en], and comments with #")
	})
	at := place{file: f.Name}
	for line := range strings.Lines(content) {
		at.line++
		if !utf8.ValidString(line) || strings.ContainsAny(line, "\x00\ufffd") {
			return fmt.Errorf("%s: not Unicode text: save the file as UTF-8", at)
		}
		line, _, _ = strings.Cut(line, "#")
		switch line = strings.TrimSpace(line); {
		case line == "":
		case line[0] == '[':
			read, err = c.heading(line)
		case strings.Contains(line, "??"):
			err = errors.New(`"??" stands where letters were lost: save the file as UTF-8`)
		default:
			err = read(line, at)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", at, err)
		}
	}
	return nil
}

// decode returns a file as UTF-8 with \n for line ends, and without the
// invisible marks that editors of right-to-left text leave behind.
func decode(data []byte) (string, error) {
	if len(data) > maxFileBytes {
		return "", fmt.Errorf("the file is larger than the limit of %d bytes", maxFileBytes)
	}
	// A catalog starts with ASCII, so a zero byte shows UTF-16 that lacks its mark.
	little := bytes.HasPrefix(data, []byte{0xff, 0xfe}) || len(data) > 1 && data[1] == 0
	big := bytes.HasPrefix(data, []byte{0xfe, 0xff}) || len(data) > 1 && data[0] == 0
	if little || big {
		order := utf.LittleEndian
		if big {
			order = utf.BigEndian
		}
		var err error
		if data, err = utf.UTF16(order, utf.UseBOM).NewDecoder().Bytes(data); err != nil {
			return "", fmt.Errorf("reading UTF-16: %w", err)
		}
	}
	return strings.NewReplacer(
		"\r\n", "\n", "\r", "\n", "\x1a", "", "\ufeff", "", "\u200b", "", "\u200e", "", "\u200f", "", "\u061c", "",
		"\u202a", "", "\u202b", "", "\u202c", "", "\u2066", "", "\u2067", "", "\u2068", "", "\u2069", "",
	).Replace(string(data)), nil
}

func (c *catalog) heading(line string) (section, error) {
	inner, closed := strings.CutSuffix(line[1:], "]")
	args := strings.Fields(strings.ToLower(inner))
	if !closed || len(args) == 0 {
		return nil, errors.New("a heading stands alone on its line, as in [keywords stop en]")
	}
	switch kind := args[0]; {
	case kind == "classes" && len(args) == 1:
		return c.declareClass, nil
	case kind == "endings" && len(args) == 1:
		return c.declareEnding, nil
	case (kind == "keywords" || kind == "words") && len(args) > 1:
		return c.listHeading(kind == "keywords", args[1], args[2:])
	case kind == "rule" && len(args) == 3:
		return c.ruleHeading(args[1], Action(settingName(args[2])))
	}
	return nil, fmt.Errorf("unknown heading %.60q: use [keywords ACTION LANGUAGE], [words CLASS LANGUAGE], [rule NAME ACTION], [classes] or [endings]", line)
}

func (c *catalog) listHeading(keywords bool, subject string, options []string) (section, error) {
	var model listing
	firstWord := false
	for _, option := range options {
		switch name, lang := settingName(option), parseLanguage(option); {
		case lang != 0:
			model.languages |= lang
			if model.home == 0 {
				model.home = lang
			}
		case name == "strict_diacritics":
			model.strict = true
		case name == "typos":
			model.typos = true
		case keywords && (name == modeWhole || name == modeFirstWord):
			firstWord = name == modeFirstWord
		default:
			return nil, fmt.Errorf("%.40q is no language (en, fa, ps, ar) or option (strict_diacritics, typos, and for keywords whole or first_word)", option)
		}
	}
	var err error
	if keywords {
		err = model.setKeyword(Action(settingName(subject)), firstWord)
	} else {
		model.classes, err = c.listable(strings.Split(subject, "+"))
	}
	if err == nil && model.languages == 0 {
		err = errors.New("the heading names no language: add en, fa, ps or ar")
	}
	return func(line string, at place) error { return c.list(model, line, at) }, err
}

// list adds the words and phrases of one line.
func (c *catalog) list(model listing, line string, at place) error {
	for item := range strings.FieldsFuncSeq(line, func(r rune) bool { return strings.ContainsRune(",،;؛\t", r) }) {
		spellings, err := expand(item, c.endings)
		if err != nil {
			return fmt.Errorf("%.40q: %w", strings.TrimSpace(item), err)
		}
		for _, s := range spellings {
			l := model
			if l.spelling, l.place = strings.Join(strings.Fields(s), " "), at; l.spelling != "" {
				c.listings = append(c.listings, &l)
			}
		}
		if len(c.listings) > maxListings {
			return fmt.Errorf("the catalogs hold more than the limit of %d words and phrases", maxListings)
		}
	}
	return nil
}

// declareClass reads "name" or "name: classes that its words also belong to".
func (c *catalog) declareClass(line string, _ place) error {
	name, parents, _ := strings.Cut(strings.ToLower(line), ":")
	if name = strings.TrimSpace(name); !isName(name) {
		return fmt.Errorf("%.40q is no name for a class: use letters, digits, - and _", name)
	}
	i := slices.Index(c.classNames, name)
	if i < 0 {
		if i = len(c.classNames); i == maxClasses {
			return fmt.Errorf("the catalogs declare more than the limit of %d classes", maxClasses)
		}
		c.classNames = append(c.classNames, name)
	}
	implies, err := c.listable(strings.Fields(parents))
	c.implies[i] |= implies
	return err
}

// declareEnding reads "name = a|b|c".
func (c *catalog) declareEnding(line string, _ place) error {
	name, value, ok := strings.Cut(line, "=")
	if name = strings.ToLower(strings.TrimSpace(name)); !ok || !isName(name) {
		return errors.New("an ending is written as: name = first|second")
	}
	if _, taken := c.endings[name]; taken {
		return fmt.Errorf("the ending %q is already defined", name)
	}
	value, err := substitute("("+strings.TrimSpace(value)+")", c.endings)
	if err == nil {
		_, err = expand(value, nil)
	}
	c.endings[name] = value
	return err
}

func isName(s string) bool {
	const longest = 40
	return s != "" && len(s) <= longest && !strings.ContainsFunc(s, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '-' && r != '_'
	})
}

// classesNamed returns the set of the named classes.
func (c *catalog) classesNamed(names []string) (classes, error) {
	var set classes
	for _, name := range names {
		i := slices.Index(c.classNames, name)
		if i < 0 {
			return 0, fmt.Errorf("unknown class %.40q: declare it under [classes], or use one of %s", name, strings.Join(c.classNames, ", "))
		}
		set |= 1 << i
	}
	return set, nil
}

// listable is classesNamed for classes that words are to be put in.
func (c *catalog) listable(names []string) (classes, error) {
	set, err := c.classesNamed(names)
	if set&givenClasses != 0 {
		return 0, fmt.Errorf("words cannot be listed in %s: list keywords under [keywords ACTION LANGUAGE]", strings.Join(names, "+"))
	}
	return set, err
}

// implied returns set with every class that its members imply.
func (c *catalog) implied(set classes) classes {
	for before := classes(0); set != before; {
		before = set
		for i := range c.classNames {
			if set&(1<<i) != 0 {
				set |= c.implies[i]
			}
		}
	}
	return set
}
