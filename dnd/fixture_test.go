package dnd

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/testbed"
	"github.com/ghasi/consentd/ledger"
)

const day = 24 * time.Hour

var (
	must  = dndtest.Must
	write = dndtest.Write
)

func afghanPlan(t testing.TB) *msisdn.Plan {
	t.Helper()
	plan, err := msisdn.NewPlan("AF")
	must(t, err)
	return plan
}

// fixture is a regulator that has published ten numbers as a local file.
type fixture struct {
	t    *testing.T
	dir  string
	path string // of the list
	list []byte
	key  *dndtest.Key
	cfg  config.DND
	now  time.Time

	request Request
	secrets *secrets.Keys
	first   *Syncer
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{t: t, dir: t.TempDir(), key: dndtest.NewKey(t), list: dndtest.List(0, 10), now: time.Now()}
	var err error
	f.secrets, err = secrets.Generate()
	must(t, err)
	f.path = filepath.Join(f.dir, "latest.csv")
	f.cfg = config.DND{
		URL: "file://" + f.path, Keyring: filepath.Join(f.dir, "atra.asc"), Fingerprints: []string{f.key.Fingerprint()},
		Schedule: "0 3 * * *", TimeZone: "Asia/Kabul", Timeout: time.Minute, StallTimeout: time.Minute, MaxMiB: 4,
	}
	f.keyring(f.key.Public())
	f.key.Publish(f.path, f.list, f.now.Add(-time.Hour))
	return f
}

func (f *fixture) keyring(blocks ...[]byte) {
	var file []byte
	for _, block := range blocks {
		file = append(file, block...)
	}
	write(f.t, f.cfg.Keyring, file)
}

// replica runs a ledger on a bus until the test ends, and returns its syncer.
func (f *fixture) replica(b *bus.Bus) *Syncer {
	l, err := ledger.Open(ledger.Options{
		Dir: f.t.TempDir(), Keys: f.secrets, Bus: b, MaxStaleness: time.Minute, NeedDND: true, Log: zerolog.Nop(),
	})
	must(f.t, err)
	f.t.Cleanup(func() {
		must(f.t, l.Close())
		b.Close()
	})
	f.background(l.Run)
	return New(Options{Config: f.cfg, Plan: afghanPlan(f.t), Ledger: l, Leases: bus.NewLeases(b, zerolog.Nop()), Log: zerolog.Nop()})
}

func (f *fixture) background(work func(context.Context) error) {
	ended := make(chan error)
	go func() { ended <- work(f.t.Context()) }()
	f.t.Cleanup(func() { must(f.t, <-ended) })
}

// syncer returns the fixture's replica, with the settings as they now stand.
func (f *fixture) syncer() *Syncer {
	if f.first == nil {
		b, err := bus.Embed(bus.Local{Dir: f.t.TempDir(), Listen: "127.0.0.1:0"}, zerolog.Nop())
		must(f.t, err)
		f.first = f.replica(b)
	}
	f.first.Reconfigure(f.cfg)
	return f.first
}

func (f *fixture) seq() uint64 {
	status, _ := f.syncer().ledger.Status()
	return status.Head.Seq
}

// listed asks the veto.
func (f *fixture) listed(s *Syncer, i int) bool {
	q, err := consent.ParseQuery(s.plan, []byte(testbed.Acme), []byte(dndtest.Number(i)), nil, nil)
	must(f.t, err)
	return s.ledger.Check(q, time.Now()).Reason == consent.BlockedNationalDND
}

// applies runs a sync that must leave total numbers in force.
func (f *fixture) applies(total int) Result {
	f.t.Helper()
	result, err := f.syncer().Sync(f.t.Context(), f.request)
	if status := f.first.Status(); err != nil || !result.Applied || status.RunID != result.RunID || status.Total != total {
		f.t.Fatalf("got %+v, %v, %+v; want %d numbers", result, err, status, total)
	}
	return result
}

// fails runs a sync that must fail with a cause, record it, and leave the old list
// in force. An empty code is an error that is not a refusal.
func (f *fixture) fails(code, cause string) {
	f.t.Helper()
	s := f.syncer()
	before, listed := s.ledger.DND(), f.listed(s, 0)
	result, err := s.Sync(f.t.Context(), f.request)
	refusal := &Refusal{}
	errors.As(err, &refusal)
	if err == nil || result.Applied || refusal.Code != code || !strings.Contains(err.Error(), cause) {
		f.t.Fatalf("got %q, %v; want %q, %q", refusal.Code, err, code, cause)
	}
	after := s.ledger.DND()
	if after.List != before.List || after.Run != before.Run || f.listed(s, 0) != listed {
		f.t.Errorf("the list went from %+v to %+v", before, after)
	}
	if after.RefusedAt <= before.RefusedAt || !strings.Contains(after.RefusedCause, cause) || strings.Contains(after.RefusedCause, "secret") {
		f.t.Errorf("the ledger has %q at %s", after.RefusedCause, after.RefusedAt)
	}
}
