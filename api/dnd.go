package api

import (
	"errors"

	"github.com/ghasi/consentd/dnd"
	"github.com/ghasi/consentd/internal/wire"
)

func (s *Server) postResync(x *exchange) error {
	f := fields{location: inQuery}
	request := dnd.Request{Force: f.flag("force", x.query.Get("force")), By: x.Actor, Trigger: "api"}
	if err := f.err(); err != nil {
		return err
	}
	if s.Policy.Get().Config.DND.URL == "" {
		return wire.Errorf(wire.FailedPrecondition, "no source is configured; set dnd.url")
	}
	x.doneReading()
	// A run has a time limit of its own, which is longer than a call's.
	result, err := s.DND.Sync(x.r.Context(), request)
	x.keepWriting()
	if refused, ok := errors.AsType[*dnd.Refusal](err); ok {
		return wire.Errorf(wire.FailedPrecondition, "the list was refused as %s, and the old one stays: %s", refused.Code, refused.Cause)
	} else if err != nil {
		return wire.Errorf(wire.Unavailable, "the list was not synced: %v", err)
	}
	return reply(x, wire.Synced{RunID: result.RunID, Added: result.Added, Removed: result.Removed, Total: result.Total}, nil)
}
