package daemon

import (
	"context"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ghasi/consentd/internal/wait"
)

const (
	// notifyTimeout keeps a service manager that does not read from holding up a stop.
	notifyTimeout = time.Second
	// Health is looked at often until the start is announced, for others wait on that.
	startingInterval, runningInterval = 50 * time.Millisecond, time.Second
)

// notify sends assignments to the service manager, if there is one, as sd_notify(3) describes.
func (d *daemon) notify(assignments ...string) {
	address := os.Getenv("NOTIFY_SOCKET")
	if address == "" {
		return
	}
	conn, err := net.Dial("unixgram", address)
	if err == nil {
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(notifyTimeout))
		_, err = conn.Write([]byte(strings.Join(assignments, "\n")))
	}
	if err != nil {
		d.Log.Warn().Err(err).Msg("cannot notify the service manager")
	}
}

// notifyHealth announces the start, and then keeps the line in `systemctl status` current.
//
// The start is announced when /readyz first says yes, however long the ledger takes
// to load. What else is lacking, such as NATS or a first list, may never come, and
// units that wait for this one would never start. So that gets only veto.max_staleness.
func (d *daemon) notifyHealth(ctx context.Context) error {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return nil
	}
	interval, shown, loadingAt := startingInterval, "", time.Now()
	for ok := true; ok; ok = wait.For(ctx, interval) {
		if l, _ := d.ledger.Status(); l.Loading && l.Outage == nil && l.Broken == nil {
			loadingAt = time.Now()
		}
		problems, status := d.problems(), "STATUS=ready"
		if len(problems) > 0 {
			status = "STATUS=not ready: " + strings.ReplaceAll(problems[0], "\n", ": ")
		} else if d.badConfig.Load() != nil {
			status = "STATUS=ready, on the old configuration; see `consentd config check`"
		}
		switch {
		case d.stopping.Load():
			return nil
		case !d.announced.Load() && (len(problems) == 0 || time.Since(loadingAt) > d.Config.Veto.MaxStaleness):
			d.announced.Store(true)
			d.notify("READY=1", status)
			interval = runningInterval
		case status != shown:
			d.notify(status)
		}
		shown = status
	}
	return nil
}

// notifyReload announces a reload, and returns what announces its end. That is
// READY=1, so a daemon that is still starting says nothing.
func (d *daemon) notifyReload() (done func()) {
	if !d.announced.Load() {
		return func() {}
	}
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // fails only for an unknown clock
	d.notify("RELOADING=1", fmt.Sprint("MONOTONIC_USEC=", now.Nano()/int64(time.Microsecond)))
	return func() { d.notify("READY=1") }
}
