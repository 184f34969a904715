package keyword

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// ruleHeading starts a rule, or goes on with the one of that name.
func (c *catalog) ruleHeading(name string, action Action) (section, error) {
	if !isName(name) {
		return nil, fmt.Errorf("%.40q is no name for a rule: use letters, digits, - and _", name)
	}
	if action != ownAction && action.rank() < 0 {
		return nil, fmt.Errorf("unknown action %.40q: use stop, stop_all, start, help, none or keyword", action)
	}
	i := slices.IndexFunc(c.rules, func(r *rule) bool { return r.name == name })
	if i < 0 {
		i, c.rules = len(c.rules), append(c.rules, &rule{name: name, action: action})
	}
	r := c.rules[i]
	if r.action != action {
		return nil, fmt.Errorf("the rule %s has two meanings: %s here, and %s before", name, action, r.action)
	}
	return func(line string, _ place) error { return c.ruleLine(r, line) }, nil
}

// ruleLine reads "why: sentence" or "FORM [LANGUAGE...]: steps".
func (c *catalog) ruleLine(r *rule, line string) error {
	const longestWhy = 300
	label, body, _ := strings.Cut(line, ":")
	labels := append(strings.Fields(strings.ToLower(label)), "")
	if labels[0] == "why" {
		if r.why = strings.TrimSpace(body); len(r.why) > longestWhy {
			return fmt.Errorf("the reason is longer than %d bytes", longestWhy)
		}
		return nil
	}
	f := slices.Index([]string{formLine: "line", formClause: "clause", formHolds: "holds", formFirst: "first"}, labels[0])
	if f < 0 {
		return errors.New("a rule's line starts with why, line, clause, holds or first, and a colon")
	}
	if r.why == "" {
		return fmt.Errorf("the rule %s needs a why: line before its patterns, for the audit log", r.name)
	}
	if c.patterns++; c.patterns > maxPatterns {
		return fmt.Errorf("the catalogs hold more than the limit of %d patterns", maxPatterns)
	}
	p := pattern{rule: r, form: form(f)}
	for _, name := range labels[1 : len(labels)-1] {
		lang := parseLanguage(name)
		if lang == 0 {
			return fmt.Errorf("unknown language %.40q: use en, fa, ps or ar", name)
		}
		p.languages |= lang
	}
	if p.languages == 0 {
		p.languages = anyLanguage
	}
	if err := c.parseSteps(&p, strings.Fields(strings.ToLower(body))); err != nil {
		return err
	}
	p.telling = p.steps[0].classes
	r.patterns = append(r.patterns, p)
	return nil
}

func (c *catalog) parseSteps(p *pattern, fields []string) error {
	ordered := p.form == formHolds || p.form == formFirst
	loose := false
	for i, field := range fields {
		// Conditions on the whole message may follow the pattern proper.
		last := !slices.ContainsFunc(fields[i+1:], func(f string) bool { return f[0] != '@' && f[0] != '!' })
		switch {
		case field == "^" && p.form == formHolds && i == 0:
			p.atStart = true
		case field == "$" && ordered && last:
			p.atEnd = true
		case (field == "..." || field == "…") && p.form == formClause && last:
			p.strays = maxStrayRun
		case (field == "..." || field == "…") && ordered && len(p.steps) > 0 && !last:
			loose = true
		case slices.Contains([]string{"^", "$", "...", "…"}, field), ordered && strings.HasSuffix(field, "?"):
			return fmt.Errorf("%.40q is out of place: holds: takes ^ first, $ last and ... between classes, and clause: takes ? after a class and ... last", field)
		default:
			names, elsewhere := strings.CutPrefix(field, "@")
			names, nowhere := strings.CutPrefix(names, "!")
			names, optional := strings.CutSuffix(names, "?")
			set, err := c.classesNamed(strings.Split(names, "|"))
			switch {
			case err != nil:
				return err
			case elsewhere:
				p.elsewhere |= set
			case nowhere:
				p.nowhere |= set
			case optional:
				p.optional |= set
			case set&messageClasses != 0:
				return errors.New("number, question and long describe the message: write @ or ! before them")
			default:
				p.steps, loose = append(p.steps, step{set, loose}), false
			}
		}
	}
	if len(p.steps) == 0 || len(p.steps) > maxSteps {
		return fmt.Errorf("a pattern needs from 1 to %d classes that must be present", maxSteps)
	}
	if p.rule.action == ownAction && p.steps[0].classes&^keywordClasses != 0 {
		return errors.New("with the action keyword, a pattern starts with stop, stop_all, start, help, leading or sure")
	}
	return nil
}
