package daemon

import (
	"context"

	"github.com/ghasi/consentd/api"
)

func (d *daemon) wireAPI() error {
	refreshing, stop := context.WithCancel(context.Background())
	d.onClose(stop)
	tokens, err := d.verifier(refreshing)
	if err != nil {
		return err
	}
	citizens := d.citizens(tokens)
	server, err := api.New(refreshing, api.Options{
		Ledger: d.ledger, Bus: d.bus, Policy: d.policy, Keys: d.keys, Plan: d.plan, DND: d.list, Metrics: d.metrics, Log: d.Log,
		Tokens: tokens, Citizens: citizens, Cores: d.cores, Ready: func() bool { return len(d.problems()) == 0 },
	})
	if err != nil {
		return err
	}
	// Commands call the same routes over the control socket, which needs no port or certificate.
	handler := server.Handler()
	d.web.Handle("/", handler)
	d.control.Handle("/v1/", handler)
	if err := d.wireConsole(tokens); err != nil {
		return err
	}
	if err := d.wirePortal(citizens, server.CitizenHandler()); err != nil {
		return err
	}

	settings, err := d.serverTLS("grpc", d.Config.GRPC.Listener)
	if err != nil {
		return err
	}
	listener, err := d.listen("grpc", d.Config.GRPC.Listener)
	if err != nil {
		return err
	}
	d.start(edges, func(ctx context.Context) error { return server.Run(ctx, listener, settings) })
	return nil
}
