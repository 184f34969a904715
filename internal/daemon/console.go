package daemon

import (
	"context"
	"net"
	"os"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/console"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/roster"
)

// wireConsole serves the operator's pages on http.listen, and tells the other replicas' pages about this one.
func (d *daemon) wireConsole(tokens *auth.Verifier) error {
	host, _ := os.Hostname()                              // without one, the port still tells replicas apart
	_, port, _ := net.SplitHostPort(d.Config.HTTP.Listen) // the loader has checked it
	replicas := roster.New(d.bus, host, d.Config.DataDir, net.JoinHostPort(host, port), func() control.Status {
		s, err := d.status(context.Background(), control.None{})
		if err != nil {
			s.Warnings = append(s.Warnings, "cannot read this replica's store: "+err.Error())
		}
		return s
	})
	pages, err := console.New(console.Options{
		Ledger: d.ledger, Policy: d.policy, Keys: d.keys, Plan: d.plan, Tokens: tokens, Roster: replicas, DND: d.list,
		Letters: deadletter.Box{Bus: d.bus}, Replay: d.replay, Log: d.Log,
	})
	if err != nil {
		return err
	}
	pages.Register(d.web)
	d.start(edges, replicas.Run, pages.Run)
	return nil
}
