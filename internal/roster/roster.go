// Package roster lets each replica see the others. Every replica keeps its status
// in a bucket, so one that has died is still there, and is known by its silence.
package roster

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/wait"
)

const (
	bucket      = "CONSENT_REPLICAS"
	reportEvery = 3 * time.Second
	// silentAfter allows for two lost reports.
	silentAfter = 10 * time.Second
	// A replica that fell silent is listed for keepSilent, and one that said that
	// it was stopping, as each does in a rolling upgrade, for keepStopped.
	keepSilent  = 24 * time.Hour
	keepStopped = time.Hour
	// patience keeps an outage of NATS from holding up a page, or the daemon's exit.
	patience = 2 * time.Second
)

// Replica is a replica's last report.
type Replica struct {
	Name    string         `json:"name"`
	Stopped bool           `json:"stopped,omitempty"`
	Status  control.Status `json:"status"`

	ID   string `json:"-"`
	Self bool   `json:"-"`
	// Age is the time since the report. The server's clock alone measures it.
	Age time.Duration `json:"-"`
}

// Away reports whether the replica has stopped or fallen silent, so that its Status is history.
func (r Replica) Away() bool { return r.Stopped || r.Age > silentAfter }

// Roster is safe for concurrent use.
type Roster struct {
	bus      *bus.Bus
	id, name string
	status   func() control.Status
}

// New returns the roster of a replica, which is known across restarts by its host and data directory.
func New(b *bus.Bus, host, dataDir, name string, status func() control.Status) *Roster {
	id := sha256.Sum256([]byte(host + "\x00" + dataDir))
	return &Roster{bus: b, id: hex.EncodeToString(id[:8]), name: name, status: status}
}

// alone reports whether NATS is embedded, where there can be no other replica.
func (r *Roster) alone() bool { return r.bus.Address() != "" }

func (r *Roster) self() Replica {
	return Replica{ID: r.id, Name: r.name, Self: true, Status: r.status()}
}

// Run reports until ctx ends, and then says that the replica has stopped.
func (r *Roster) Run(ctx context.Context) error {
	for stopped := r.alone(); !stopped; {
		self := r.self()
		stopped = ctx.Err() != nil
		self.Stopped = stopped
		soon, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
		_, _ = r.report(soon, self) // the others see a failure as silence, which is true
		cancel()
		wait.For(ctx, reportEvery)
	}
	return nil
}

func (r *Roster) report(ctx context.Context, self Replica) (jetstream.KeyValue, error) {
	self.Status.HeldSenders = nil // there may be any number, and each replica has the same
	value, err := json.Marshal(self)
	if err != nil {
		return nil, err
	}
	kv, err := r.bus.Bucket(ctx, bucket, keepSilent)
	if err == nil {
		_, err = kv.Put(ctx, r.id, value)
	}
	return kv, err
}

// List returns this replica, even with an error, and then the others by name.
func (r *Roster) List(ctx context.Context) ([]Replica, error) {
	all := []Replica{r.self()}
	if r.alone() {
		return all, nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// A report of our own is the way to read the server's clock.
	kv, err := r.report(ctx, all[0])
	if err != nil {
		return all, bus.Explain(err)
	}
	entries, now, err := latest(ctx, kv)
	for _, entry := range entries {
		other := Replica{ID: entry.Key(), Age: now.Sub(entry.Created())}
		if other.ID != r.id && json.Unmarshal(entry.Value(), &other) == nil && (!other.Stopped || other.Age < keepStopped) {
			all = append(all, other)
		}
	}
	slices.SortFunc(all[1:], func(a, b Replica) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return all, bus.Explain(err)
}

// latest returns every report, and the time of the newest.
func latest(ctx context.Context, kv jetstream.KeyValue) (entries map[string]jetstream.KeyValueEntry, newest time.Time, err error) {
	watcher, err := kv.WatchAll(ctx, jetstream.IgnoreDeletes())
	if err != nil {
		return nil, newest, err
	}
	defer func() { _ = watcher.Stop() }() // the server drops it by itself otherwise
	entries = map[string]jetstream.KeyValueEntry{}
	for {
		select {
		case <-ctx.Done():
			return nil, newest, ctx.Err()
		case entry, open := <-watcher.Updates():
			if !open {
				return nil, newest, errors.New("the connection was lost")
			} else if entry == nil {
				return entries, newest, nil
			}
			entries[entry.Key()], newest = entry, entry.Created()
		}
	}
}

// Forget takes a replica off the list. One that is alive comes back with its next report.
func (r *Roster) Forget(ctx context.Context, id string) error {
	if r.alone() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	kv, err := r.bus.Bucket(ctx, bucket, keepSilent)
	if err != nil {
		return err
	}
	return bus.Explain(kv.Delete(ctx, id))
}
