package dnd

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/msisdn"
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
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{t: t, dir: t.TempDir(), key: dndtest.NewKey(t), list: dndtest.List(0, 10), now: time.Now()}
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

func (f *fixture) sync() (int, error) {
	keys, err := loadKeyring(f.cfg.Keyring, f.cfg.Fingerprints, time.Now())
	if err != nil {
		return 0, err
	}
	list, _, err := fetchVerified(f.t.Context(), f.cfg, keys, func(Progress) {})
	if err != nil {
		return 0, err
	}
	defer list.file.Close()
	hashes, tally, err := list.hashes(f.t.Context(), afghanPlan(f.t), func(n msisdn.Number) msisdn.Hash { return n.Hash("") }, func(Progress) {})
	return len(hashes), errors.Join(err, tally.Check(), checkOrder(f.now, f.now), checkRemovals(0, 0))
}

// applies runs a sync that must leave total numbers in force.
func (f *fixture) applies(total int) {
	f.t.Helper()
	if got, err := f.sync(); err != nil || got != total {
		f.t.Fatalf("got %d numbers, %v; want %d", got, err, total)
	}
}

// fails runs a sync that must fail with a cause. An empty code is an error that is
// not a refusal.
func (f *fixture) fails(code, cause string) {
	f.t.Helper()
	_, err := f.sync()
	refusal := &Refusal{}
	errors.As(err, &refusal)
	if err == nil || refusal.Code != code || !strings.Contains(err.Error(), cause) {
		f.t.Fatalf("got %q, %v; want %q, %q", refusal.Code, err, code, cause)
	}
}
