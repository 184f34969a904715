package daemon

import (
	"fmt"
	"os"
	"os/user"
	"strconv"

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
		Plan: d.plan, Check: d.ledger.CheckAll, Log: d.Log, Metrics: d.metrics,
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
	return nil
}
