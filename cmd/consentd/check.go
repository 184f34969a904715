package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/control"
)

func (a *app) checkCommand() *cobra.Command {
	var r control.CheckRequest
	cmd := &cobra.Command{
		Use:     "check TENANT MSISDN [SCOPE]",
		Short:   "Say whether a tenant's message may go to a number",
		Long:    "Print the verdict that the firewall would get. TENANT is an id or a name, and SCOPE\ndefaults to TRANSACTIONAL. The exit status is 1 if the message may not go.",
		Example: "  consentd check Acme +93701234567\n  consentd check Acme 0701234567 MARKETING",
		Args:    takes(2, 3),
		RunE: func(cmd *cobra.Command, args []string) error {
			r.Tenant, r.MSISDN, r.Scope = args[0], args[1], strings.Join(args[2:], "")
			v, err := ask(cmd.Context(), a, control.Check, r)
			if err != nil {
				return err
			}
			return answer(v.Allowed, show(a, v, func(w io.Writer) {
				word := "blocked"
				if v.Allowed {
					word = "allowed"
				}
				fmt.Fprintln(w, strings.TrimSpace(fmt.Sprint(word, " ", v.Reason, " ", v.RecordID)))
			}))
		},
	}
	cmd.Flags().StringVar(&r.Lane, "lane", "", "delivery `LANE`; P0_EMERGENCY passes the do-not-disturb list, and is audited")
	return cmd
}
