package daemon

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/wait"
)

// problems returns why the replica is not ready.
func (d *daemon) problems() []string {
	if d.stopping.Load() {
		return []string{"the daemon is stopping"}
	}
	problems := []string{}
	if err := d.ledger.Ready(); err != nil {
		problems = append(problems, strings.ReplaceAll(err.Error(), "\n", ": "))
	}
	if problem := d.pipeline.Status().Problem; problem != "" {
		problems = append(problems, problem)
	}
	return problems
}

func (d *daemon) status(context.Context, control.None) (control.Status, error) {
	l, _ := d.ledger.Status()
	s := control.Status{
		Version: d.Version, StartedAt: d.started, Problems: d.problems(), Warnings: []string{},
		Ledger: control.LedgerStatus{
			Seq: l.Head.Seq, Block: l.Head.Block, Hash: l.Head.Hash, BehindBlocks: l.Behind,
			ConfirmedAt: l.ConfirmedAt, Records: d.ledger.Records(), Broken: l.Broken != nil,
		},
		MO: d.pipeline.Status(), HeldStops: l.Global.HeldStops,
		Listening: d.listening, ReplyKey: d.keys.Reply.Public().(ed25519.PublicKey),
	}
	s.Ready = len(s.Problems) == 0
	if list := l.Global.DND; list.Present {
		s.DND = &control.ListStatus{Present: true, Total: list.Total, SyncedAt: list.SyncedAt, AgeSeconds: time.Since(list.SyncedAt.Std()).Seconds()}
	} else if d.Config.DND.URL != "" {
		s.DND = &control.ListStatus{}
	}
	if cause := d.badConfig.Load(); cause != nil {
		s.Warnings = append(s.Warnings, "the configuration was not reloaded: "+*cause)
	}
	if s.MO.Dropped > 0 {
		s.Warnings = append(s.Warnings, fmt.Sprintf("the MO stream has dropped %d messages unread", s.MO.Dropped))
	}
	for _, report := range d.reporters {
		report(&s)
	}
	if s.HeldStops == 0 {
		return s, nil
	}
	err := d.ledger.View(func(tx *consent.Tx) (err error) { s.HeldSenders, err = tx.HeldSenders(); return err })
	return s, err
}

// announce logs where the daemon listens, and when it is first ready.
func (d *daemon) announce(ctx context.Context) error {
	event := d.Log.Info().Str("version", d.Version).Str("dataDir", d.Config.DataDir)
	for _, section := range slices.Sorted(maps.Keys(d.listening)) {
		event.Str(section, d.listening[section])
	}
	event.Msg("listening")
	if err := await(ctx, func() (bool, error) { return len(d.problems()) == 0, nil }); err != nil {
		return err
	}
	l, _ := d.ledger.Status()
	d.Log.Info().Uint64("seq", l.Head.Seq).Int("records", d.ledger.Records()).Msg("ready")
	return nil
}

// await polls until done says so, or fails, or ctx ends.
func await(ctx context.Context, done func() (bool, error)) error {
	const interval = 10 * time.Millisecond
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		if !wait.For(ctx, interval) {
			return ctx.Err()
		}
	}
}
