package console

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/ghasi/consentd/dnd"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/roster"
	"github.com/ghasi/consentd/smpp"
)

const (
	// Seconds between loads: while watching, and while a sync runs.
	reloadWatching, reloadSyncing = 15, 3
	// resyncPatience lets a list of the usual size be in force before the next page is drawn.
	resyncPatience = 3 * time.Second
)

type healthPage struct {
	Findings []finding
	Replicas []roster.Replica
	Ready    int
	// Own is this replica's status, for what is the same on all.
	Own      control.Status
	Links    []heldLink
	List     dnd.Status
	Resync   *resync
	Watching bool
	OptOuts  charts
}

// heldLink is an SMPP link as the replica that holds it sees it. Holder is empty if none does.
type heldLink struct {
	smpp.Status
	Holder string
}

func links(replicas []roster.Replica) (all []heldLink) {
	for _, r := range replicas {
		if r.Away() {
			continue
		}
		for _, status := range r.Status.Links {
			i := slices.IndexFunc(all, func(l heldLink) bool { return l.Name == status.Name })
			if i < 0 {
				i, all = len(all), append(all, heldLink{Status: status})
			}
			if status.State != "standby" && (all[i].Holder == "" || status.State == "bound") {
				all[i] = heldLink{status, r.Name}
			}
		}
	}
	return all
}

func (v *visit) health() error {
	replicas, unseen := v.Roster.List(v.ctx)
	p := healthPage{
		Replicas: replicas, Own: replicas[0].Status, Links: links(replicas), List: v.DND.Status(),
		Resync: v.lastResync.Load(), Watching: v.r.URL.Query().Has("watch"),
	}
	p.Findings = diagnose(replicas, unseen)
	for _, r := range replicas {
		if r.Status.Ready && !r.Away() {
			p.Ready++
		}
	}
	// A store that cannot be read is just when the rest of this page is needed.
	var err error
	if p.OptOuts, err = v.charts(chartQuery{Days: recentDays}); err != nil {
		p.Findings = append(p.Findings, finding{What: "Opt-outs cannot be counted: " + err.Error() + ".", Do: remedy(err.Error())})
	}
	if p.Resync.Running() {
		v.Reload = reloadSyncing
	} else if p.Watching {
		v.Reload = reloadWatching
	}
	title := "Health"
	if len(p.Findings) > 0 {
		title = fmt.Sprintf("(%d) Health", len(p.Findings))
	}
	return render(v, "health", title, p)
}

func (v *visit) forget() error {
	if err := v.Roster.Forget(v.ctx, v.r.PostFormValue("replica")); err != nil {
		return refusal{http.StatusServiceUnavailable, "The replica is still listed", sentence(err.Error())}
	}
	v.Log.Info().Str("actor", v.Actor).Msg("an operator has taken a replica off the list")
	return v.redirect(home)
}

// resync is a run of the do-not-disturb sync. It outlives the request, so that
// neither a closed tab nor a proxy's time limit cuts it short.
type resync struct {
	By string
	At time.Time
	// Result and Err are set before done is closed.
	Result dnd.Result
	Err    error
	done   chan struct{}
}

// Running reports whether there is a run that has not ended.
func (r *resync) Running() bool {
	if r == nil {
		return false
	}
	select {
	case <-r.done:
		return false
	default:
		return true
	}
}

func (v *visit) resync() error {
	// A second press joins the run that the first began.
	last, run := v.lastResync.Load(), &resync{By: v.Actor, At: time.Now(), done: make(chan struct{})}
	if !last.Running() && v.lastResync.CompareAndSwap(last, run) {
		v.resyncs <- run
	}
	select {
	case <-v.lastResync.Load().done:
	case <-time.After(resyncPatience):
	}
	return v.redirect(home)
}

// Run makes the syncs that operators ask for, until ctx ends.
func (c *Console) Run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case run := <-c.resyncs:
			run.Result, run.Err = c.DND.Sync(ctx, dnd.Request{By: run.By, Trigger: "console"})
			close(run.done)
		}
	}
}
