package ledger

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/secrets"
)

const numberA msisdn.Number = 93701234567

var acme = consent.TenantID{6: 0x40, 8: 0x80, 15: 1}

// rig is a real NATS server, and the secrets of the replicas on it.
type rig struct {
	t    *testing.T
	nats *natstest.Server
	keys *secrets.Keys
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	keys, err := secrets.Generate()
	must(t, err)
	return &rig{t, natstest.Start(t), keys}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type replica struct {
	*Ledger
	t *testing.T
	// stop returns what Run did.
	stop func() error
}

// launch runs a replica on a directory, with its own connection.
func (r *rig) launch(dir string, change ...func(*Options)) *replica {
	b, err := bus.Connect(bus.Remote{URL: r.nats.URL, Replicas: 1}, zerolog.Nop())
	must(r.t, err)
	opts := Options{Dir: dir, Keys: r.keys, Bus: b, MaxStaleness: time.Minute, Log: zerolog.Nop()}
	for _, c := range change {
		c(&opts)
	}
	l, err := Open(opts)
	must(r.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- l.Run(ctx) }()
	stop := sync.OnceValue(func() error {
		cancel()
		defer b.Close()
		defer l.Close()
		return <-ended
	})
	r.t.Cleanup(func() { _ = stop() })
	return &replica{l, r.t, stop}
}

func (r *rig) start(change ...func(*Options)) *replica {
	l := r.launch(r.t.TempDir(), change...)
	l.awaitReady()
	return l
}

func (l *replica) awaitReady() {
	l.t.Helper()
	natstest.Eventually(l.t, "the replica is ready", func() bool {
		s, _ := l.Status()
		return !s.Loading && s.Broken == nil && s.Outage == nil && time.Since(s.ConfirmedAt) < l.opts.MaxStaleness
	})
}

func (l *replica) awaitBroken() error {
	l.t.Helper()
	var s Status
	natstest.Eventually(l.t, "the replica finds the chain broken", func() bool { s, _ = l.Status(); return s.Broken != nil })
	return s.Broken
}

func (l *replica) catchUp() Status {
	l.t.Helper()
	must(l.t, l.Do(l.t.Context(), func(*consent.Tx) error { return nil }))
	s, _ := l.Status()
	return s
}

func (l *replica) reason(n msisdn.Number) consent.Reason {
	return l.Check(consent.Query{Tenant: acme, Number: n, Scope: consent.Transactional}, time.Now()).Reason
}

func (l *replica) expect(n msisdn.Number, want consent.Reason) {
	l.t.Helper()
	if got := l.reason(n); got != want {
		l.t.Errorf("%s is %s, want %s", n.E164(), got, want)
	}
}

func revoke(n msisdn.Number) Rule {
	return func(tx *consent.Tx) error {
		_, err := tx.Revoke(consent.Choice{Tenant: acme, Number: n, Scope: consent.Transactional})
		return err
	}
}

func (l *replica) revoke(n msisdn.Number) {
	l.t.Helper()
	must(l.t, l.Do(l.t.Context(), revoke(n)))
}
