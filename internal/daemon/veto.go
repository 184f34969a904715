package daemon

import (
	"context"
	"fmt"
	"os"
	"os/user"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/unixsock"
	"github.com/ghasi/consentd/veto"
)

// CheckVeto checks what only a daemon needs of the socket's settings. It returns the
// id of the socket's group, or -1 if none is set.
func CheckVeto(c config.Veto) (group int, err error) {
	if err := unixsock.CheckLength(c.Socket); err != nil {
		return 0, fmt.Errorf("veto.socket: %w", err)
	}
	if c.Group == "" {
		return -1, nil
	}
	// A container has no name for a group of its host.
	if id, err := strconv.ParseUint(c.Group, 10, 31); err == nil {
		return int(id), nil
	}
	g, err := user.LookupGroup(c.Group)
	if err != nil {
		return 0, fmt.Errorf("veto.group: %w; create it with groupadd, or give its number", err)
	}
	return strconv.Atoi(g.Gid)
}

func (d *daemon) wireVeto() error {
	group, err := CheckVeto(d.Config.Veto)
	if err != nil {
		return err
	}
	server, err := veto.Listen(veto.Options{
		Socket: d.Config.Veto.Socket, MaxConnections: d.Config.Veto.MaxConnections,
		Plan: d.plan, Check: d.ledger.CheckAll, Cores: d.cores, Log: d.Log, Metrics: d.metrics,
	})
	if err != nil {
		return err
	}
	d.listening["veto"] = d.Config.Veto.Socket
	d.onClose(server.Close)
	if group >= 0 && os.Chown(d.Config.Veto.Socket, -1, group) != nil {
		return fmt.Errorf("veto.group: cannot give the socket to %[1]s; add the daemon's user to that group, as with `usermod -aG %[1]s consentd`", d.Config.Veto.Group)
	}
	d.start(edges, server.Run)
	d.reserveCore()
	return nil
}

// reserveCore gives the veto a core during long jobs, unless STOPs need it more.
func (d *daemon) reserveCore() {
	const lateSeconds = 0.5 // a quarter of the time that a STOP may take
	d.metrics.MustRegister(prometheus.NewGaugeFunc(
		prometheus.GaugeOpts{Name: "consent_veto_core_reserved", Help: "1 while a long job is kept off one core, for the veto."},
		func() float64 {
			if d.cores.Held() {
				return 1
			}
			return 0
		}))
	if !d.Config.Veto.ShareCores {
		d.start(edges, func(ctx context.Context) error {
			d.cores.Run(ctx, func() bool { return d.pipeline.Status().LagSeconds > lateSeconds })
			return nil
		})
	}
}
