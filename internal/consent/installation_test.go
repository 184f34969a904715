package consent

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"
)

func deviceNo(n int) Device { return Device{acme, InstallationID{6: 0x70, 8: 0x80, 15: byte(n)}} }

// prove has A confirm a double opt-in of a tenant, in a scope that the tests do not look at.
func (w *world) prove(tenant TenantID) OptInID {
	w.t.Helper()
	id := NewOptInID(w.now)
	_, err := w.do(func(tx *Tx) error {
		_, err := tx.Ask(Asking{Invite: Invite{OptInID: id}, Tenant: tenant, Number: numberA, Scope: Emergency, Lifetime: time.Hour})
		return errors.Join(err, tx.Confirm(id, nil))
	})
	w.must(err)
	return id
}

func (w *world) link(d Device, proof OptInID) error {
	_, err := w.do(func(tx *Tx) error { return tx.Link(Author{}, d, numberA, proof) })
	return err
}

func (w *world) prefer(d Device, state State, at Time) {
	w.t.Helper()
	_, err := w.do(func(tx *Tx) error {
		return tx.Choose(Author{}, d, Marketing, Preference{State: state, Source: Source{Type: "APP", CapturedAt: at}})
	})
	w.must(err)
}

func (w *world) expectState(want State) {
	w.t.Helper()
	if got, err := w.begin().Stance(w.subscriber(), Topic{acme, Marketing}); got.State != want || err != nil {
		w.t.Errorf("the number is %s (%v), want %s", got.State, err, want)
	}
}

func (w *world) expectDevice(d Device, want State, wantLinked bool) {
	w.t.Helper()
	got, linked, err := w.begin().InstallationStances(d)
	w.must(err)
	if state := got[Marketing-1].State; state != want || linked != wantLinked {
		w.t.Errorf("the installation is %s, linked %t; want %s, %t", state, linked, want, wantLinked)
	}
}

// Times are few, so that choices often tie with each other and with the STOP.
func TestAnyOrderOfChoicesAndLinksEndsTheSame(t *testing.T) {
	type choice struct {
		device int
		scope  Scope
		Preference
	}
	type ending struct {
		State      State
		ValidUntil Time
		Notice     *NoticeRef
		Source     Source
	}
	const linked, moments = 3, 6 // one more installation is never linked
	scopes, seen := []Scope{Marketing, Transactional}, map[State]int{}
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 10))
		base := newWorld(t)
		moment := func() Time { return base.now.Add(-time.Hour * time.Duration(1+random.IntN(moments))) }
		notices, proof := []*NoticeRef{nil, base.publish("1.0"), base.publish("1.1")}, base.prove(acme)
		var stoppedAt Time
		if action := []Action{"", Stop, StopAll}[random.IntN(3)]; action != "" {
			mo := base.mo(action)
			stoppedAt = moment()
			mo.ReceivedAt = stoppedAt
			_, err := base.do(func(tx *Tx) error { _, err := tx.Receive(mo); return err })
			base.must(err)
		}
		var choices []choice
		var steps []func(*Tx) error
		for range 1 + random.IntN(8) {
			c := choice{random.IntN(linked + 1), scopes[random.IntN(2)], Preference{Source: Source{Type: fmt.Sprint("APP", random.IntN(2)), CapturedAt: moment()}}}
			if c.State = []State{StateGranted, StateGranted, StateDeclined, StateRevoked}[random.IntN(4)]; c.State == StateGranted {
				c.ValidUntil = []Time{0, base.now.Add(Day), base.now.Add(-time.Minute)}[random.IntN(3)]
				if c.scope == Marketing {
					c.Notice = notices[random.IntN(3)]
				}
			}
			choices = append(choices, c)
			steps = append(steps, func(tx *Tx) error { return tx.Choose(Author{}, deviceNo(c.device), c.scope, c.Preference) })
		}
		for n := range linked {
			steps = append(steps, func(tx *Tx) error { return tx.Link(Author{}, deviceNo(n), numberA, proof) })
		}
		steps = append(steps, steps[0]) // a call may come twice

		var first []ending
		for range 6 {
			w := base.fork()
			random.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
			for _, step := range steps {
				_, err := w.do(step)
				w.must(err)
			}
			var got []ending
			for n := range linked + 1 {
				stances, _, err := w.begin().InstallationStances(deviceNo(n))
				w.must(err)
				for _, scope := range scopes {
					st := stances[scope-1]
					end := ending{State: st.State}
					if r := st.Record; r.Status == OptIn {
						end = ending{st.State, r.ValidUntil, r.Notice, Source{Type: r.SourceType, CapturedAt: r.CapturedAt}}
					}
					got = append(got, end)
				}
			}
			if first == nil {
				first = got
			} else if !reflect.DeepEqual(got, first) {
				t.Fatalf("seed %d: one order ends in\n%+v, and another in\n%+v", seed, first, got)
			}
		}

		// Agreeing is not enough: it must be on the latest word, and on a no where words tie.
		for i, scope := range scopes {
			lastYes, lastNo := Time(0), stoppedAt
			for _, c := range choices {
				switch {
				case c.scope != scope || c.device == linked:
				case c.State == StateGranted:
					lastYes = max(lastYes, c.Source.CapturedAt)
				default:
					lastNo = max(lastNo, c.Source.CapturedAt)
				}
			}
			want := []State{StateNeverAsked}
			if lastYes > lastNo {
				want = []State{StateGranted, StateExpired}
			} else if lastNo != 0 {
				want = []State{StateDeclined, StateRevoked}
			}
			if seen[first[i].State]++; !slices.Contains(want, first[i].State) || lastYes > lastNo && first[i].Source.CapturedAt != lastYes {
				t.Fatalf("seed %d, %s: %+v, want one of %v", seed, scope, first[i], want)
			}
		}
	}
	if len(seen) != 5 {
		t.Errorf("the cases end only in %v", seen)
	}
}

