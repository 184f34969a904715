package faults

import (
	"fmt"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ghasi/consentd/internal/natstest"
)

// record is the model's state: one subscriber's record in one scope.
type record struct {
	id  string
	out bool
}

// step is a write, as a demand on the state and a change to it.
type step struct {
	kind kind
	// A write that made a record replaced previous with id. Any other found id in force.
	made         bool
	previous, id string
	refused      bool
}

// look stands for a verdict, taken when everything is at rest.
const look kind = "verdict"

func (s step) apply(now record) (bool, record) {
	out := s.kind != optIn
	switch {
	case s.kind == look:
		return now.id == s.id && now.out == s.refused, now
	case s.refused:
		return now.out, now
	case s.made:
		return now.id == s.previous && (now.id == "" || now.out != out), record{s.id, out}
	default:
		// A STOP's entry does not name the opt-out that it found.
		return now.out == out && (now.id == s.id || s.kind == stop), now
	}
}

// checkOrder has Porcupine look for an order of each subscriber's writes that
// agrees with real time, with every answer, and with each replica's last verdict.
func (r *run) checkOrder(e *evidence, found findings) {
	model := porcupine.Model{
		Init: func() any { return record{} },
		Step: func(state, input, _ any) (bool, any) { return input.(step).apply(state.(record)) },
	}
	for number, writes := range r.load.byNumber() {
		var history []porcupine.Operation
		add := func(s step, called, returned time.Time) {
			history = append(history, porcupine.Operation{Input: s, Call: called.UnixNano(), Return: returned.UnixNano()})
		}
		for _, w := range writes {
			last, id := e.record(w)
			if w.recordID != "" {
				id = w.recordID
			}
			// Of a write that got no answer, the log tells whether it happened.
			if w.acknowledged || w.refused || last.Seq != 0 {
				add(step{w.kind, last.NewRecordID != "", last.PreviousRecordID, id, w.refused}, w.called, e.returned(w))
			}
		}
		for _, d := range r.Replicas {
			asked, v := time.Now(), verdict{}
			natstest.Eventually(r.t, "the veto is not in doubt", func() bool {
				var err error
				v, err = ask(d, number)
				return err == nil && v.reason != unknown
			})
			add(step{kind: look, id: v.recordID, refused: !v.allowed}, asked, time.Now())
		}
		if result := porcupine.CheckOperationsTimeout(model, history, time.Minute); result != porcupine.Ok {
			var lines strings.Builder
			for _, op := range history {
				fmt.Fprintf(&lines, "%s to %s %+v\n", time.Unix(0, op.Call).Format(clock), time.Unix(0, op.Return).Format(clock), op.Input)
			}
			found.add(notLinearizable, "%s is %s:\n%s", number, result, &lines)
		}
	}
}
