package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/control"
)

func (a *app) erasureCommand() *cobra.Command {
	return group("erasure", "List, add and carry out subscribers' requests to be erased", &cobra.Command{
		Use:     "list",
		Short:   "List the erasures that are not finished",
		Example: "  consentd erasure list",
		Args:    takes(0, 0),
		RunE:    a.listErasures,
	}, &cobra.Command{
		Use:     "request MSISDN",
		Short:   "Queue an erasure for a subscriber who has asked some other way",
		Long:    "Queue an erasure. Check first that the request comes from the number's holder:\nit cannot be taken back. Their opt-outs stay in force.",
		Example: "  consentd erasure request 0701234567",
		Args:    takes(1, 1),
		RunE:    a.requestErasure,
	}, &cobra.Command{
		Use:     "run",
		Short:   "Carry out the queued erasures now",
		Long:    "Carry out the queued erasures now, as the daemon does every hour. The bytes leave\nthe log and each replica's disk at its next `consentd ledger compact`.",
		Example: "  consentd erasure run",
		Args:    takes(0, 0),
		RunE:    a.runErasures,
	})
}

func (a *app) listErasures(cmd *cobra.Command, _ []string) error {
	queue, err := ask(cmd.Context(), a, control.ListErasures, control.None{})
	if err != nil {
		return err
	}
	return show(a, queue, func(w io.Writer) {
		if len(queue) == 0 {
			fmt.Fprintln(w, "no erasures are queued")
			return
		}
		table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
		defer table.Flush()
		fmt.Fprintln(table, "ID\tNUMBER\tREQUESTED\tDUE\tLEFT TO ERASE")
		for _, e := range queue {
			left := "streams"
			if e.Pending() {
				left = "ledger, streams"
			}
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", e.ErasureID, e.Masked, e.RequestedAt, e.DueAt, left)
		}
	})
}

func (a *app) requestErasure(cmd *cobra.Command, args []string) error {
	e, err := ask(cmd.Context(), a, control.RequestErasure, control.ErasureRequest{MSISDN: args[0]})
	if err != nil {
		return err
	}
	return show(a, e, func(w io.Writer) {
		fmt.Fprintf(w, "%s is queued for %s, and due by %s\n", e.ErasureID, e.Masked, e.DueAt)
	})
}

func (a *app) runErasures(cmd *cobra.Command, _ []string) error {
	r, err := ask(cmd.Context(), a, control.RunErasures, control.None{})
	if err != nil {
		return err
	}
	return show(a, r, func(w io.Writer) {
		fmt.Fprintf(w, "subscribers erased: %d\nmessages overwritten: %d\n", r.Erased, r.Messages)
		if r.Waiting > 0 {
			fmt.Fprintf(w, "still queued: %d, of whom an SMPP link holds part of a long message; run this again later\n", r.Waiting)
		}
		for _, name := range r.Foreign {
			fmt.Fprintf(w, "left alone: the stream %s, which is another team's\n", name)
		}
	})
}