func TestLinkNeedsAFreshProofOfTheSameTenantAndNumber(t *testing.T) {
	w := newWorld(t)
	stale := w.prove(acme)
	w.now = w.now.Add(proofLifetime)
	proof := w.prove(acme)
	for name, bad := range map[string]OptInID{"unknown": NewOptInID(w.now), "stale": stale, "another tenant's": w.prove(bank)} {
		if err := w.link(deviceNo(0), bad); !errors.Is(err, ErrUnproven) {
			t.Errorf("%s: %v", name, err)
		}
	}
	other := func(tx *Tx) error { return tx.Link(Author{}, deviceNo(0), numberA+1, proof) }
	if _, err := w.do(other); !errors.Is(err, ErrUnproven) {
		t.Errorf("another number: %v", err)
	}
	for n := range maxLinks {
		w.must(w.link(deviceNo(n), proof))
	}
	if _, err := w.do(other); !errors.Is(err, ErrLinkedElsewhere) {
		t.Errorf("a second number: %v", err)
	}
	if err := w.link(deviceNo(maxLinks), proof); !errors.Is(err, ErrTooManyLinks) {
		t.Errorf("one too many: %v", err)
	}
}

func TestUnlinkingStopsTheSharing(t *testing.T) {
	w := newWorld(t)
	phone, tablet, proof := deviceNo(1), deviceNo(2), w.prove(acme)
	w.prefer(phone, StateGranted, w.now)
	w.must(errors.Join(w.link(phone, proof), w.link(tablet, proof)))
	w.expectDevice(tablet, StateGranted, true)
	for _, d := range []Device{phone, tablet} {
		_, err := w.do(func(tx *Tx) error { return tx.Unlink(Author{}, d) })
		w.must(err)
	}
	w.expectDevice(tablet, StateNeverAsked, false)
	w.prefer(tablet, StateDeclined, w.now)
	w.expectDevice(tablet, StateDeclined, false)
	w.expectState(StateGranted)

	// The phone's next holder has agreed to nothing.
	id := NewOptInID(w.now)
	_, err := w.do(func(tx *Tx) error {
		_, err := tx.Ask(Asking{Invite: Invite{OptInID: id}, Tenant: acme, Number: numberA + 1, Scope: OTP, Lifetime: time.Hour})
		return errors.Join(err, tx.Confirm(id, nil), tx.Link(Author{}, phone, numberA+1, id))
	})
	w.must(err)
	w.expectDevice(phone, StateNeverAsked, true)
}

