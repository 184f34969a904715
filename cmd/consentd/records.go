package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/dates"
	"github.com/ghasi/consentd/internal/remote"
	"github.com/ghasi/consentd/internal/wire"
)

// whom reads the arguments TENANT MSISDN [SCOPE].
func (s *session) whom(ctx context.Context, args []string) (tenant, number, scope string, err error) {
	if tenant, err = s.tenant(ctx, args[0]); err == nil {
		number, err = s.number(args[1])
	}
	return tenant, number, strings.Join(args[2:], ""), err
}

// apiTime reads a flag's date in any usual spelling, and returns it as the API takes it.
func apiTime(flag, text string) (string, error) {
	if text == "" {
		return "", nil
	}
	t, err := dates.Parse(text, dates.Unknown, dates.Kabul())
	if text == "now" {
		t, err = time.Now(), nil
	}
	if errors.Is(err, dates.ErrAmbiguous) {
		return "", fmt.Errorf("--%s: %w; write the year first", flag, err)
	} else if err != nil {
		return "", fmt.Errorf("--%s: %w", flag, err)
	}
	return t.Format(time.RFC3339Nano), nil
}

func (a *app) recordCommand() *cobra.Command {
	var r wire.RecordRequest
	var capturedAt, validUntil string
	cmd := &cobra.Command{
		Use:   "record TENANT MSISDN [SCOPE]",
		Short: "Record a subscriber's opt-in",
		Long: "Record an opt-in. SCOPE defaults to TRANSACTIONAL. An opt-out is lifted only with a\n" +
			"--captured-at that is later than it; the exit status is 1 if the opt-in is refused.",
		Example: "  consentd record Acme 0701234567 MARKETING --source PAPER_FORM --ref form-118",
		Args:    takes(2, 3),
	}
	cmd.Flags().StringVar(&r.Source.Type, "source", "OPERATOR", "upper-case `LABEL` for where the subscriber agreed")
	cmd.Flags().StringVar(&r.Source.Ref, "ref", "", "your `REFERENCE` to the evidence")
	cmd.Flags().StringVar(&capturedAt, "captured-at", "", "the `DATE` on which the subscriber agreed, or now (default now)")
	cmd.Flags().StringVar(&validUntil, "valid-until", "", "the `DATE` on which the consent ends")
	return a.calling(cmd, func(ctx context.Context, s *session, args []string) (err error) {
		if r.TenantID, r.MSISDN, r.Scope, err = s.whom(ctx, args); err != nil {
			return err
		}
		if r.Source.CapturedAt, err = apiTime("captured-at", cmp.Or(capturedAt, "now")); err != nil {
			return err
		}
		if r.ValidUntil, err = apiTime("valid-until", validUntil); err != nil {
			return err
		}
		if capturedAt == "" {
			if err := s.requireNoOptOut(ctx, r); err != nil {
				return err
			}
		}
		recorded, err := s.Record(ctx, r)
		if err != nil {
			return err
		}
		return show(a, recorded, func(w io.Writer) { fmt.Fprintln(w, "opted in", recorded.RecordID) })
	})
}

// requireNoOptOut keeps a script that is run again from undoing a STOP with a date that nobody gave.
func (s *session) requireNoOptOut(ctx context.Context, r wire.RecordRequest) error {
	// The verdict knows of a global STOP, and the history of an opt-out that the do-not-disturb list hides.
	verdicts, err := s.Check(ctx, wire.CheckRequest{TenantID: r.TenantID, MSISDNs: []string{r.MSISDN}, Scope: r.Scope})
	if err != nil {
		return err
	}
	records, err := s.History(ctx, r.MSISDN, remote.Query{"tenantId": r.TenantID, "scope": cmp.Or(r.Scope, consent.Transactional.String())})
	if err == nil && (verdicts[0].Reason == consent.BlockedOptOut.String() || len(records) > 0 && records[0].Status == consent.OptOut) {
		return wire.Errorf(wire.Conflict, "the subscriber has opted out; if they have agreed again since, say when with --captured-at")
	}
	return err
}

func (a *app) revokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "revoke TENANT MSISDN [SCOPE]",
		Short:   "Opt a number out of a tenant's messages",
		Long:    "Opt a number out, whether or not it has a record. Without SCOPE it is opted out of\nevery scope, OTP and EMERGENCY included.",
		Example: "  consentd revoke Acme 0701234567 MARKETING --ref ticket-4410",
		Args:    takes(2, 3),
	}
	ref := cmd.Flags().String("ref", "", "your `REFERENCE`, such as a ticket")
	return a.calling(cmd, func(ctx context.Context, s *session, args []string) error {
		tenant, number, scope, err := s.whom(ctx, args)
		if err != nil {
			return err
		}
		revoked, err := s.Revoke(ctx, number, remote.Query{"tenantId": tenant, "scope": scope, "sourceRef": *ref})
		if err != nil {
			return err
		}
		return show(a, revoked, func(w io.Writer) {
			for _, r := range revoked.Records {
				fmt.Fprintln(w, "opted out", r.Scope, r.RecordID)
			}
		})
	})
}

func (a *app) historyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "history MSISDN",
		Short:   "List a number's records, newest first",
		Example: "  consentd history 0701234567\n  consentd history 0701234567 --tenant Acme --scope MARKETING",
		Args:    takes(1, 1),
	}
	tenantName := cmd.Flags().String("tenant", "", "only this `TENANT`'s records")
	scope := cmd.Flags().String("scope", "", "only this `SCOPE`")
	return a.calling(cmd, func(ctx context.Context, s *session, args []string) error {
		tenant, number, _, err := s.whom(ctx, []string{*tenantName, args[0]})
		if err != nil {
			return err
		}
		records, err := s.History(ctx, number, remote.Query{"tenantId": tenant, "scope": *scope})
		if err != nil {
			return err
		}
		// A token that may not list the tenants gets their ids.
		tenants, _ := s.Tenants(ctx)
		return show(a, records, func(w io.Writer) { printHistory(w, records, tenants) })
	})
}

func printHistory(w io.Writer, records []wire.Record, tenants []wire.Tenant) {
	if len(records) == 0 {
		fmt.Fprintln(w, "no records")
		return
	}
	names := map[consent.TenantID]string{}
	for _, t := range tenants {
		names[t.ID] = t.Name
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	defer table.Flush()
	fmt.Fprintln(table, "TIME\tTENANT\tSCOPE\tSTATUS\tSOURCE\tBY\tRECORD\tREFERENCE")
	for _, r := range records {
		status := r.Status.String()
		if r.ValidUntil != 0 && r.Status == consent.OptIn {
			status += " until " + r.ValidUntil.String()
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n", r.CreatedAt, printable(cmp.Or(names[r.TenantID], r.TenantID.String())),
			r.Scope, status, r.Source.Type, printable(r.Actor), r.RecordID, printable(cmp.Or(r.ImportedRef, r.Source.Ref)))
	}
}

// printable keeps another's text from steering the terminal.
func printable(text string) string {
	quoted := strconv.QuoteToGraphic(text)
	return quoted[1 : len(quoted)-1]
}
