package daemon

import (
	"context"
	"fmt"
	"net/http/pprof"
	"slices"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/unixsock"
)

func (d *daemon) wireControl() error {
	control.GetStatus.Handle(d.control, d.status)
	control.Check.Handle(d.control, d.check)
	control.SendMO.Handle(d.control, d.sendMO)
	control.ListDeadLetters.Handle(d.control, d.listDeadLetters)
	control.Replay.Handle(d.control, d.replay)
	d.control.HandleFunc("GET /debug/pprof/", pprof.Index)
	d.control.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	l, err := unixsock.Listen(control.Socket(d.Config.DataDir), 0o600)
	if err != nil {
		return fmt.Errorf("the control socket: %w", err)
	}
	d.onClose(func() { _ = l.Close() })
	d.serveHTTP(l, d.control)
	return nil
}

func (d *daemon) check(_ context.Context, r control.CheckRequest) (control.Verdict, error) {
	invalid := func(err error) (control.Verdict, error) {
		return control.Verdict{}, fmt.Errorf("INVALID_ARGUMENT: %w", err)
	}
	tenant, err := d.policy.Get().FindTenant(r.Tenant)
	if err != nil {
		return invalid(err)
	}
	number, err := d.plan.Parse(r.MSISDN)
	if err != nil {
		return invalid(err)
	}
	q, err := consent.ParseQuery(d.plan, []byte(tenant.String()), []byte(number.E164()), []byte(r.Scope), []byte(strings.ToUpper(r.Lane)))
	if err != nil {
		return invalid(err)
	}
	v := d.ledger.Check(q, time.Now())
	return control.Verdict{Allowed: v.Allowed(), Reason: v.Reason.String(), RecordID: v.RecordID}, nil
}

// listDeadLetters leaves out the events, which hold numbers and messages.
func (d *daemon) listDeadLetters(ctx context.Context, _ control.None) ([]deadletter.Letter, error) {
	letters := []deadletter.Letter{}
	err := deadletter.Box{Bus: d.bus}.Each(ctx, func(l deadletter.Letter) error {
		l.Event = nil
		letters = append(letters, l)
		return nil
	})
	return letters, err
}

func (d *daemon) replay(ctx context.Context, r control.ReplayRequest) (result control.ReplayResult, err error) {
	box, missing := deadletter.Box{Bus: d.bus}, slices.Clone(r.IDs)
	err = box.Each(ctx, func(l deadletter.Letter) error {
		if len(r.IDs) > 0 && !slices.Contains(r.IDs, l.ID) {
			return nil
		}
		missing = slices.DeleteFunc(missing, func(id uint64) bool { return id == l.ID })
		result.Replayed++
		return box.Replay(ctx, l)
	})
	if err == nil && len(missing) > 0 {
		err = fmt.Errorf("replayed %d, but there is no dead letter %d; see `consentd deadletter list`", result.Replayed, missing[0])
	}
	return result, err
}
