package ledger

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line can choose another
	_ = flag.Set("rapid.nofailfile", "true")
	goleak.VerifyTestMain(m)
}

// step is one command for one subscriber. Times are small numbers, so that ties
// and late arrivals are common.
type step struct {
	Kind   string
	Tenant int
	Scope  consent.Scope
	At     int
	ID     int
	Lapsed bool
}

// model is the rules for one tenant and scope, told as a story: it keeps every
// step that it has accepted, and reads them again for each question.
type model struct {
	tenant int
	scope  consent.Scope
	steps  []step
}

func (m *model) concerns(s step) bool {
	byMO := s.Kind == "stop" || s.Kind == "start"
	return s.Kind == "stop_all" || s.Tenant == m.tenant && (!byMO && s.Scope == m.scope || byMO && m.scope != consent.OTP)
}

func latest(steps []step, kinds ...string) (at int) {
	for _, s := range steps {
		if slices.Contains(kinds, s.Kind) {
			at = max(at, s.At)
		}
	}
	return at
}

// tell returns the current record ("" for none), and the time that an opt-in's
// evidence must be newer than.
func (m *model) tell() (record string, barrier int) {
	var undo *string
	var evidence, undoEvidence, revoked int
	bar := func(past []step) int {
		at := max(revoked, undoEvidence)
		if stopped := latest(past, "stop", "stop_all"); stopped >= latest(past, "start") || record == "out" {
			at = max(at, stopped)
		}
		return at
	}
	for i, s := range m.steps {
		past := m.steps[:i]
		switch s.Kind {
		case "grant":
			record, undo, evidence, undoEvidence = fmt.Sprint("in, lapsed ", s.Lapsed), nil, s.At, 0
		case "revoke":
			revoked = max(bar(past), s.At, evidence)
			if record != "out" {
				evidence = s.At
			}
			record, undo, undoEvidence = "out", nil, 0
		case "stop", "stop_all":
			switch started := latest(past, "start"); {
			case started > s.At:
				if record == "" && s.Kind == "stop_all" && started > latest(past, "stop", "stop_all") {
					record, evidence = "cleared", s.At
				}
			case record != "out" && (record != "" || s.Kind == "stop"):
				undo, undoEvidence, record, evidence = new(record), evidence, "out", s.At
			}
		case "start":
			if s.At <= latest(past, "stop", "stop_all") {
				continue
			}
			if record == "" && latest(past, "stop_all") > 0 || undo != nil && *undo == "" {
				undo = new("cleared")
			}
			if undo != nil {
				record, undo, evidence, undoEvidence = *undo, nil, s.At, 0
			}
		}
	}
	return record, bar(m.steps)
}

// accept reports whether the rules should take a step.
func (m *model) accept(s step) bool {
	if record, barrier := m.tell(); s.Kind == "grant" && record == fmt.Sprint("in, lapsed ", s.Lapsed) {
		return true
	} else if s.Kind == "grant" && s.At <= barrier {
		return false
	}
	m.steps = append(m.steps, s)
	return true
}

func (m *model) reason() consent.Reason {
	switch record, _ := m.tell(); {
	case record == "out", record == "" && latest(m.steps, "stop_all") > 0:
		return consent.BlockedOptOut
	case record == "in, lapsed true":
		return consent.BlockedExpired
	case record == "in, lapsed false":
		return consent.AllowedTenantRecord
	case m.scope == consent.Transactional:
		return consent.AllowedDefaultTransactional
	}
	return consent.BlockedNoRecord
}

func tenantNo(n int) consent.TenantID { return consent.TenantID{6: 0x40, 8: 0x80, 15: byte(n)} }

func (s step) rule(n msisdn.Number) Rule {
	at := consent.At(time.Date(2026, 1, s.At, 0, 0, 0, 0, time.UTC))
	choice := consent.Choice{Tenant: tenantNo(s.Tenant), Number: n, Scope: s.Scope, Source: consent.Source{CapturedAt: at}}
	if s.Lapsed {
		choice.ValidUntil = 1
	}
	return func(tx *consent.Tx) (err error) {
		switch s.Kind {
		case "grant":
			_, err = tx.Grant(choice)
		case "revoke":
			_, err = tx.Revoke(choice)
		default:
			_, err = tx.Receive(consent.MO{
				Number: n, Tenant: choice.Tenant, ReplyBody: "ok",
				Message: consent.Message{MOID: fmt.Sprint(s.ID), Sender: "S", Action: consent.Action(s.Kind)},
				Receipt: consent.Receipt{ReceivedAt: at, Scopes: consent.DefaultScopes()},
			})
		}
		return err
	}
}

func TestAgreesWithAModel(t *testing.T) {
	r := newRig(t)
	replicas := []*replica{r.start(), r.start()}
	scopes := []consent.Scope{consent.Transactional, consent.Marketing, consent.OTP}
	steps := rapid.Custom(func(t *rapid.T) step {
		return step{
			Kind:   rapid.SampledFrom([]string{"grant", "stop", "start", "revoke", "stop_all"}).Draw(t, "kind"),
			Tenant: rapid.IntRange(1, 2).Draw(t, "tenant"), Scope: rapid.SampledFrom(scopes).Draw(t, "scope"),
			At: rapid.IntRange(1, 12).Draw(t, "at"), ID: rapid.IntRange(1, 60).Draw(t, "id"), Lapsed: rapid.Bool().Draw(t, "lapsed"),
		}
	})
	number, final := numberA, map[consent.Query]consent.Verdict{}
	rapid.Check(t, func(rt *rapid.T) {
		number++
		var models []*model
		for _, scope := range scopes {
			models = append(models, &model{tenant: 1, scope: scope}, &model{tenant: 2, scope: scope})
		}
		seen := map[int]bool{}
		for _, batch := range rapid.SliceOfN(rapid.SliceOfN(steps, 1, 4), 4, 8).Draw(rt, "batches") {
			l, rules := replicas[batch[0].ID%2], []Rule{}
			for _, s := range batch {
				rules = append(rules, s.rule(number))
			}
			for i, err := range l.DoAll(t.Context(), rules) {
				s, accepted := batch[i], true
				byMO := s.Kind != "grant" && s.Kind != "revoke"
				for _, m := range models {
					if m.concerns(s) && (!byMO || !seen[s.ID]) {
						accepted = m.accept(s)
					}
				}
				seen[s.ID] = seen[s.ID] || byMO
				if stale := errors.As(err, new(*consent.StaleEvidenceError)); stale == accepted || err != nil && !stale {
					rt.Fatalf("%+v: %v, but the model says accepted: %v", s, err, accepted)
				}
			}
			for _, m := range models {
				q := consent.Query{Tenant: tenantNo(m.tenant), Number: number, Scope: m.scope}
				if final[q] = l.Check(q, time.Now()); final[q].Reason != m.reason() {
					rt.Fatalf("tenant %d, %s: %s, but the model says %s", m.tenant, m.scope, final[q].Reason, m.reason())
				}
			}
		}
	})

	// A replica that restarts and one that starts from nothing give the same.
	must(t, replicas[1].stop())
	head := replicas[0].catchUp().Head
	for _, l := range []*replica{r.launch(replicas[1].opts.Dir), r.start()} {
		l.awaitReady()
		if verified, err := l.Verify(t.Context(), true); err != nil || verified != head {
			t.Errorf("verified %+v, want %+v: %v", verified, head, err)
		}
		for q, want := range final {
			if got := l.Check(q, time.Now()); got != want {
				t.Fatalf("%+v: %+v, want %+v", q, got, want)
			}
		}
	}
}
