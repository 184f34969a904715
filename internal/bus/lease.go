package bus

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/wait"
)

const (
	// leaseTTL is how long a dead holder keeps a lease. The server's clock alone
	// measures it.
	leaseTTL = 6 * time.Second
	// A holder renews this often, and gives up if that takes as long again, so it
	// stops well before another can start.
	leaseRenewal = leaseTTL / 3
	leaseRetry   = 500 * time.Millisecond
)

// ErrHeld means that the lease is taken, by this replica or another.
var ErrHeld = errors.New("another run holds the lease")

// Leases let one replica at a time do a job. A holder that is paused may wake up
// believing that it still holds one, so a job must be safe even then: a lease
// saves work, and the ledger keeps it correct.
type Leases struct {
	bus *Bus
	log zerolog.Logger
	// local has the names that this process holds. With the embedded server there
	// is no other process, so a lease needs nothing more, and none outlives a crash.
	local sync.Map
	// bucket is kept while it works, for each standby asks for each lease twice a second.
	bucket atomic.Pointer[jetstream.KeyValue]
}

// NewLeases returns the leases on a bus.
func NewLeases(b *Bus, log zerolog.Logger) *Leases { return &Leases{bus: b, log: log} }

// Try runs job under the lease, or returns ErrHeld. The job's context ends if
// the lease is lost. A name is letters, digits, dots, dashes and underscores.
func (l *Leases) Try(ctx context.Context, name string, job func(context.Context) error) error {
	if _, held := l.local.LoadOrStore(name, true); held {
		return ErrHeld
	}
	defer l.local.Delete(name)
	if l.bus.embedded != nil {
		return job(ctx)
	}
	lease, err := l.take(ctx, name)
	if err != nil {
		return err
	}
	// The lease is kept until the job has returned, however long it takes to stop.
	held, release := context.WithCancel(context.WithoutCancel(ctx))
	ctx, lose := context.WithCancelCause(ctx)
	var renewer sync.WaitGroup
	defer renewer.Wait()
	defer release()
	renewer.Go(func() { lose(lease.keep(held)) })
	return job(ctx)
}

// Await is like Try, but waits while the lease is held.
func (l *Leases) Await(ctx context.Context, name string, job func(context.Context) error) error {
	for {
		if err := l.Try(ctx, name, job); !errors.Is(err, ErrHeld) {
			return err
		}
		if !wait.For(ctx, leaseRetry) {
			return ctx.Err()
		}
	}
}

// Hold runs job whenever this replica can get the lease, until ctx ends. A job
// that returns is started again, here or elsewhere.
func (l *Leases) Hold(ctx context.Context, name string, job func(context.Context) error) {
	var last string
	for {
		err := l.Try(ctx, name, job)
		if err != nil && !errors.Is(err, ErrHeld) && ctx.Err() == nil && err.Error() != last {
			last = err.Error()
			l.log.Warn().Err(err).Str("job", name).Msg("a job has stopped, and will be tried again")
		}
		if !wait.For(ctx, leaseRetry) {
			return
		}
	}
}

type lease struct {
	kv       jetstream.KeyValue
	name     string
	holder   []byte
	revision uint64
}

func (l *Leases) take(ctx context.Context, name string) (*lease, error) {
	ctx, cancel := context.WithTimeout(ctx, leaseRenewal)
	defer cancel()
	kept := l.bucket.Load()
	if kept == nil {
		opened, err := l.bus.Bucket(ctx, "CONSENT_LEASES", leaseTTL)
		if err != nil {
			return nil, err
		}
		kept = &opened
		l.bucket.Store(kept)
	}
	kv := *kept
	host, _ := os.Hostname() // only for whoever looks in the bucket
	holder := fmt.Appendf(nil, "%s:%d", host, os.Getpid())
	revision, err := kv.Create(ctx, name, holder)
	if errors.Is(err, jetstream.ErrKeyExists) || WrongSequence(err) {
		return nil, ErrHeld
	} else if err != nil {
		l.bucket.Store(nil)
		return nil, fmt.Errorf("take the lease %s: %w", name, Explain(err))
	}
	return &lease{kv, name, holder, revision}, nil
}

// keep renews the lease until ctx ends, and then gives it back.
func (l *lease) keep(ctx context.Context) error {
	for {
		var err error
		select {
		case <-time.After(leaseRenewal):
		case <-ctx.Done():
		}
		request, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaseRenewal)
		if ctx.Err() != nil {
			defer cancel()
			return l.kv.Delete(request, l.name, jetstream.LastRevision(l.revision))
		}
		l.revision, err = l.kv.Update(request, l.name, l.holder, l.revision)
		cancel()
		if err != nil {
			return fmt.Errorf("lost the lease %s: %w", l.name, Explain(err))
		}
	}
}
