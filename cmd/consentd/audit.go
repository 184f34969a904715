package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/daemon"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/proof"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/textfile"
	"github.com/ghasi/consentd/ledger"
)

func (a *app) auditCommand() *cobra.Command {
	return group("audit", "Verify, export and prove the ledger",
		a.auditVerifyCommand(), a.auditExportCommand(), a.auditProveCommand(), a.auditCheckpointCommand(), a.auditKeyCommand())
}

// withAuditor asks the daemon or, if it is not running, reads its store.
func (a *app) withAuditor(running func(control.Client) error, stopped func(daemon.Auditor) error) error {
	c, err := a.loadConfig()
	if err != nil {
		return err
	}
	if err := running(control.Client{DataDir: c.DataDir}); !errors.Is(err, control.ErrNotRunning) {
		return err
	}
	plan, err := msisdn.NewPlan(c.Region)
	if err != nil {
		return err
	}
	return daemon.WithStopped(c, func(l *ledger.Ledger) error { return stopped(daemon.Auditor{Ledger: l, Plan: plan}) })
}

func auditCall[In, Out any](ctx context.Context, a *app, call control.Call[In, Out], local func(daemon.Auditor, context.Context, In) (Out, error), in In) (out Out, err error) {
	err = a.withAuditor(
		func(c control.Client) (err error) { out, err = call.Do(ctx, c, in); return err },
		func(auditor daemon.Auditor) (err error) { out, err = local(auditor, ctx, in); return err })
	return out, err
}

func auditStream[In any](ctx context.Context, a *app, call control.Stream[In], local func(daemon.Auditor, context.Context, In, io.Writer) error, in In, w io.Writer) error {
	return a.withAuditor(
		func(c control.Client) error { return call.Do(ctx, c, in, w) },
		func(auditor daemon.Auditor) error { return local(auditor, ctx, in, w) })
}

// jsonNote is a key or a checkpoint as --json prints it.
type jsonNote struct {
	Key        string `json:"key,omitempty"`
	Checkpoint string `json:"checkpoint,omitempty"`
}

// readNote reads a key or a checkpoint, saved with or without --json, from a file if one is named.
func readNote(path string) (string, error) {
	const limit = 16 << 10
	if path == "" {
		return "", nil
	}
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(textfile.Reader(f), limit))
	if err == nil && len(text) == 0 {
		err = fmt.Errorf("%s is empty", path)
	}
	var note jsonNote
	if json.Unmarshal(text, &note) == nil {
		return cmp.Or(note.Key, note.Checkpoint, string(text)), err
	}
	return string(text), err
}

func (a *app) auditVerifyCommand() *cobra.Command {
	var r control.VerifyRequest
	var file, key, since string
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check every signature and hash of the chain, or of a file",
		Long: `Check this replica's copy of the chain, the archive and, if the daemon is running, the stream.
With --file and --key, check an export or a proof instead, with no daemon and no secret.
The exit status is 1 if the chain is broken, and the output names the entry.`,
		Example: "  consentd audit verify --state\n  consentd audit verify --file proof.jsonl --key log.key",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if r.Since, err = readNote(since); err != nil {
				return err
			}
			var v control.Verification
			if file != "" {
				v, err = verifyFile(file, key, r.Since)
			} else {
				v, err = auditCall(cmd.Context(), a, control.Verify, daemon.Auditor.Verify, r)
			}
			if err != nil {
				return err
			}
			return answer(v.OK, show(a, v, func(w io.Writer) { printVerification(w, v, since != "") }))
		},
	}
	cmd.Flags().BoolVar(&r.State, "state", false, "also check that the current state is what the entries lead to")
	cmd.Flags().StringVar(&file, "file", "", "check the export or proof in `FILE`")
	cmd.Flags().StringVar(&key, "key", "", "the log's public key, in `KEYFILE`")
	cmd.Flags().StringVar(&since, "since", "", "also check that the log extends the checkpoint in `FILE`")
	cmd.MarkFlagsRequiredTogether("file", "key")
	cmd.MarkFlagsMutuallyExclusive("file", "state")
	return cmd
}

func verifyFile(path, keyPath, since string) (v control.Verification, err error) {
	key, err := readNote(keyPath)
	if err != nil {
		return v, err
	}
	f, err := os.Open(path)
	if err != nil {
		return v, err
	}
	defer f.Close()
	r, err := proof.Verify(textfile.Reader(f), key, since)
	if v = (control.Verification{Entries: r.Entries, FirstSeq: r.FirstSeq, Head: r.Head}); r.Subscriber != (msisdn.Hash{}) {
		v.Subscriber = r.Subscriber.String()
	}
	return daemon.Judge(v, err)
}

func printVerification(w io.Writer, v control.Verification, since bool) {
	switch {
	case !v.OK:
		fmt.Fprintln(w, "BROKEN:", v.Cause)
		return
	case v.Subscriber != "":
		fmt.Fprintf(w, "ok: %d entries verified, the whole history of subscriber %s\n", v.Entries, v.Subscriber)
	case v.FirstSeq > 1:
		fmt.Fprintf(w, "ok: %d entries verified, head %s\nnote: the file starts at entry %d, and says nothing of those before\n", v.Entries, v.Head, v.FirstSeq)
	default:
		fmt.Fprintf(w, "ok: %d entries verified, head %s\n", v.Entries, v.Head)
	}
	if since {
		fmt.Fprintln(w, "ok: the log has only been appended to since the earlier checkpoint")
	}
}

func (a *app) auditExportCommand() *cobra.Command {
	var r control.ExportRequest
	cmd := &cobra.Command{
		Use:     "export",
		Short:   "Print the entries and their hashes as JSON Lines",
		Example: "  consentd audit export > audit.jsonl",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return auditStream(cmd.Context(), a, control.Export, daemon.Auditor.Export, r, a.out)
		},
	}
	cmd.Flags().Uint64Var(&r.From, "from", 1, "start at the entry `SEQ`")
	return cmd
}

func (a *app) auditProveCommand() *cobra.Command {
	var since string
	cmd := &cobra.Command{
		Use:     "prove MSISDN",
		Short:   "Print one subscriber's history, with the proof that it is true and whole",
		Example: "  consentd audit prove 0701234567 > proof.jsonl",
		Args:    takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			earlier, err := readNote(since)
			if err != nil {
				return err
			}
			return auditStream(cmd.Context(), a, control.Prove, daemon.Auditor.Prove, control.ProveRequest{MSISDN: args[0], Since: earlier}, a.out)
		},
	}
	cmd.Flags().StringVar(&since, "since", "", "also prove that the log extends the checkpoint in `FILE`")
	return cmd
}

func (a *app) auditCheckpointCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "checkpoint",
		Short:   "Print a signed statement of the log as it is now, for an outsider to keep",
		Example: "  consentd audit checkpoint > checkpoint.txt",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			signed, err := auditCall(cmd.Context(), a, control.Checkpoint, daemon.Auditor.Checkpoint, control.None{})
			if err != nil {
				return err
			}
			return show(a, jsonNote{Checkpoint: signed}, func(w io.Writer) { fmt.Fprint(w, signed) })
		},
	}
}

func (a *app) auditKeyCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "key",
		Short:   "Print the public key that checks exports and proofs",
		Example: "  consentd audit key > log.key",
		Args:    takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			c, err := a.loadConfig()
			if err != nil {
				return err
			}
			keys, err := secrets.Load(c.SecretsFile)
			if err != nil {
				return err
			}
			key := proof.Key(keys.Ledger)
			return show(a, jsonNote{Key: key}, func(w io.Writer) { fmt.Fprintln(w, key) })
		},
	}
}
