package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/daemon"
	"github.com/ghasi/consentd/ledger"
)

func (a *app) auditCommand() *cobra.Command {
	return group("audit", "Verify and export the ledger", a.auditVerifyCommand(), a.auditExportCommand())
}

// withLedger asks the daemon or, if it is not running, reads its store.
func (a *app) withLedger(running func(control.Client) error, stopped func(*ledger.Ledger) error) error {
	c, err := a.loadConfig()
	if err != nil {
		return err
	}
	if err := running(control.Client{DataDir: c.DataDir}); !errors.Is(err, control.ErrNotRunning) {
		return err
	}
	return daemon.WithStopped(c, stopped)
}

func (a *app) auditVerifyCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "verify",
		Short:   "Check every signature and hash of the chain",
		Long:    "Check this replica's copy of the chain and, if the daemon is running, the stream's.\nThe exit status is 1 if it is broken, and the output names the entry.",
		Example: "  consentd audit verify",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			v, err := a.verifyLedger(cmd.Context())
			if err != nil {
				return err
			}
			return answer(v.OK, show(a, v, func(w io.Writer) {
				if v.OK {
					fmt.Fprintf(w, "ok: %d entries verified, head %s\n", v.Entries, v.Head)
				} else {
					fmt.Fprintln(w, "BROKEN:", v.Cause)
				}
			}))
		},
	}
}

func (a *app) verifyLedger(ctx context.Context) (v control.Verification, err error) {
	err = a.withLedger(
		func(c control.Client) (err error) { v, err = control.Verify.Do(ctx, c, control.None{}); return err },
		func(l *ledger.Ledger) (err error) { v, err = daemon.Verification(l.Verify(ctx)); return err })
	return v, err
}

func (a *app) auditExportCommand() *cobra.Command {
	var r control.ExportRequest
	cmd := &cobra.Command{
		Use:     "export",
		Short:   "Print the entries and their hashes as JSON Lines",
		Example: "  consentd audit export > audit.jsonl",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.withLedger(
				func(c control.Client) error { return control.Export.Do(cmd.Context(), c, r, a.out) },
				func(l *ledger.Ledger) error { return l.History().Export(cmd.Context(), a.out, r.From) })
		},
	}
	cmd.Flags().Uint64Var(&r.From, "from", 1, "start at the entry `SEQ`")
	return cmd
}
