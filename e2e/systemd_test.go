package e2e

import (
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/testbed"
)

// supervise stands in for systemd. It returns a function that waits for a
// notification that begins with a text, and passes over only STATUS lines.
func supervise(t *testing.T, d *testbed.Daemon, address string) (expect func(start string) string) {
	conn, err := net.ListenPacket("unixgram", address)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	d.Env = append(d.Env, "NOTIFY_SOCKET="+address)
	return func(start string) string {
		t.Helper()
		must(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
		for buffer := make([]byte, 4096); ; {
			n, _, err := conn.ReadFrom(buffer)
			must(t, err)
			if got := string(buffer[:n]); strings.HasPrefix(got, start) {
				return got
			} else if !strings.HasPrefix(got, "STATUS=") {
				t.Fatalf("got %q before %q", got, start)
			}
		}
	}
}

func TestServiceManagerHearsOfStartReloadAndStop(t *testing.T) {
	t.Parallel()
	d := testbed.New(t, "")
	expect := supervise(t, d, filepath.Join(d.Dir, "notify"))
	d.Launch()
	expect("READY=1\nSTATUS=ready")
	expectReason(t, d, testbed.Acme, testbed.A, allowed)

	d.Signal(syscall.SIGHUP)
	expect("RELOADING=1\nMONOTONIC_USEC=")
	expect("READY=1")

	d.Configure("no_such_key: 1")
	expect("RELOADING=1")
	expect("READY=1")
	expect("STATUS=ready, on the old configuration")

	d.Stop()
	expect("STOPPING=1")
}

func TestStartIsAnnouncedThoughTheFirstListDoesNotCome(t *testing.T) {
	t.Parallel()
	d := newRegulated(t)
	d.Env = append(d.Env, "CONSENTD_VETO_MAX_STALENESS=2s")
	expect := supervise(t, d.Daemon, "@"+d.Dir) // an abstract socket
	began := time.Now()
	d.Launch()
	if expect("READY=1\nSTATUS=not ready: "); time.Since(began) < 2*time.Second {
		t.Error("it did not wait for the list")
	}
	d.publish(dndtest.List(1, 2))
	d.Signal(syscall.SIGUSR1)
	expect("STATUS=ready")
}
