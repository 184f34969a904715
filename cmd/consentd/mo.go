package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/control"
)

func (a *app) moCommand() *cobra.Command {
	var mo control.MO
	cmd := &cobra.Command{
		Use:     "mo MSISDN SENDER BODY",
		Short:   "Publish a subscriber's message, and show what became of it",
		Long:    "Publish a message on sms.mo.inbound, as the channel router would. It is a real one:\na STOP opts the number out, and its reply goes to the phone.",
		Example: "  consentd mo 0701234567 ACME STOP",
		Args:    takes(3, 3),
		RunE: func(cmd *cobra.Command, args []string) error {
			mo.MSISDN, mo.Sender, mo.Body = args[0], args[1], args[2]
			r, err := ask(cmd.Context(), a, control.SendMO, mo)
			if err != nil {
				return err
			}
			return answer(r.DeadLetter == "", show(a, r, func(w io.Writer) { printMO(w, mo, r) }))
		},
	}
	cmd.Flags().StringVar(&mo.Language, "language", "", "the MO's `LANGUAGE`, which chooses that of the reply")
	cmd.Flags().StringVar(&mo.ID, "id", "", "the `MOID` to use, in place of a new one")
	return cmd
}

func printMO(w io.Writer, mo control.MO, r control.MOResult) {
	line := func(label, text string) { fmt.Fprintf(w, "%-8s %s\n", label, text) }
	line("match", describeMatch(r.Match))
	for _, c := range r.Changes {
		verb := "restored"
		if c.Status == consent.OptOut {
			verb = "revoked"
		}
		line(verb, fmt.Sprintf("%s %s for %s: %s %s", c.Tenant, c.Scope, r.Masked, c.Status, c.RecordID))
	}
	received := slices.Contains(r.Entries, consent.StopReceived) || slices.Contains(r.Entries, consent.StartReceived)
	switch {
	case r.Action == "none":
		line("effect", "none")
		return
	case r.DeadLetter != "":
		line("failed", r.DeadLetter+"; see `consentd deadletter list`")
		return
	case r.Held:
		line("held", fmt.Sprintf("no tenant has the sender %q; it applies once one does", mo.Sender))
		return
	case r.Action == string(consent.StopAll) && received:
		line("revoked", "every tenant's messages to "+r.Masked)
	case len(r.Changes) == 0 && received:
		line("effect", "logged; no record needed to change")
	case !received && r.Action != string(consent.Help):
		line("effect", "none: this moId was handled before")
		return
	}
	switch reply := r.Reply; {
	case reply == nil && r.Action == string(consent.Help):
		line("reply", "none is due: no tenant has this sender, or its help went out in the last 24 hours")
	case reply == nil && r.Action == string(consent.Start):
		line("reply", "none is due: the number stays opted out, or a START was answered in the last 24 hours")
	case reply == nil:
		line("reply", "none is due; one of each kind goes out in 24 hours")
	case reply.Queued:
		line("reply", fmt.Sprintf("(%s, queued on %s) %s", reply.Language, reply.Subject, reply.Body))
	default:
		line("reply", fmt.Sprintf("(%s, not yet on %s) %s", reply.Language, reply.Subject, reply.Body))
	}
}
