package daemon

import (
	"context"
	"fmt"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/smpp"
)

func (d *daemon) wireSMPP() error {
	links, err := smpp.New(d.Config.SMPP, smpp.Options{
		Public: d.bus.Public, Private: d.bus.Private, Replicas: d.bus.Replicas, Hold: d.leases.Hold,
		Audit: func(ctx context.Context, f smpp.Failure) error {
			return d.ledger.Do(ctx, func(tx *consent.Tx) error { return tx.RefuseReply(f.To, f.MessageID, f.Link, f.Cause) })
		},
		Plan: d.plan, Log: d.Log, Metrics: d.metrics,
	})
	if err != nil {
		return err
	}
	d.start(edges, func(ctx context.Context) error {
		links.Run(ctx)
		return nil
	})
	// A link that is down is no reason to take the veto out of service.
	d.reporters = append(d.reporters, func(s *control.Status) {
		s.Links = links.Status()
		for _, link := range s.Links {
			if link.Error != "" {
				s.Warnings = append(s.Warnings, fmt.Sprintf("the SMPP link %s is down, with %d replies waiting", link.Name, link.RepliesWaiting))
			}
		}
	})
	return nil
}
