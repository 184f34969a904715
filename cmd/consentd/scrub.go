package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/scrub"
	"github.com/ghasi/consentd/internal/wire"
)

func (a *app) scrubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scrub FILE",
		Short: "Split a campaign's list into allowed and blocked numbers",
		Long: "Check every number of a CSV or .xlsx file, and write its rows to two CSV files: those that\n" +
			"may be sent to, and the others with a reason. The firewall still checks each message as it goes.",
		Example: "  consentd scrub spring.csv --tenant Acme",
		Args:    takes(1, 1),
	}
	flags, tenantName := cmd.Flags(), tenantFlag(cmd)
	scope := flags.String("scope", consent.Marketing.String(), "the campaign's `SCOPE`")
	allowedPath := flags.String("allowed", "", "write the allowed rows to `FILE` (default: beside the list, as .allowed.csv)")
	blockedPath := flags.String("blocked", "", "write the blocked rows to `FILE` (default: beside the list, as .blocked.csv)")
	return a.calling(cmd, func(ctx context.Context, s *session, args []string) error {
		tenant, err := s.tenant(ctx, *tenantName)
		if err != nil {
			return err
		}
		result := scrubbed{AllowedFile: cmp.Or(*allowedPath, beside(args[0], "allowed")), BlockedFile: cmp.Or(*blockedPath, beside(args[0], "blocked"))}
		err = a.scrub(ctx, s, args[0], &result, func(ctx context.Context, numbers []string) ([]wire.Verdict, error) {
			return s.Check(ctx, wire.CheckRequest{TenantID: tenant, MSISDNs: numbers, Scope: *scope})
		})
		if err != nil {
			return inFlagTerms(args[0], err)
		}
		if err := show(a, result, result.print); err != nil {
			return err
		}
		if n := result.Reasons[consent.ConsentUnknown.String()]; n > 0 {
			return fmt.Errorf("%d numbers are blocked only because the daemon is not ready; see `consentd status`, and scrub again", n)
		}
		return nil
	})
}

type scrubbed struct {
	scrub.Tally
	AllowedFile string `json:"allowedFile"`
	BlockedFile string `json:"blockedFile"`
}

func (a *app) scrub(ctx context.Context, s *session, path string, result *scrubbed, check scrub.Check) error {
	list, size, err := openList(path)
	if err != nil {
		return err
	}
	defer list.Close()
	allowed, err := createOutput(result.AllowedFile, path)
	if err != nil {
		return err
	}
	defer allowed.discard()
	blocked, err := createOutput(result.BlockedFile, path, result.AllowedFile)
	if err != nil {
		return err
	}
	defer blocked.discard()

	const buffer = 64 << 10
	bar, yes, no := a.meter("checking", size, true), bufio.NewWriterSize(allowed, buffer), bufio.NewWriterSize(blocked, buffer)
	result.Tally, err = scrub.Split(ctx, io.TeeReader(list, bar), s.plan, check, yes, no)
	_ = bar.Clear() // a bar is only a courtesy
	if err := cmp.Or(err, yes.Flush(), no.Flush()); err != nil {
		return err
	}
	return cmp.Or(blocked.keep(), allowed.keep())
}

func (r scrubbed) print(w io.Writer) {
	fmt.Fprintf(w, "%d allowed, in %s\n%d blocked, in %s\n", r.Allowed, r.AllowedFile, r.Blocked, r.BlockedFile)
	for _, reason := range slices.Sorted(maps.Keys(r.Reasons)) {
		fmt.Fprintf(w, "  %d %s\n", r.Reasons[reason], reason)
	}
	fmt.Fprintln(w, "read as", r.Format)
}
