package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/atomicfile"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/daemon"
)

// done is the result of a command that has nothing more to say.
type done struct {
	OK bool `json:"ok"`
}

func (a *app) ledgerCommand() *cobra.Command {
	return group("ledger", "Compact and repair the log", a.compactCommand(), a.reseedCommand())
}

func (a *app) compactCommand() *cobra.Command {
	var keep time.Duration
	cmd := &cobra.Command{
		Use:   "compact",
		Short: "Do the daily upkeep now",
		Long: `Verify the chain and the state, archive old entries, take a snapshot, trim the log behind it,
and rewrite this replica's store if anyone has been erased.`,
		Example: "  consentd ledger compact --keep 0s",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			var r control.CompactRequest
			if cmd.Flags().Changed("keep") {
				r.Keep = &keep
			}
			if _, err := ask(cmd.Context(), a, control.Compact, r); err != nil {
				return err
			}
			return show(a, done{true}, func(w io.Writer) { fmt.Fprintln(w, "ok: verified, archived, snapshot taken, log trimmed") })
		},
	}
	cmd.Flags().DurationVar(&keep, "keep", 0, "keep blocks in the stream for this `DURATION`, in place of ledger.keep")
	return cmd
}

func (a *app) reseedCommand() *cobra.Command {
	var r control.ReseedRequest
	cmd := &cobra.Command{
		Use:     "reseed",
		Short:   "Replace a lost, cut-off or damaged stream with this replica's chain",
		Long:    "Repair the ledger stream from this replica. Run it on the one whose `consentd status` shows\nthe highest entry. It refuses if that would drop any entry.",
		Example: "  consentd ledger reseed",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			result, err := ask(cmd.Context(), a, control.Reseed, r)
			if err != nil {
				return err
			}
			return show(a, result, func(w io.Writer) {
				fmt.Fprintf(w, "ok: the stream now ends at entry %d, head %s\n", result.Head.Seq, result.Head.Hash)
				if result.Orphans > 0 {
					fmt.Fprintf(w, "dropped %d entries, saved in %s; applied the %d opt-outs among them again\n", result.Orphans, result.OrphanFile, result.Salvaged)
				}
			})
		},
	}
	cmd.Flags().BoolVar(&r.Force, "force", false, "drop the entries that this replica lacks; opt-outs in the stream are applied again")
	return cmd
}

func (a *app) backupCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "backup FILE",
		Short:   "Write the ledger to a new file, or with - to standard output",
		Long:    "Write this replica's whole ledger, as of one moment, whether or not the daemon is running.\nIt holds neither the secrets nor the archive: keep those too, and the secrets apart.",
		Example: "  consentd backup consentd.backup",
		Args:    takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			write := func(w io.Writer) error {
				return auditStream(cmd.Context(), a, control.Backup, daemon.Auditor.Backup, control.None{}, w)
			}
			if args[0] == "-" {
				return write(a.out)
			}
			if _, err := os.Lstat(args[0]); !errors.Is(err, fs.ErrNotExist) {
				return fmt.Errorf("%s exists; a backup never replaces a file", args[0])
			}
			if err := atomicfile.Create(args[0], write); err != nil {
				return err
			}
			return show(a, done{true}, func(w io.Writer) { fmt.Fprintln(w, "ok: wrote", args[0]+"; restoring it needs the secrets file too") })
		},
	}
}

func (a *app) restoreCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "restore FILE",
		Short:   "Fill an empty data directory from a backup, or with - from standard input",
		Long:    "Fill a data directory that has no ledger. Put the secrets file in place first, and start the\ndaemon afterwards. Opt-outs that came after the backup are not in it.",
		Example: "  consentd restore consentd.backup",
		Args:    takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := a.loadConfig()
			if err != nil {
				return err
			}
			backup := a.in
			if args[0] != "-" {
				f, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer f.Close()
				backup = f
			}
			if err := daemon.Restore(cmd.Context(), c, backup); err != nil {
				return err
			}
			return show(a, done{true}, func(w io.Writer) { fmt.Fprintln(w, "ok: restored into", c.DataDir+"; now start the daemon") })
		},
	}
}
