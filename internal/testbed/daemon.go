package testbed

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/redis/go-redis/v9"

	"github.com/ghasi/consentd/internal/natstest"
)

// The tenants that a daemon has unless its settings list others.
const (
	Acme = "3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59"
	Bank = "9c1d7e52-0a3b-4c8d-b6e4-5f2a1b0c9d87"

	Tenants = `
tenants:
  - {id: ` + Acme + `, name: Acme, senders: [{id: ACME}, {id: "7777", scopes: [MARKETING]}]}
  - {id: ` + Bank + `, name: Bank, senders: [{id: BANK}]}
`
)

// Daemon is one consentd, with a directory and loopback ports of its own that
// stay the same across restarts.
type Daemon struct {
	// Dir holds consentd.yaml and data. Commands run in it.
	Dir, Socket string
	// NATS is a URL; HTTP and GRPC are a host and port.
	NATS, HTTP, GRPC string
	// Env is added to the environment of the daemon and of commands.
	Env []string
	// Binary, if set, is run in place of the binary under test.
	Binary string

	t     testing.TB
	cmd   *exec.Cmd
	ended chan struct{}
	js    jetstream.JetStream
	veto  *redis.Client
}

// New prepares a daemon with these YAML settings, and does not start it.
func New(t testing.TB, settings string) *Daemon {
	t.Helper()
	dir, err := os.MkdirTemp("", "cd") // t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	address := func() string { return fmt.Sprint("127.0.0.1:", natstest.FreePort(t)) }
	d := &Daemon{Dir: dir, Socket: filepath.Join(dir, "data", "veto.sock"), NATS: "nats://" + address(), HTTP: address(), GRPC: address(), t: t}
	d.Env = []string{
		"CONSENTD_CONFIG=" + filepath.Join(dir, "consentd.yaml"),
		"CONSENTD_NATS_LISTEN=" + strings.TrimPrefix(d.NATS, "nats://"), "CONSENTD_HTTP_LISTEN=" + d.HTTP, "CONSENTD_GRPC_LISTEN=" + d.GRPC,
	}
	d.veto = redis.NewClient(&redis.Options{Network: "unix", Addr: d.Socket, ReadTimeout: -1, WriteTimeout: -1, DialerRetries: 1})
	t.Cleanup(func() {
		d.Kill()
		if log := d.Log(); t.Failed() {
			t.Logf("the log of %s ends:\n%s", d.HTTP, log[max(0, len(log)-6000):])
		}
		_, _ = d.veto.Close(), os.RemoveAll(dir)
	})
	d.Configure(settings)
	return d
}

// Start starts a daemon with these YAML settings, and waits until it is ready.
func Start(t testing.TB, settings string) *Daemon {
	t.Helper()
	return New(t, settings).Start()
}

// On makes the daemon a replica on outside NATS servers, with shared secrets.
func (d *Daemon) On(url, secretsFile string) *Daemon {
	d.NATS, d.Env = url, append(d.Env, "CONSENTD_NATS_URL="+url, "CONSENTD_SECRETS_FILE="+secretsFile)
	return d
}

// Configure replaces the configuration file.
func (d *Daemon) Configure(settings string) {
	if !strings.Contains("\n"+settings, "\ntenants:") {
		settings += "\n" + Tenants
	}
	d.Write("consentd.yaml", []byte(settings))
}

// Write puts a file in Dir, and returns its path.
func (d *Daemon) Write(name string, data []byte) string {
	d.t.Helper()
	path := filepath.Join(d.Dir, name)
	d.must(os.MkdirAll(filepath.Dir(path), 0o700))
	d.must(os.WriteFile(path, data, 0o600))
	return path
}

func (d *Daemon) must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}

// Command returns a consentd command that uses this daemon's settings.
func (d *Daemon) Command(args ...string) *exec.Cmd {
	cmd := exec.Command(cmp.Or(d.Binary, Binary()), args...)
	cmd.Dir, cmd.Env = d.Dir, append(os.Environ(), d.Env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// Run runs a consentd command to its end.
func (d *Daemon) Run(args ...string) Result {
	d.t.Helper()
	return Run(d.t, d.Command(args...))
}

// Launch starts the process, and does not wait for anything.
func (d *Daemon) Launch() *Daemon {
	d.t.Helper()
	log, err := os.OpenFile(filepath.Join(d.Dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	d.must(err)
	defer log.Close()
	cmd, ended := d.Command("serve"), make(chan struct{})
	cmd.Stdout, cmd.Stderr = log, log
	d.must(cmd.Start())
	d.cmd, d.ended = cmd, ended
	go func() { _ = cmd.Wait(); close(ended) }()
	return d
}

// Start starts the process, and waits until it is ready.
func (d *Daemon) Start() *Daemon {
	d.t.Helper()
	d.Launch().AwaitReady()
	return d
}

// Running reports whether the process is alive.
func (d *Daemon) Running() bool {
	select {
	case <-d.ended:
		return false
	default:
		return d.cmd != nil
	}
}

// Ready reports whether /readyz says yes.
func (d *Daemon) Ready() bool {
	status, _ := d.Get("/readyz")
	return status == http.StatusOK
}

// AwaitReady waits for Ready, and fails at once if the process ends.
func (d *Daemon) AwaitReady() {
	d.t.Helper()
	natstest.Eventually(d.t, "the daemon is ready", func() bool {
		if !d.Running() {
			d.t.Fatalf("the daemon has ended: %v", d.cmd.ProcessState)
		}
		return d.Ready()
	})
}

// PID returns the process's id.
func (d *Daemon) PID() int { return d.cmd.Process.Pid }

// Signal sends the process a signal.
func (d *Daemon) Signal(s syscall.Signal) {
	d.t.Helper()
	d.must(d.cmd.Process.Signal(s))
}

// Kill is kill -9.
func (d *Daemon) Kill() {
	if d.cmd != nil {
		_ = d.cmd.Process.Kill() // it may have ended already
		<-d.ended
	}
}

// Stop sends SIGTERM, and expects a clean exit.
func (d *Daemon) Stop() {
	d.t.Helper()
	d.Signal(syscall.SIGTERM)
	natstest.Eventually(d.t, "the daemon has stopped", func() bool { return !d.Running() })
	if !d.cmd.ProcessState.Success() {
		d.t.Fatalf("on SIGTERM: %v", d.cmd.ProcessState)
	}
}

// Log returns all that the daemon has logged, over every run.
func (d *Daemon) Log() string {
	log, _ := os.ReadFile(filepath.Join(d.Dir, "log")) // there is none before the first run
	return string(log)
}
