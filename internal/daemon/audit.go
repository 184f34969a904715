package daemon

import (
	"context"
	"errors"
	"io"

	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/ledger/block"
)

func (d *daemon) wireAudit() error {
	control.Verify.Handle(d.control, func(ctx context.Context, _ control.None) (control.Verification, error) {
		return Verification(d.ledger.Verify(ctx))
	})
	control.Export.Handle(d.control, func(ctx context.Context, r control.ExportRequest, w io.Writer) error {
		return d.ledger.History().Export(ctx, w, r.From)
	})
	return nil
}

// Verification tells a broken chain, which is an answer, from a failure to check it.
func Verification(good block.Head, err error) (control.Verification, error) {
	v := control.Verification{OK: err == nil, Entries: good.Seq, Head: good.Hash}
	if broken, ok := errors.AsType[*block.Break](err); ok {
		v.BrokenFrom, v.BrokenTo, v.Cause, err = broken.From, max(broken.From, broken.To), err.Error(), nil
	}
	return v, err
}
