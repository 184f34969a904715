package faults

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/clustertest"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/natstest"
)

type problem string

const (
	lostWrite       problem = "an acknowledged write is not in the log"
	wrongWrite      problem = "the log has a write twice, or not as its caller was told"
	notLinearizable problem = "a subscriber's writes fit no order"
	stalePermit     problem = "the veto said yes from a state that it should have left"
	wrongMessages   problem = "replies or events are missing, repeated or out of order"
	disagreement    problem = "a replica differs from the log"
	falseAlarm      problem = "a replica reported damage or an error that there was not"
)

// findings has the cases of each problem.
type findings map[problem][]string

func (f findings) add(p problem, format string, args ...any) {
	f[p] = append(f[p], fmt.Sprintf(format, args...))
}

// entry is what the checks need of an exported payload.
type entry struct {
	Seq                           uint64
	Type, TraceID, Scope, Cause   string
	NewRecordID, PreviousRecordID string
}

// evidence is the log and the streams, once everything has come to rest.
type evidence struct {
	entries []entry
	// effects has each write's entries in the scope, by its id.
	effects map[string][]entry
	// appliedBy has, by its id, when each STOP's event was stored.
	appliedBy map[string]time.Time
}

// judge stops the load, lets the cluster settle, and compares what the callers
// were told with what the cluster holds.
func (r *run) judge() findings {
	r.stopLoad()
	r.Replicas[0].Settle()
	found := findings{}
	e := r.export(found)
	r.checkMessages(e, found)
	r.checkWrites(e, found)
	r.checkPermits(e, found)
	r.checkOrder(e, found)
	r.checkAlarms(e, found)

	var acknowledged, stops, doubtful, landed int
	for _, w := range r.load.writes {
		switch {
		case w.acknowledged && w.kind == stop:
			stops++
		case w.acknowledged:
			acknowledged++
		case !w.refused:
			doubtful++
			landed += min(1, len(e.effects[w.id]))
		}
	}
	r.t.Logf("%d STOPs and %d other writes acknowledged; %d unanswered, of which %d took effect; %d checks, %d of them a yes; %d entries",
		stops, acknowledged, doubtful, landed, r.load.checks.Load(), len(r.load.permits), len(e.entries))
	return found
}

func (r *run) status(d *clustertest.Replica) (s control.Status) {
	must(r.t, json.Unmarshal([]byte(d.Run("status", "--json").Stdout), &s))
	return s
}

// export waits for the same head everywhere, and has each replica verify its chain.
func (r *run) export(found findings) *evidence {
	natstest.Eventually(r.t, "every replica has the whole log", func() bool {
		last := r.Stream(ledgerStream).State.LastSeq
		return !slices.ContainsFunc(r.Replicas, func(d *clustertest.Replica) bool { return r.status(d).Ledger.Block != last })
	})
	head := r.status(r.Replicas[0]).Ledger
	for _, d := range r.Replicas {
		if own := r.status(d).Ledger; own.Hash != head.Hash || own.Records != head.Records {
			found.add(disagreement, "%s is at %+v, and the first replica at %+v", d.HTTP, own, head)
		}
	}
	e := &evidence{effects: map[string][]entry{}, appliedBy: map[string]time.Time{}}
	for _, line := range r.Replicas[0].Audit() {
		var p entry
		must(r.t, json.Unmarshal(line.Payload, &p))
		if e.entries = append(e.entries, p); p.Scope == scope || p.Type == "STOP_MO_RECEIVED" {
			e.effects[p.TraceID] = append(e.effects[p.TraceID], p)
		}
	}
	for _, d := range r.Replicas {
		if result := d.Run("audit", "verify"); result.Code != 0 {
			found.add(disagreement, "%s: %s%s", d.HTTP, result.Stdout, result.Stderr)
		}
	}
	return e
}

// message is a reply or an event.
type message struct {
	AuditSeq    uint64
	To, TraceID string
	Metadata    struct{ MOID string }
	stored      time.Time
}

// messages returns consentd's own messages on a subject. If there are too few,
// it first gives the relay ample time.
func (r *run) messages(subject string, want int) (all []message) {
	ctx, cancel := context.WithTimeout(r.t.Context(), 30*time.Second)
	defer cancel()
	for ; ; time.Sleep(200 * time.Millisecond) {
		all = nil
		for _, raw := range natstest.Messages(r.t, r.JS, subject) {
			var m message
			must(r.t, json.Unmarshal(raw.Data(), &m))
			meta, err := raw.Metadata()
			must(r.t, err)
			if m != (message{}) {
				m.stored = meta.Timestamp
				all = append(all, m)
			}
		}
		if len(all) >= want || ctx.Err() != nil {
			return all
		}
	}
}

