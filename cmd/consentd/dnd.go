package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ghasi/consentd/dnd"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/msisdn"
)

func (a *app) dndCommands() []*cobra.Command {
	var req dnd.Request
	resync := &cobra.Command{
		Use:   "resync",
		Short: "Fetch the list now, verify it and put it in force",
		Long: "Make the daemon sync the list, after any run that is under way. The exit status is 1\n" +
			"if the list is refused, and 2 if it cannot be fetched. Either way the old list stays.",
		Example: "  consentd dnd resync --dry-run\n  consentd dnd resync",
		Args:    takes(0, 0),
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.resyncDND(cmd.Context(), req) },
	}
	resync.Flags().BoolVar(&req.DryRun, "dry-run", false, "say what would change, and change nothing")
	resync.Flags().BoolVar(&req.Force, "force", false, "take a list with over 5% bad rows, or that removes over half the numbers")
	return []*cobra.Command{group("dnd", "Sync and inspect the regulator's do-not-disturb list", resync, &cobra.Command{
		Use:     "status",
		Short:   "Show the list in force, the last failure, the next run and the pinned keys",
		Example: "  consentd dnd status",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := ask(cmd.Context(), a, control.GetDND, control.None{})
			if err != nil {
				return err
			}
			return show(a, s, func(w io.Writer) { printDNDStatus(w, s) })
		},
	}, &cobra.Command{
		Use:   "parse FILE",
		Short: "Print the numbers in a list, with no daemon or signature",
		Long: "Print each usable number once, in E.164, and the bad rows on standard error. FILE is\n" +
			"CSV or .xlsx, or - for standard input. The exit status is 1 if a sync would refuse it.",
		Example: "  consentd dnd parse examples/dnd/latest.csv",
		Args:    takes(1, 1),
		RunE:    func(cmd *cobra.Command, args []string) error { return a.parseDND(cmd.Context(), args[0]) },
	})}
}

func (a *app) resyncDND(ctx context.Context, req dnd.Request) error {
	client, err := a.client()
	if err != nil {
		return err
	}
	events, w := io.Pipe()
	go func() { w.CloseWithError(control.ResyncDND.Do(ctx, client, req, w)) }()
	defer events.Close()
	outcome, err := a.followDND(events)
	if ctx.Err() != nil {
		return errors.New("interrupted; a run applies whole or not at all, and `consentd dnd status` says which")
	} else if err != nil {
		return err
	}
	for _, row := range outcome.FirstBadRows {
		printBadRow(a.err, row)
	}
	if more := outcome.BadRows - len(outcome.FirstBadRows); more > 0 {
		fmt.Fprintf(a.err, "and %d more bad rows; `consentd dnd parse` lists them all\n", more)
	}
	for _, refusal := range outcome.Overridden {
		fmt.Fprintln(a.err, "warning: --force overrides", refusal.Code)
	}
	for _, warning := range outcome.Warnings {
		fmt.Fprintln(a.err, "warning:", warning)
	}
	printRefusal(a.err, outcome.Refusal)
	return answer(outcome.Refusal == nil, show(a, outcome, func(w io.Writer) { printDNDOutcome(w, outcome) }))
}

// followDND reads a run's events, and on a terminal shows a bar for each stage.
func (a *app) followDND(events io.Reader) (*control.DNDOutcome, error) {
	var (
		bar   *progressbar.ProgressBar
		shown dnd.Progress
	)
	erase := func() {
		if bar != nil {
			_ = bar.Clear()
		}
	}
	defer erase()
	screen, ok := a.err.(*os.File)
	visible := ok && term.IsTerminal(int(screen.Fd()))
	for decoder := json.NewDecoder(events); ; {
		var event control.DNDEvent
		if err := decoder.Decode(&event); err != nil || event.Outcome != nil {
			return event.Outcome, err
		}
		p := event.Progress
		if p == nil || !visible {
			continue
		}
		if p.Stage != shown.Stage || p.Total != shown.Total || p.Done < shown.Done {
			erase()
			bar = progressbar.NewOptions64(cmp.Or(p.Total, -1), progressbar.OptionSetWriter(screen),
				progressbar.OptionSetDescription(p.Stage), progressbar.OptionShowBytes(p.Stage == "downloading"),
				progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionSetRenderBlankState(true), progressbar.OptionClearOnFinish())
		}
		shown = *p
		// A bar that cannot be drawn is no reason to stop the run.
		if p.Total == 0 && p.Done == 0 {
			_ = bar.Add(1) // turns the spinner
		} else {
			_ = bar.Set64(p.Done)
		}
	}
}

