package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/auth"
)

func (a *app) tokenCommand() *cobra.Command {
	var tenant, roleName, subject string
	var life time.Duration
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Print a bearer token for the REST and gRPC APIs",
		Long: "Print a token that is signed with the daemon's own key. With both --role and --tenant,\n" +
			"the role is confined to that tenant. --json also gives the id for auth.revoked_tokens.",
		Example: "  consentd token --tenant Acme\n  consentd token --role support --subject mina --ttl 8h",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			role, err := auth.ParseRole(cmp.Or(roleName, string(auth.Tenant)))
			switch {
			case err != nil:
				return err
			case role == auth.Tenant && tenant == "":
				return errors.New("give --tenant, or a --role such as service or admin")
			case life == 0:
				return errors.New("--ttl cannot be 0: every token expires")
			}
			s, err := a.openSession("", "")
			if err != nil {
				return err
			}
			caller := auth.Caller{Roles: []auth.Role{role}, TokenID: uuid.NewString()}
			if caller.Tenant, err = s.tenant(cmd.Context(), tenant); err != nil {
				return err
			}
			// Without a name for its bearer, the audit log can still tell which token acted.
			caller.Subject = cmp.Or(subject, caller.TokenID)
			result := struct {
				Token     string    `json:"token"`
				ID        string    `json:"id"`
				ExpiresAt time.Time `json:"expiresAt"`
			}{ID: caller.TokenID, ExpiresAt: time.Now().Add(life).UTC().Truncate(time.Second)}
			if result.Token, err = s.issue(caller, result.ExpiresAt); err != nil {
				return err
			}
			return show(a, result, func(w io.Writer) { fmt.Fprintln(w, result.Token) })
		},
	}
	cmd.Flags().StringVar(&tenant, "tenant", "", "the `TENANT`'s id or name")
	cmd.Flags().StringVar(&roleName, "role", "", "`ROLE`: tenant, service, support, regulator or admin (default tenant)")
	cmd.Flags().StringVar(&subject, "subject", "", "the bearer's `NAME`, as the audit log will record it (default: the token's id)")
	cmd.Flags().DurationVar(&life, "ttl", 24*time.Hour, "how long the token lasts")
	return cmd
}
