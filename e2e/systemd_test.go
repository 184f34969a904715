package e2e

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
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

func TestInstalledUnitIsSoundAndAllowsWhatTheDaemonCalls(t *testing.T) {
	t.Parallel()
	analyze, prefix := testbed.Need(t, "systemd-analyze"), t.TempDir()
	install := exec.Command("packaging/install.sh", testbed.Binary())
	install.Dir, install.Env = "..", append(os.Environ(), "DESTDIR=", "PREFIX="+prefix)
	testbed.Run(t, install).Expect(t, 0)
	unit := filepath.Join(prefix, "lib/systemd/system/consentd.service")
	if r := testbed.Run(t, exec.Command(analyze, "verify", unit)); r.Code != 0 || strings.Contains(r.Stderr, "consentd") {
		t.Errorf("%+v", r)
	}
	testbed.Run(t, exec.Command(analyze, "security", "--offline=true", "--threshold=20", unit)).Expect(t, 0)

	// Each filter line adds calls or, after a ~, takes them away.
	permitted := map[string]bool{}
	var set func(name string, permit bool)
	set = func(name string, permit bool) {
		if permitted[name] = permit; name[0] == '@' {
			group := testbed.Run(t, exec.Command(analyze, "syscall-filter", name)).Expect(t, 0)
			for _, member := range regexp.MustCompile(`(?m)^ +(@?[\w-]+)$`).FindAllStringSubmatch(group, -1) {
				set(member[1], permit)
			}
		}
	}
	for _, line := range regexp.MustCompile(`(?m)^SystemCallFilter=(~?)(.*)`).FindAllStringSubmatch(projectFile(t, "packaging/consentd.service"), -1) {
		set(line[2], line[1] == "")
	}
	for call, want := range map[string]bool{"sched_setattr": true, "sched_setaffinity": true, "setpriority": true, "madvise": true, "fchownat": true, "flock": true, "setuid": false, "mount": false} {
		if permitted[call] != want {
			t.Errorf("%s is permitted: %t", call, !want)
		}
	}
}