func printBadRow(w io.Writer, row dnd.BadRow) { fmt.Fprintf(w, "row %d: %s\n", row.Row, row.Reason) }

func printRefusal(w io.Writer, r *dnd.Refusal) {
	if r != nil {
		fmt.Fprintf(w, "refused (%s): %s\n", r.Code, r.Cause)
	}
}

func printDNDOutcome(w io.Writer, o *control.DNDOutcome) {
	if o.Refusal != nil {
		fmt.Fprintln(w, "nothing has changed")
		return
	}
	verb := "applied"
	if o.DryRun {
		verb = "dry run"
	}
	fmt.Fprintf(w, "%s: %d added, %d removed, %d total, in %s\n", verb, o.Added, o.Removed, o.Total, time.Duration(o.DurationMs)*time.Millisecond)
	fmt.Fprintf(w, "read %d rows, %d of them bad (%s)\n", o.Rows, o.BadRows, o.Format)
	fmt.Fprintf(w, "signed %s by %s\n", o.SignedAt.Format(time.RFC3339), o.Signer)
}

func printDNDStatus(w io.Writer, s dnd.Status) {
	line := func(label, text string) { fmt.Fprintf(w, "%-9s %s\n", label, text) }
	past := func(t time.Time) string { return fmt.Sprintf("%s (%s ago)", t.Format(time.RFC3339), max(ago(t), 0)) }
	line("source", cmp.Or(s.Source, "not configured"))
	switch {
	case s.Present:
		line("list", fmt.Sprintf("%d numbers", s.Total))
		line("synced", fmt.Sprintf("%s: %d added, %d removed", past(s.SyncedAt), s.Added, s.Removed))
		line("signed", s.SignedAt.Format(time.RFC3339)+" by "+s.Signer)
	case s.Source != "":
		line("list", "none yet, so the veto fails closed")
	}
	if s.Stale {
		line("alert", "ConsentDndStale: no run has succeeded for 24 hours")
	}
	if s.RejectedCause != "" {
		line("rejected", past(s.RejectedAt)+": "+s.RejectedCause)
	}
	if s.Running {
		line("next run", "under way")
	} else if !s.NextRunAt.IsZero() {
		line("next run", fmt.Sprintf("%s (in %s)", s.NextRunAt.Format(time.RFC3339), max(-ago(s.NextRunAt), 0)))
	}
	for _, key := range s.Keys {
		state := "expires " + key.ExpiresAt.Format(time.RFC3339)
		switch {
		case key.Revoked:
			state = "revoked"
		case key.ExpiresAt.IsZero():
			state = "never expires"
		case key.ExpiresAt.Before(time.Now()):
			state = "expired " + key.ExpiresAt.Format(time.RFC3339)
		}
		if key.Primary != "" {
			state = "subkey of " + key.Primary + ", " + state
		}
		line("key", key.Fingerprint+", "+state)
	}
	for _, warning := range s.Warnings {
		line("warning", warning)
	}
}

func (a *app) parseDND(ctx context.Context, path string) error {
	c, err := a.loadConfig()
	if err != nil {
		return err
	}
	plan, err := msisdn.NewPlan(c.Region)
	if err != nil {
		return fmt.Errorf("region: %w", err)
	}
	in := a.in
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		in = f
	}
	result := struct {
		Numbers []string `json:"numbers"`
		dnd.Tally
		Refusal *dnd.Refusal `json:"refusal,omitempty"`
	}{Numbers: []string{}}
	seen := map[msisdn.Number]struct{}{}
	out, bad := bufio.NewWriter(a.out), bufio.NewWriter(a.err)
	result.Tally, err = dnd.Parse(ctx, in, plan, func(n msisdn.Number) {
		if _, repeat := seen[n]; repeat {
			return
		}
		seen[n] = struct{}{}
		if a.json {
			result.Numbers = append(result.Numbers, n.E164())
		} else {
			_, _ = out.Write(append(n.AppendE164(out.AvailableBuffer()), '\n')) // Flush reports it
		}
	}, func(row dnd.BadRow) { printBadRow(bad, row) })
	if err = cmp.Or(out.Flush(), bad.Flush(), err, result.Check()); err != nil && !errors.As(err, &result.Refusal) {
		return err
	}
	printRefusal(a.err, result.Refusal)
	return answer(result.Refusal == nil, show(a, result, func(io.Writer) {}))
}
