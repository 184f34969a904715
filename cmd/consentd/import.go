package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/remote"
	"github.com/ghasi/consentd/internal/scrub"
	"github.com/ghasi/consentd/internal/wire"
)

// shownErrors is how many rejected rows are printed. The file of them has all.
const shownErrors = 10

func (a *app) importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Import a tenant's list of opt-ins or opt-outs",
		Long: "Import a CSV or .xlsx file with the columns msisdn, scope, source_ref and captured_at.\n" +
			"A list of opt-outs needs only the numbers. Running it again resumes an interrupted\n" +
			"import, and changes nothing after a finished one. The exit status is 1 if a row was rejected.",
		Example: "  consentd import members.xlsx --tenant Acme --dry-run\n  consentd import unsubscribed.csv --tenant Acme --opt-outs --scope MARKETING",
		Args:    takes(1, 1),
	}
	flags, tenantName := cmd.Flags(), tenantFlag(cmd)
	optOuts := flags.Bool("opt-outs", false, "the rows are opt-outs; one without a scope covers every scope")
	dryRun := flags.Bool("dry-run", false, "say what would be rejected, and record nothing")
	scope := flags.String("scope", "", "the `SCOPE` of rows that name none")
	order := flags.String("date-order", "", "`ORDER` of a date like 03/04/2026: dmy, mdy or ymd (default: learned from the file)")
	zone := flags.String("time-zone", "", "`ZONE` of times that give no offset (default Asia/Kabul)")
	rejectedPath := flags.String("rejected", "", "write the rejected rows, if any, to `FILE` (default: beside the list, as .rejected.csv)")
	return a.calling(cmd, func(ctx context.Context, s *session, args []string) error {
		tenant, err := s.tenant(ctx, *tenantName)
		if err != nil {
			return err
		}
		q := remote.Query{"tenantId": tenant, "scope": *scope, "dateOrder": *order, "timeZone": *zone, "dryRun": strconv.FormatBool(*dryRun)}
		if *optOuts {
			q["status"] = consent.OptOut.String()
		}
		run := importing{app: a, session: s, rejectedPath: *rejectedPath}
		result, err := run.send(ctx, args[0], q)
		if err != nil {
			return inFlagTerms(args[0], err)
		}
		return answer(result.Rejected == 0, show(a, result, func(w io.Writer) { run.print(w, result) }))
	})
}

// inFlagTerms rewords the API's complaint about a parameter as one about the command line.
func inFlagTerms(path string, err error) error {
	e, ok := errors.AsType[*wire.Error](err)
	if !ok || len(e.Details) != 1 {
		return err
	}
	names := map[string]string{"file": path, "dateOrder": "--date-order", "timeZone": "--time-zone", "scope": "--scope", "tenantId": "--tenant"}
	return fmt.Errorf("%s: %s", cmp.Or(names[e.Details[0].Field], e.Details[0].Field), e.Details[0].Issue)
}

// importing is one run of the import command.
type importing struct {
	*app
	session      *session
	rejectedPath string

	list  *io.SectionReader
	bar   *progressbar.ProgressBar
	first []wire.RowError
	// rejects writes to rejected, from the first rejected row on.
	rejects  *scrub.Rejects
	rejected *output
}

func (r *importing) send(ctx context.Context, path string, q remote.Query) (result wire.ImportResult, err error) {
	file, size, err := openList(path)
	if err != nil {
		return result, err
	}
	defer file.Close()
	if size < 0 {
		return result, fmt.Errorf("%s is not a plain file; an import reads its list more than once", path)
	}
	r.list = io.NewSectionReader(file, 0, size)
	// A bad --rejected stops the import before it begins. A list in a directory that is read-only does not.
	named := r.rejectedPath != ""
	r.rejectedPath = cmp.Or(r.rejectedPath, beside(path, "rejected"))
	if rejected, err := createOutput(r.rejectedPath, path); err == nil {
		r.rejected = rejected
		defer rejected.discard()
	} else if named {
		return result, err
	}

	sent := r.meter("sending", size, true)
	result, err = r.session.Import(ctx, io.TeeReader(io.NewSectionReader(file, 0, size), sent), size, q, r.progress)
	_ = cmp.Or(r.bar, sent).Clear() // a bar is only a courtesy
	if r.rejects != nil {
		if err = cmp.Or(err, r.rejects.Close()); err == nil {
			err = r.rejected.keep()
		}
	}
	result.Errors = append(result.Errors, r.first...)
	return result, err
}

