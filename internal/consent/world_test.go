package consent

import (
	"bytes"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/secrets"
)

const numberA msisdn.Number = 93701234567

var acme, bank = tenantNo(1), tenantNo(2)

func tenantNo(n int) TenantID {
	return TenantID{6: 0x40, 8: 0x80, 14: byte(n >> 8), 15: byte(n)}
}

type mapStore map[string][]byte

func (m mapStore) Get(key []byte) ([]byte, error) { return m[string(key)], nil }

func (m mapStore) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	for _, k := range slices.Sorted(maps.Keys(m)) {
		if strings.HasPrefix(k, string(prefix)) && k >= string(from) && !visit([]byte(k), m[k]) {
			break
		}
	}
	return nil
}

// world runs rules over a map. After each step it has a second replica apply
// the stored form of the entries, and checks that both write the same.
type world struct {
	t     testing.TB
	keys  *secrets.Keys
	store mapStore
	now   Time
	log   []*Entry
	ids   int
}

func newWorld(t testing.TB) *world {
	keys, err := secrets.Generate()
	if err != nil {
		t.Fatal(err)
	}
	return &world{t: t, keys: keys, store: mapStore{}, now: At(time.Date(2026, 4, 21, 10, 0, 0, 0, time.UTC))}
}

// fork returns a copy that goes its own way.
func (w *world) fork() *world {
	copied := *w
	copied.store, copied.log = maps.Clone(w.store), slices.Clone(w.log)
	return &copied
}

func (w *world) begin() *Tx {
	global, err := LoadGlobal(w.store)
	w.must(err)
	return Begin(w.store, w.keys, global, uint64(len(w.log)), w.now)
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// do commits one rule a second after the last, and returns its entries' types.
func (w *world) do(rule func(*Tx) error) (types []Type, err error) {
	w.t.Helper()
	w.now = w.now.Add(time.Second)
	tx, follower := w.begin(), w.begin()
	if err := rule(tx); err != nil {
		return nil, err
	}
	for _, e := range tx.Entries() {
		if bytes.Contains(e.Raw, []byte("701234567")) {
			w.t.Errorf("a payload holds the number: %s", e.Raw)
		}
		stored, err := Decode(e.Raw, e.Sealed, w.keys)
		w.must(err)
		w.must(follower.Apply(stored))
		w.log, types = append(w.log, stored), append(types, e.Type)
	}
	writes, err := tx.Writes()
	w.must(err)
	followed, err := follower.Writes()
	w.must(err)
	if !reflect.DeepEqual(writes, followed) {
		w.t.Fatalf("the replicas differ after %v", types)
	}
	for k, write := range writes {
		if w.store[k] = write.Value; write.Value == nil {
			delete(w.store, k)
		}
	}
	return types, nil
}

// mo returns a new message from A to Acme, received now.
func (w *world) mo(action Action) MO {
	w.ids++
	return MO{
		Number: numberA, Tenant: acme, ReplyBody: "done",
		Message: Message{MOID: fmt.Sprint("m", w.ids), Sender: "ACME", Action: action, Language: "fa"},
		Receipt: Receipt{ReceivedAt: w.now.Add(time.Second), Keyword: "لغو", Scopes: []Scope{Marketing, Transactional}},
	}
}

func (w *world) receive(mo MO, want Outcome, entries ...Type) {
	w.t.Helper()
	var got Outcome
	types, err := w.do(func(tx *Tx) (err error) { got, err = tx.Receive(mo); return err })
	w.must(err)
	if got != want || !slices.Equal(types, entries) {
		w.t.Fatalf("%s: %s %v, want %s %v", mo.Action, got, types, want, entries)
	}
}

func (w *world) choose(rule func(*Tx, Choice) (Record, error), c Choice) (r Record, err error) {
	w.t.Helper()
	c.Number, c.Method, c.Source.Type, c.Source.Ref = numberA, TenantAPI, "WEB_FORM", "form of 0701234567"
	_, err = w.do(func(tx *Tx) (err error) { r, err = rule(tx, c); return err })
	return r, err
}

func (w *world) grant(tenant TenantID, scope Scope) Record {
	w.t.Helper()
	r, err := w.choose((*Tx).Grant, Choice{Tenant: tenant, Scope: scope})
	w.must(err)
	return r
}

func (w *world) revoke(tenant TenantID, scope Scope) {
	w.t.Helper()
	_, err := w.choose((*Tx).Revoke, Choice{Tenant: tenant, Scope: scope})
	w.must(err)
}

func (w *world) subscriber() *Subscriber {
	s, err := w.begin().Subscriber(w.keys.Hash(numberA))
	w.must(err)
	return s
}

func (w *world) expect(tenant TenantID, scope Scope, want Reason) {
	w.t.Helper()
	s := w.subscriber()
	major, err := w.begin().MajorInForce(tenant, scope)
	w.must(err)
	facts := Facts{Major: major, Record: s.Slot(tenant, scope).Record.Standing, GlobalStop: s.GlobalStopAt != 0}
	if got := Judge(Query{Scope: scope}, facts, w.now).Reason; got != want {
		w.t.Errorf("%s %s: %s, want %s", tenant, scope, got, want)
	}
}
