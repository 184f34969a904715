package main

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/control"
)

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Show the daemon's health and its position in the log",
		Long:    "Show the daemon's health. The exit status is 1 if it is running but not ready.",
		Example: "  consentd status --json",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := a.status(cmd.Context())
			if err != nil {
				return err
			}
			return answer(s.Ready, show(a, s, func(w io.Writer) { printStatus(w, s) }))
		},
	}
}

// status reaches the daemon even through a file with a mistake, since the daemon runs on with its old settings.
func (a *app) status(ctx context.Context) (control.Status, error) {
	client, mistake := a.client()
	if mistake == nil {
		return control.GetStatus.Do(ctx, client, control.None{})
	}
	dir, err := config.DataDir(a.configPath)
	if err != nil {
		return control.Status{}, mistake
	}
	s, err := control.GetStatus.Do(ctx, control.Client{DataDir: dir}, control.None{})
	if err != nil {
		return s, mistake
	}
	fmt.Fprintln(a.err, "consentd: warning:", mistake)
	return s, nil
}

func printStatus(w io.Writer, s control.Status) {
	line := func(label, text string) { fmt.Fprintf(w, "%-13s %s\n", label, text) }
	health := "ready"
	if !s.Ready {
		health = "NOT READY: " + strings.Join(s.Problems, "; ")
	}
	line("health", health)
	for _, warning := range s.Warnings {
		line("warning", warning)
	}
	line("version", fmt.Sprintf("%s, up %s", s.Version, ago(s.StartedAt)))
	l := s.Ledger
	line("ledger", fmt.Sprintf("entry %d, block %d, head %.16s, %d blocks behind, %d records", l.Seq, l.Block, l.Hash, l.BehindBlocks, l.Records))
	line("MOs", fmt.Sprintf("%d waiting, lag %.1f s", s.MO.Waiting, s.MO.LagSeconds))
	held := fmt.Sprint(s.HeldStops)
	if s.HeldStops > 0 {
		const shown = 10
		held += fmt.Sprintf(", for unknown senders such as %q", s.HeldSenders[:min(len(s.HeldSenders), shown)])
	}
	line("held STOPs", held)
	line("dead letters", fmt.Sprint(s.MO.DeadLetters))
	switch {
	case s.DND == nil:
		line("DND list", "not configured")
	case !s.DND.Present:
		line("DND list", "none yet")
	default:
		line("DND list", fmt.Sprintf("%d numbers, synced %s ago", s.DND.Total, ago(s.DND.SyncedAt.Std())))
	}
	for _, link := range s.Links {
		line("SMPP link", strings.TrimSuffix(fmt.Sprintf("%s (%s) %s: %s", link.Name, link.Address, link.State, link.Error), ": "))
	}
	for _, hook := range s.Webhooks {
		line("webhook", fmt.Sprintf("%s of %s: %s", hook.Name, hook.Tenant, hook.Summary()))
	}
	for _, section := range slices.Sorted(maps.Keys(s.Listening)) {
		line(section, s.Listening[section])
	}
	line("reply key", base64.StdEncoding.EncodeToString(s.ReplyKey))
}

func ago(t time.Time) time.Duration { return time.Since(t).Round(time.Second) }