// checkMessages expects each entry's event and reply exactly once, in the log's order.
func (r *run) checkMessages(e *evidence, found findings) {
	replies := map[string]int{}
	for _, route := range []struct{ entryType, subject string }{
		{"RECORD_CREATED", "consent.granted.v1"}, {"RECORD_REVOKED", "consent.revoked.v1"},
		{"STOP_MO_RECEIVED", "consent.stop_mo.received.v1"},
		{"ACK_BACK_SENT", "consent.ack_back.sent.v1"}, {"ACK_BACK_SENT", "sms.outbound.request"},
	} {
		want := slices.DeleteFunc(slices.Clone(e.entries), func(p entry) bool { return p.Type != route.entryType })
		got := r.messages(route.subject, len(want))
		if !slices.EqualFunc(want, got, func(p entry, m message) bool { return m.AuditSeq == p.Seq || m.Metadata.MOID == p.TraceID }) {
			found.add(wrongMessages, "%s has %d messages for %d entries", route.subject, len(got), len(want))
		}
		for _, m := range got {
			if replies[m.To]++; route.entryType == "STOP_MO_RECEIVED" {
				e.appliedBy[m.TraceID] = m.stored
			}
		}
	}
	for _, w := range r.load.writes {
		if w.kind == stop && w.acknowledged && replies[w.number] != 1 {
			found.add(wrongMessages, "%s sent STOP, and has %d replies", w.number, replies[w.number])
		}
	}
}

// record returns the record that a write left in force, if the log says.
func (e *evidence) record(w write) (last entry, id string) {
	if effects := e.effects[w.id]; len(effects) > 0 {
		last = effects[len(effects)-1]
	}
	if last.NewRecordID != "" {
		return last, last.NewRecordID
	}
	return last, last.PreviousRecordID
}

// checkWrites expects each acknowledged write in the log once, and no refused one.
func (r *run) checkWrites(e *evidence, found findings) {
	granted := map[string]bool{}
	for _, p := range e.entries {
		granted[p.NewRecordID] = p.Type == "RECORD_CREATED"
	}
	for _, w := range r.load.writes {
		effects := e.effects[w.id]
		_, id := e.record(w)
		switch {
		// An opt-in that finds one in force has no entry of its own.
		case w.acknowledged && len(effects) == 0 && (w.kind != optIn || !granted[w.recordID]):
			found.add(lostWrite, "%+v", w)
		case len(effects) == 0:
		case w.refused, w.recordID != "" && w.recordID != id,
			len(effects) > 2, len(effects) == 2 && (effects[0].Type != "STOP_MO_RECEIVED" || effects[1].Type != "RECORD_REVOKED"):
			found.add(wrongWrite, "%+v has %+v", w, effects)
		}
	}
}

// checkPermits expects a yes to reflect each write that its replica had
// acknowledged, and each that any had longer ago than veto.max_staleness.
func (r *run) checkPermits(e *evidence, found findings) {
	seqOf := map[string]uint64{}
	for _, p := range e.entries {
		if p.Type == "RECORD_CREATED" {
			seqOf[p.NewRecordID] = p.Seq
		}
	}
	writes := r.load.byNumber()
	for _, p := range r.load.permits {
		seq, known := seqOf[p.recordID]
		if !known && p.recordID != "" {
			found.add(stalePermit, "%+v names no opt-in", p)
		}
		for _, w := range writes[p.number] {
			due := e.returned(w)
			if w.replica != p.replica {
				due = due.Add(staleness)
			}
			if last, _ := e.record(w); w.acknowledged && last.Seq > seq && due.Before(p.asked) {
				found.add(stalePermit, "%+v came after %+v", p, w)
			}
		}
	}
}

// returned is a time by which a write had taken whatever effect it has.
func (e *evidence) returned(w write) time.Time {
	if at, ok := e.appliedBy[w.id]; ok {
		return at
	} else if w.kind != stop && (w.acknowledged || w.refused) {
		return w.returned
	}
	return time.Now()
}

func (l *load) byNumber() map[string][]write {
	writes := map[string][]write{}
	for _, w := range l.writes {
		writes[w.number] = append(writes[w.number], w)
	}
	return writes
}

// checkAlarms expects no call for an operator: no fault here damages the log.
func (r *run) checkAlarms(e *evidence, found findings) {
	for _, odd := range r.load.odd {
		found.add(falseAlarm, "%s", odd)
	}
	for _, p := range e.entries {
		if p.Type == "AUDIT_INTEGRITY_BROKEN" {
			found.add(falseAlarm, "%+v", p)
		}
	}
	for _, d := range r.Replicas {
		for line := range strings.Lines(d.Log()) {
			if strings.Contains(line, "the chain is broken") {
				found.add(falseAlarm, "%s", line)
			}
		}
		if mo := r.status(d).MO; mo.Dropped > 0 || mo.DeadLetters > 0 {
			found.add(falseAlarm, "%s has %+v", d.HTTP, mo)
		}
	}
}
