package keyword

// A rule gives its action to whatever fits one of its patterns. A rule whose
// action is None ends the search in that clause.
type rule struct {
	name, why string
	action    Action // or ownAction
	patterns  []pattern
}

// ownAction stands for the action of the keyword that a pattern's first step finds.
const ownAction Action = "keyword"

// form is how a pattern is laid over a message.
type form uint8

const (
	formLine   form = iota // the first line has the steps in any order, and only padding besides
	formClause             // a clause has them in any order, and only soft words besides
	formHolds              // a clause has them in order, with soft words between
	formFirst              // as formHolds, and the first step is the message's first word
)

const (
	maxSteps    = 5
	maxStrayRun = 3 // words of other classes that "..." passes
	impassable  = classBarrier | classExcept | classStop
)

type step struct {
	classes classes // any of these
	loose   bool    // "..." precedes it
}

type pattern struct {
	rule           *rule
	form           form
	languages      languages // of the clauses that it applies to
	steps          []step
	telling        classes // of the step that the fewest messages meet
	optional       classes // further words that formLine and formClause allow
	elsewhere      classes // one of these, if any, must be somewhere in the message
	nowhere        classes // and none of these
	strays         int     // words of other classes that formClause allows
	atStart, atEnd bool    // only soft words precede, or follow
}

// evidence holds the entries that a pattern's steps found.
type evidence [maxSteps]*entry

// possible is the quick test: whether the classes at hand could fit at all.
func (p *pattern) possible(here, inMessage classes) bool {
	if p.telling&here == 0 {
		return false
	}
	for _, s := range p.steps {
		if s.classes&here == 0 {
			return false
		}
	}
	return (p.elsewhere == 0 || p.elsewhere&inMessage != 0) && p.nowhere&inMessage == 0
}

// fit lays p over terms. opens says that they start the message.
func (p *pattern) fit(terms []term, opens bool, found *evidence) bool {
	switch p.form {
	case formLine:
		return p.fitUnordered(terms, padding, found)
	case formClause:
		return p.fitUnordered(terms, soft, found)
	case formFirst:
		return opens && terms[0].is(p.steps[0].classes) && p.fitOrdered(terms, found)
	}
	for i := range terms {
		if terms[i].is(p.steps[0].classes) && p.fitOrdered(terms[i:], found) {
			return true
		}
		if p.atStart && !terms[i].is(soft) {
			break
		}
	}
	return false
}

func (p *pattern) fitUnordered(terms []term, allowed classes, found *evidence) bool {
	allowed |= p.optional
	for _, s := range p.steps {
		allowed |= s.classes
	}
	strays := 0
	for i := range terms {
		if t := &terms[i]; !t.is(allowed) {
			if strays++; strays > p.strays || t.is(impassable) {
				return false
			}
		}
	}
	for n, s := range p.steps {
		for i := range terms {
			if terms[i].is(s.classes) {
				found[n] = terms[i].entry
				break
			}
		}
	}
	return true
}

// fitOrdered fits the steps after the first, which terms[0] has met. Each takes
// the first term that will do, so the cost is linear.
func (p *pattern) fitOrdered(terms []term, found *evidence) bool {
	found[0] = terms[0].entry
	n, strays := 1, 0
	for terms = terms[1:]; n < len(p.steps); terms = terms[1:] {
		if len(terms) == 0 {
			return false
		}
		switch t, s := &terms[0], p.steps[n]; {
		case t.is(s.classes):
			found[n], strays = t.entry, 0
			n++
		case t.is(soft):
		case s.loose && !t.is(impassable) && strays < maxStrayRun:
			strays++
		default:
			return false
		}
	}
	return !p.atEnd || only(terms, soft|p.steps[n-1].classes)
}

func only(terms []term, allowed classes) bool {
	for i := range terms {
		if !terms[i].is(allowed) {
			return false
		}
	}
	return true
}