func (r *importing) progress(update wire.ImportUpdate) (err error) {
	if r.bar == nil {
		r.bar = r.meter("importing", int64(update.Total), false)
	}
	_ = r.bar.Set(update.Done)
	r.first = append(r.first, update.Errors[:min(len(update.Errors), wire.MaxRowErrors-len(r.first))]...)
	if r.rejected == nil || len(update.Errors) == 0 {
		return nil
	}
	if r.rejects == nil {
		r.rejects, err = scrub.NewRejects(r.list, r.session.plan, r.rejected)
	}
	for i := 0; i < len(update.Errors) && err == nil; i++ {
		err = r.rejects.Add(update.Errors[i])
	}
	return err
}

func (r *importing) print(w io.Writer, result wire.ImportResult) {
	var notes []string
	if result.DryRun {
		notes = append(notes, "a dry run: nothing was recorded")
	}
	if result.Repeated {
		notes = append(notes, "this file was imported before: nothing changed")
	}
	fmt.Fprintf(w, "%d accepted, %d rejected (%s)\n", result.Accepted, result.Rejected, strings.Join(append(notes, "read as "+result.Format), "; "))
	for _, e := range result.Errors[:min(len(result.Errors), shownErrors)] {
		fmt.Fprintf(w, "  row %d: %s\n", e.Row, e.Reason)
	}
	if r.rejects != nil {
		fmt.Fprintln(w, "the rejected rows are in", r.rejectedPath)
	} else if result.Rejected > 0 {
		fmt.Fprintln(w, r.rejectedPath, "cannot be written; for a file of the rejected rows, run this again with --rejected")
	}
	fmt.Fprintln(w, "import", result.ImportID)
}

func (a *app) exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "export",
		Short:   "Write a tenant's current records as CSV or JSON Lines",
		Long:    "Write a tenant's current records, as they stand at one moment. The audit log records who asked.",
		Example: "  consentd export --tenant Acme --output acme.csv\n  consentd export --tenant Acme --status OPT_OUT --format jsonl",
		Args:    takes(0, 0),
	}
	flags, tenantName := cmd.Flags(), tenantFlag(cmd)
	format := flags.String("format", "", "`FORMAT`: csv or jsonl (default csv, or jsonl with --json or for a .jsonl file)")
	scope := flags.String("scope", "", "only this `SCOPE`")
	status := flags.String("status", "", "only this `STATUS`: OPT_IN, OPT_OUT, EXPIRED or CLEARED")
	path := flags.StringP("output", "o", "", "write to `FILE` (default: standard output)")
	return a.calling(cmd, func(ctx context.Context, s *session, _ []string) error {
		tenant, err := s.tenant(ctx, *tenantName)
		if err != nil {
			return err
		}
		q := remote.Query{"tenantId": tenant, "scope": *scope, "status": *status, "format": strings.ToLower(*format)}
		if *format == "" && (a.json || strings.HasSuffix(*path, ".jsonl")) {
			q["format"] = "jsonl"
		}
		if *path == "" {
			return s.Export(ctx, a.out, q)
		}
		out, err := createOutput(*path)
		if err != nil {
			return err
		}
		defer out.discard()
		if err := s.Export(ctx, out, q); err != nil {
			return err
		}
		return out.keep()
	})
}
