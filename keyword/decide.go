package keyword

import (
	"slices"
	"strings"
)

// negationRule names the one rule of the catalog that the first_word setting
// does not override.
const negationRule = "negation"

// The rules that are code rather than catalog.
var (
	noKeyword = &rule{name: "no-keyword", why: "The message holds no keyword or request."}
	unmatched = &rule{name: "stop-word-in-passing", why: "The message holds a stop word, but no rule takes it for a request."}
	reaction  = &rule{name: "reaction", why: "The message is a phone's reaction, which quotes someone else's words."}
	anyFirst  = &rule{name: "first-word-setting", why: "The message starts with a keyword, and the first_word setting is on."}
)

// A decision is a Result before it is put into words.
type decision struct {
	action   Action
	rule     *rule
	found    evidence
	stopWord *entry
}

// evidence returns the entries that the decision rests on.
func (d *decision) evidence() []*entry {
	if n := slices.Index(d.found[:], nil); n >= 0 {
		return d.found[:n]
	}
	return d.found[:]
}

// decide reads the scanned message with the catalog and a tenant's lexicon, if
// any, and applies the rules: to the first line, and then to each clause.
func (g *grammar) decide(r *reading, tenant *lexicon, firstWord bool) decision {
	r.catalog, r.tenant = g.lexicon, tenant
	r.read(g.core)
	best := decision{action: None, rule: noKeyword, stopWord: r.stopWord}
	if r.stopWord != nil {
		best.rule = unmatched
	}
	open := opening(r.terms)
	var leading decision
	if firstWord {
		leading = r.leadingKeyword(open)
	}
	if leading.rule == nil && !g.worthTrying(r.classes) {
		return best
	}
	if isReaction(r.terms) {
		best.rule = reaction
		return best
	}
	consider := func(d decision) {
		if d.rule != nil && (d.action.rank() > best.action.rank() || best.rule == unmatched || best.rule == noKeyword) {
			best.action, best.rule, best.found = d.action, d.rule, d.found
		}
	}
	consider(apply(g.lineRules, firstLine(r.terms[open:]), true, r.classes))
	negated := false
	for from := 0; from < len(r.terms); {
		to := from + clauseLength(r.terms[from:])
		opens := from <= open && open < to
		if opens {
			from = open
		}
		if clause := r.terms[from:to]; slices.ContainsFunc(clause, g.isCore) {
			d := apply(g.clauseRules, clause, opens, r.classes)
			negated = negated || opens && d.rule != nil && d.rule.name == negationRule
			consider(d)
		}
		from = to
	}
	if !negated {
		consider(leading)
	}
	return best
}

func (g *grammar) isCore(t term) bool { return t.entry != nil && t.entry.classes&g.core != 0 }

// worthTrying reports whether any rule could give an action to a message with
// these classes. For nearly all ordinary messages, none can.
func (g *grammar) worthTrying(in classes) bool {
	if in&classStop != 0 {
		return true // if only to say which rule set the stop word aside
	}
	if in&g.core == 0 {
		return false
	}
	for _, p := range g.acting {
		if p.possible(in, in) {
			return true
		}
	}
	return false
}

// apply returns the decision of the first pattern that fits terms. Its rule is
// nil if none does.
func apply(patterns []*pattern, terms []term, opens bool, inMessage classes) decision {
	langs, here := resolve(terms)
	for _, p := range patterns {
		if p.languages&langs == 0 || !p.possible(here, inMessage) {
			continue
		}
		d := decision{action: p.rule.action, rule: p.rule}
		if !p.fit(terms, opens, &d.found) {
			continue
		}
		if d.action == ownAction {
			d.action = d.found[0].keyword.action
		}
		return d
	}
	return decision{}
}

// leadingKeyword applies the first_word setting. The keyword is the opening
// term, or the very first word even if it starts an exception such as "stop by".
func (r *reading) leadingKeyword(open int) decision {
	if len(r.terms) > 0 {
		w := r.words[0]
		for _, e := range []*entry{r.terms[open].entry, meant(r.find(w.key), r.cellsOf(w))} {
			if e != nil && e.keyword != nil {
				return decision{action: e.keyword.action, rule: anyFirst, found: evidence{e}}
			}
		}
	}
	return decision{}
}

func (d *decision) result(terms []term, msg Message) Result {
	res := Result{Action: d.action, Rule: d.rule.name, Why: d.rule.why}
	if d.action == None {
		res.Language = parseLanguage(msg.Language).code()
		if d.stopWord != nil {
			res.Suspected, res.Keyword = true, d.stopWord.spelling
		}
		return res
	}
	spellings := make([]string, 0, maxSteps)
	for _, e := range slices.Compact(slices.Clone(d.evidence())) {
		spellings = append(spellings, e.spelling)
	}
	res.Keyword = strings.Join(spellings, " ")
	lang, why := replyLanguage(d, terms, msg)
	res.Language, res.Why = lang.code(), res.Why+" "+why
	return res
}
