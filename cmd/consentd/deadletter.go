package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/control"
)

func (a *app) deadLetterCommand() *cobra.Command {
	return group("deadletter", "List and replay the MOs that could not be handled", &cobra.Command{
		Use:     "list",
		Short:   "List the dead letters with their causes",
		Example: "  consentd deadletter list",
		Args:    takes(0, 0),
		RunE:    a.listDeadLetters,
	}, &cobra.Command{
		Use:     "replay [ID...]",
		Short:   "Publish dead letters as MOs again: those named, or all",
		Long:    "Publish dead letters on sms.mo.inbound again. That is safe to repeat, and one that\nfails again becomes a new dead letter.",
		Example: "  consentd deadletter replay 7 8",
		Args:    takes(0, math.MaxInt),
		RunE:    a.replayDeadLetters,
	})
}

func (a *app) listDeadLetters(cmd *cobra.Command, _ []string) error {
	letters, err := ask(cmd.Context(), a, control.ListDeadLetters, control.None{})
	if err != nil {
		return err
	}
	return show(a, letters, func(w io.Writer) {
		if len(letters) == 0 {
			fmt.Fprintln(w, "no dead letters")
			return
		}
		table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
		defer table.Flush()
		fmt.Fprintln(table, "ID\tFAILED\tMO ID\tREASON\tCAUSE")
		for _, l := range letters {
			fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\n", l.ID, l.FailedAt.Format(time.RFC3339), cmp.Or(l.MOID, "-"), l.Reason, l.Cause)
		}
	})
}

func (a *app) replayDeadLetters(cmd *cobra.Command, args []string) error {
	var r control.ReplayRequest
	for _, arg := range args {
		id, err := strconv.ParseUint(arg, 10, 64)
		if err != nil {
			return fmt.Errorf("%q is not an ID from `consentd deadletter list`", arg)
		}
		r.IDs = append(r.IDs, id)
	}
	result, err := ask(cmd.Context(), a, control.Replay, r)
	if err != nil {
		return err
	}
	return show(a, result, func(w io.Writer) { fmt.Fprintln(w, "replayed", result.Replayed) })
}
