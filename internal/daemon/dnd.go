package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ghasi/consentd/dnd"
	"github.com/ghasi/consentd/internal/control"
)

func (d *daemon) wireDND() error {
	d.list = dnd.New(dnd.Options{Config: d.Config.DND, Plan: d.plan, Ledger: d.ledger, Leases: d.leases, Cores: d.cores, Log: d.Log})
	d.list.Register(d.metrics)
	d.start(edges, d.list.Run, func(ctx context.Context) error {
		for {
			select {
			case <-d.Resync:
				d.list.Trigger()
			case <-ctx.Done():
				return nil
			}
		}
	})
	d.reporters = append(d.reporters, func(s *control.Status) {
		list := d.list.Status()
		if list.Stale {
			s.Warnings = append(s.Warnings, "ConsentDndStale: no sync of the do-not-disturb list has succeeded for 24 hours")
		}
		if list.RejectedCause != "" {
			s.Warnings = append(s.Warnings, "the last do-not-disturb sync failed: "+list.RejectedCause)
		}
		s.Warnings = append(s.Warnings, list.Warnings...)
	})
	control.GetDND.Handle(d.control, func(context.Context, control.None) (dnd.Status, error) { return d.list.Status(), nil })
	control.ResyncDND.Handle(d.control, d.resyncDND)
	return nil
}

// resyncDND sends progress from a goroutine of its own, so that a command that is
// paused, and has stopped reading, does not hold up the run and its lease.
func (d *daemon) resyncDND(ctx context.Context, req dnd.Request, w io.Writer) error {
	const interval = 100 * time.Millisecond
	var (
		latest  atomic.Pointer[dnd.Progress]
		sending sync.WaitGroup
	)
	out, ended := json.NewEncoder(w), make(chan struct{})
	sending.Go(func() {
		for {
			select {
			case <-ended:
				return
			case <-time.After(interval):
			}
			if p := latest.Load(); p != nil && out.Encode(control.DNDEvent{Progress: p}) != nil {
				return
			}
		}
	})
	req.Trigger, req.Progress = "command", func(p dnd.Progress) { latest.Store(&p) }
	result, err := d.list.Sync(ctx, req)
	close(ended)
	sending.Wait()
	outcome := control.DNDOutcome{Result: result}
	if err != nil && !errors.As(err, &outcome.Refusal) {
		return err
	}
	return out.Encode(control.DNDEvent{Outcome: &outcome})
}
