package api

import (
	"context"
	"errors"

	"github.com/ghasi/consentd/dnd"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
)

// errNotRun is no refusal, so a look at an idempotency key that ends with it leaves the key unused.
var errNotRun = errors.New("no run has been made for this idempotency key")

func (s *Server) postResync(x *exchange) error {
	f := fields{location: inQuery}
	request := dnd.Request{Force: f.flag("force", x.query.Get("force")), By: x.Actor, Trigger: "api"}
	if err := f.err(); err != nil {
		return err
	}
	if s.Policy.Get().Config.DND.URL == "" {
		return wire.Errorf(wire.FailedPrecondition, "no source is configured; set dnd.url")
	}
	keyed := x.idempotencyKey != ""
	if keyed {
		first, err := write(x.ctx, s, &x.call, request.Force, func(*consent.Tx) (wire.Synced, error) { return wire.Synced{}, errNotRun })
		if !errors.Is(err, errNotRun) {
			return reply(x, first, err)
		}
	}
	x.doneReading()
	// A run has a time limit of its own, which is longer than a call's.
	result, err := s.DND.Sync(x.r.Context(), request)
	x.keepWriting()
	if refused, ok := errors.AsType[*dnd.Refusal](err); ok {
		err = wire.Errorf(wire.FailedPrecondition, "the list was refused as %s, and the old one stays: %s", refused.Code, refused.Cause)
	} else if err != nil {
		return wire.Errorf(wire.Unavailable, "the list was not synced: %v", err)
	}
	synced := wire.Synced{RunID: result.RunID, Added: result.Added, Removed: result.Removed, Total: result.Total}
	if keyed {
		// A run spans many blocks, so its answer is remembered after it. Calls that overlap each make a run, and get one answer.
		refused := err
		first, err := write(context.WithoutCancel(x.ctx), s, &x.call, request.Force, func(*consent.Tx) (wire.Synced, error) { return synced, refused })
		return reply(x, first, err)
	}
	return reply(x, synced, err)
}
