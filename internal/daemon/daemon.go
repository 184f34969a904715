// Package daemon wires the parts of consentd together, starts them in order and
// stops them in reverse. It has no rules of its own.
package daemon

import (
	"context"
	"errors"
	"net/http"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/acks"
	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/dnd"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/cores"
	"github.com/ghasi/consentd/internal/events"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/relay"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/webhook"
	"github.com/ghasi/consentd/ledger"
	"github.com/ghasi/consentd/pipeline"
)

// Options are what a daemon is run with.
type Options struct {
	// ConfigPath is the file that Config was loaded from, if any.
	ConfigPath string
	Config     *config.Config
	Version    string
	Log        zerolog.Logger
	// Reload and Resync deliver SIGHUP and SIGUSR1.
	Reload, Resync <-chan os.Signal
}

// A stage is a set of workers that stop together. Each stage stops before the
// one that it depends on, so whatever has been taken in is committed and relayed.
type stage int

const (
	edges stage = iota // take requests and messages in
	relaying
	committing
	stages
)

type worker func(context.Context) error

// daemon is put together by one goroutine, and not changed once it runs.
type daemon struct {
	Options
	started time.Time
	metrics *prometheus.Registry

	keys     *secrets.Keys
	plan     *msisdn.Plan
	bus      *bus.Bus
	leases   *bus.Leases
	cores    *cores.Reserve
	ledger   *ledger.Ledger
	policy   *policy.Live
	pipeline *pipeline.Pipeline
	relay    *relay.Relay
	list     *dnd.Syncer
	webhooks *webhook.Sender

	// web serves http.listen, and control the control socket.
	web, control *http.ServeMux
	listening    map[string]string
	// reporters add to the status.
	reporters []func(*control.Status)
	workers   [stages][]worker
	closers   []func()

	// announced is set once the service manager has been told of the start.
	announced, stopping atomic.Bool
	// badConfig is why the last reload was refused, or nil.
	badConfig atomic.Pointer[string]
}

// Run runs a daemon until ctx ends or one of its parts fails.
func Run(ctx context.Context, opts Options) error {
	addSpareThreads()
	d := &daemon{
		Options: opts, started: time.Now(), metrics: prometheus.NewRegistry(), cores: cores.New(),
		web: http.NewServeMux(), control: http.NewServeMux(), listening: map[string]string{},
	}
	d.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	defer func() {
		for _, closer := range slices.Backward(d.closers) {
			closer()
		}
	}()
	d.notify("STATUS=opening the store")
	if err := d.wireLedger(ctx); err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	for _, wire := range []func() error{d.wireMessages, d.wireVeto, d.wireDND, d.wireSMPP, d.wireWebhooks, d.wireAPI, d.wireAudit, d.wireHTTP, d.wireControl} {
		if err := wire(); err != nil {
			return err
		}
	}
	d.start(edges, d.watchConfig, d.announce, d.notifyHealth, paceCollector)
	return d.run(ctx)
}

// start adds workers to a stage. A worker returns when its context ends; if it
// returns an error before then, the daemon stops.
func (d *daemon) start(s stage, workers ...worker) { d.workers[s] = append(d.workers[s], workers...) }

// onClose adds a clean-up, for after the workers have stopped or wiring has failed.
func (d *daemon) onClose(closer func()) { d.closers = append(d.closers, closer) }

func (d *daemon) run(ctx context.Context) error {
	failed, fail := context.WithCancelCause(context.Background())
	defer fail(nil)
	var running [stages]sync.WaitGroup
	var stop [stages]context.CancelFunc
	for s, workers := range d.workers {
		var working context.Context
		working, stop[s] = context.WithCancel(context.Background())
		for _, work := range workers {
			running[s].Go(func() {
				if err := work(working); err != nil && !errors.Is(err, working.Err()) {
					fail(err)
				}
			})
		}
	}
	select {
	case <-ctx.Done():
		d.Log.Info().Msg("stopping")
	case <-failed.Done():
	}
	d.stopping.Store(true)
	d.notify("STOPPING=1", "STATUS=stopping")
	for s := range stages {
		stop[s]()
		running[s].Wait()
	}
	return context.Cause(failed)
}

// wireMessages connects MOs to the ledger, and the ledger to replies and events.
func (d *daemon) wireMessages() error {
	d.pipeline = pipeline.New(pipeline.Options{
		Bus: d.bus, Ledger: d.ledger, Policy: d.policy, Plan: d.plan, Log: d.Log, Metrics: d.metrics,
	})
	d.relay = relay.New(relay.Options{
		Ledger: d.ledger, Bus: d.bus, Leases: d.leases, Routes: append(acks.Routes(d.keys.Reply), events.Routes()...),
		Key: d.keys.Derive("relay"), Metrics: d.metrics,
	})
	d.start(edges, d.pipeline.Run)
	d.start(relaying, d.relay.Run)
	return nil
}
