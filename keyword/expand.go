package keyword

import (
	"errors"
	"fmt"
	"strings"
)

// Limits on one item of a list, so that a slip cannot exhaust memory.
const (
	maxItemBytes = 2000 // with its endings written in
	maxSpellings = 2000
)

var errTooManySpellings = fmt.Errorf("it stands for more than the limit of %d spellings", maxSpellings)

// expand writes out an item such as "(do not|don't) send{pronoun}".
func expand(item string, endings map[string]string) ([]string, error) {
	item, err := substitute(item, endings)
	if err != nil {
		return nil, err
	}
	spellings, rest, err := alternatives(item)
	if err == nil && rest != "" {
		err = errors.New(`a ")" has no "("`)
	}
	return spellings, err
}

// substitute replaces each {name} by its ending.
func substitute(item string, endings map[string]string) (string, error) {
	for len(item) <= maxItemBytes {
		before, rest, found := strings.Cut(item, "{")
		if !found {
			return item, nil
		}
		name, after, closed := strings.Cut(rest, "}")
		ending, known := endings[strings.ToLower(name)]
		if !closed || !known {
			return "", fmt.Errorf("unknown ending {%.40s}: define it under [endings] first", name)
		}
		item = before + ending + after
	}
	return "", fmt.Errorf("it is longer than the limit of %d bytes", maxItemBytes)
}

// alternatives expands s up to its end or an unopened ")", which starts rest.
func alternatives(s string) (all []string, rest string, err error) {
	current := []string{""}
	for s != "" && s[0] != ')' {
		var tails []string
		switch i := strings.IndexAny(s, "(|)"); {
		case i != 0:
			if i < 0 {
				i = len(s)
			}
			tails, s = []string{s[:i]}, s[i:]
		case s[0] == '|':
			all, current, s = append(all, current...), []string{""}, s[1:]
			continue
		default:
			if tails, s, err = alternatives(s[1:]); err != nil {
				return nil, "", err
			}
			if s == "" {
				return nil, "", errors.New(`a "(" has no ")"; alternatives are separated by "|", not by commas`)
			}
			s = s[1:]
		}
		if len(all)+len(current)*len(tails) > maxSpellings {
			return nil, "", errTooManySpellings
		}
		longer := make([]string, 0, len(current)*len(tails))
		for _, head := range current {
			for _, tail := range tails {
				longer = append(longer, head+tail)
			}
		}
		current = longer
	}
	return append(all, current...), s, nil
}