func TestStartIsNoChoice(t *testing.T) {
	w := newWorld(t)
	proof, before := w.prove(acme), w.now
	w.grant(acme, Marketing)
	w.prefer(deviceNo(1), StateDeclined, before)
	w.prefer(deviceNo(2), StateDeclined, w.now)
	w.text(Stop)
	w.text(Start)
	w.must(w.link(deviceNo(1), proof))
	w.expectState(StateGranted)
	w.must(w.link(deviceNo(2), proof))
	w.expectState(StateDeclined)
}

func TestANoThatLosesStillBarsOlderEvidence(t *testing.T) {
	for _, order := range [][]int{{1, 2}, {2, 1}} {
		w := newWorld(t)
		proof, old := w.prove(acme), w.now.Add(-3*time.Hour)
		w.prefer(deviceNo(1), StateRevoked, old.Add(time.Hour))
		w.prefer(deviceNo(2), StateGranted, old.Add(2*time.Hour))
		for _, n := range order {
			w.must(w.link(deviceNo(n), proof))
		}
		if _, err := w.agree(Choice{Source: Source{CapturedAt: old}, ValidUntil: w.now.Add(Day)}); !errors.As(err, new(*StaleEvidenceError)) {
			t.Errorf("linked in the order %v: %v", order, err)
		}
		w.text(Stop)
		w.text(Start)
		w.expectState(StateGranted)
	}
}

func TestErasureForgetsInstallations(t *testing.T) {
	w := newWorld(t)
	d, proof := deviceNo(1), w.prove(acme)
	w.prefer(d, StateGranted, w.now)
	w.must(w.link(d, proof))
	_, err := w.do(func(tx *Tx) error {
		_, asked := tx.RequestErasure(Author{}, Person{Hash: tx.Hash(numberA)})
		_, err := tx.Erase(tx.Hash(numberA))
		return errors.Join(asked, err)
	})
	w.must(err)
	w.expectState(StateDeleted)
	w.expectDevice(d, StateNeverAsked, false)
	if err := w.link(d, proof); !errors.Is(err, ErrUnproven) {
		t.Errorf("a proof from before the erasure: %v", err)
	}
	hash := []byte(w.begin().hashDevice(d))
	for k, value := range w.store {
		if bytes.Contains(append([]byte(k), value...), hash) {
			t.Errorf("the key %q still names the installation", k)
		}
	}
}

func TestWhoIsAsked(t *testing.T) {
	w := newWorld(t)
	expect := func(state State, asked bool) {
		t.Helper()
		w.expectState(state)
		stances, err := w.begin().Stances(w.subscriber(), acme)
		w.must(err)
		if notices, err := w.begin().ToAsk(acme, stances); err != nil || (len(notices) == 1) != asked {
			t.Errorf("%s: to ask %v %v", state, notices, err)
		}
	}
	expect(StateNeverAsked, false)
	w.publish("1.0")
	expect(StateNeverAsked, true)
	_, err := w.choose((*Tx).Revoke, Choice{Tenant: acme, Scope: Marketing, Declined: true})
	w.must(err)
	w.publish("2.0")
	expect(StateDeclined, false)
	_, err = w.agree(Choice{ValidUntil: w.now.Add(Day)})
	w.must(err)
	expect(StateGranted, false)
	w.publish("3.0")
	expect(StateOutdated, true)
	w.now = w.now.Add(Day)
	expect(StateExpired, true)
	w.text(Stop)
	w.publish("4.0")
	expect(StateRevoked, false)
}

func FuzzParseInstallationAndVersion(f *testing.F) {
	f.Add("019813f2-7a3c-7b1e-8f4d-2c9a6e5b7d10")
	f.Add("12.3")
	f.Fuzz(func(t *testing.T, text string) {
		if id, err := ParseInstallation(text); err == nil && (len(text) != 36 || id[6]>>4 != 7) {
			t.Errorf("%q is taken as an installation", text)
		}
		if v, err := parseVersion(text); err == nil && (v.major() > MaxMajor || v.String() != text) {
			t.Errorf("%q is taken as %s", text, v)
		}
	})
}
