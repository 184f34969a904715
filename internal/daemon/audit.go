package daemon

import (
	"context"
	"errors"
	"io"

	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/upkeep"
	"github.com/ghasi/consentd/ledger"
)

func (d *daemon) wireAudit() error {
	jobs, err := upkeep.New(upkeep.Options{
		Audit: d.Config.Audit, Keep: d.Config.Ledger.Keep, Ledger: d.ledger, Bus: d.bus, Leases: d.leases, Log: d.Log, Metrics: d.metrics,
	})
	if err != nil {
		return err
	}
	d.start(edges, jobs.Run)
	d.reporters = append(d.reporters, func(s *control.Status) { s.Warnings = append(s.Warnings, jobs.Warnings()...) })

	audit := Auditor{d.ledger, d.plan}
	control.Verify.Handle(d.control, audit.Verify)
	control.Export.Handle(d.control, audit.Export)
	control.Prove.Handle(d.control, audit.Prove)
	control.Checkpoint.Handle(d.control, audit.Checkpoint)
	control.Backup.Handle(d.control, audit.Backup)
	control.Compact.Handle(d.control, func(ctx context.Context, r control.CompactRequest) (control.None, error) {
		return control.None{}, jobs.Now(ctx, r.Keep)
	})
	control.Reseed.Handle(d.control, func(ctx context.Context, r control.ReseedRequest) (result ledger.Reseeding, err error) {
		// A repair that has begun must not stop because its terminal has closed.
		err = d.leases.Try(context.WithoutCancel(ctx), "reseed", func(ctx context.Context) (err error) {
			result, err = d.ledger.Reseed(ctx, r.Force)
			return err
		})
		if err == nil {
			jobs.Repaired()
		}
		return result, err
	})
	return nil
}

// Auditor does the operations that work whether or not the daemon is running.
type Auditor struct {
	Ledger *ledger.Ledger
	Plan   *msisdn.Plan
}

// Verify checks the chain.
func (a Auditor) Verify(ctx context.Context, r control.VerifyRequest) (control.Verification, error) {
	head, err := a.Ledger.Verify(ctx, r.State)
	if err == nil && r.Since != "" {
		err = a.Ledger.History().Extends(ctx, r.Since)
	}
	return Judge(control.Verification{Entries: head.Seq, Head: head.Hash}, err)
}

// Judge tells a broken chain, which is an answer, from a failure to check it.
func Judge(v control.Verification, err error) (control.Verification, error) {
	v.OK = err == nil
	if broken, ok := errors.AsType[*block.Break](err); ok {
		v.BrokenFrom, v.BrokenTo, v.Cause, err = broken.From, max(broken.From, broken.To), err.Error(), nil
	}
	return v, err
}

// Export writes the entries.
func (a Auditor) Export(ctx context.Context, r control.ExportRequest, w io.Writer) error {
	return a.Ledger.History().Export(ctx, w, r.From)
}

// Prove writes one subscriber's history with its proofs.
func (a Auditor) Prove(ctx context.Context, r control.ProveRequest, w io.Writer) error {
	number, err := a.Plan.Parse(r.MSISDN)
	if err != nil {
		return err
	}
	return a.Ledger.History().Prove(ctx, w, a.Ledger.Hash(number), r.Since)
}

// Checkpoint returns a signed checkpoint.
func (a Auditor) Checkpoint(ctx context.Context, _ control.None) (string, error) {
	return a.Ledger.History().Checkpoint(ctx)
}

// Backup writes the whole store.
func (a Auditor) Backup(ctx context.Context, _ control.None, w io.Writer) error {
	return a.Ledger.Backup(ctx, w)
}
