// Package clustertest runs a JetStream cluster of three real processes on
// loopback, and the replicas on it, with the means to make each of them fail.
package clustertest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/natstest"
)

// Size is how many servers a cluster has, and how many replicas.
const Size = 3

// serveVariable names the configuration with which a process is to be a server.
const serveVariable = "CLUSTERTEST_SERVE"

// ServeIfAsked never returns in a process that [Server.Start] has started. A
// program that starts servers calls it first of all.
func ServeIfAsked() {
	path := os.Getenv(serveVariable)
	if path == "" {
		return
	}
	opts, err := server.ProcessConfigFile(path)
	if err != nil {
		server.PrintAndDie(err.Error())
	}
	s, err := server.NewServer(opts)
	if err != nil {
		server.PrintAndDie(err.Error())
	}
	s.ConfigureLogger()
	s.Start()
	s.WaitForShutdown()
	os.Exit(0)
}

// Options vary a cluster.
type Options struct {
	// Settings are added to the configuration file of each server.
	Settings string
	// Proxied leads every connection of a server or a replica through a Proxy.
	Proxied bool
}

// Server is one NATS process. It keeps its addresses and files across restarts.
type Server struct {
	// Address is where clients connect, and Store the directory of its streams.
	Name, Address, Store string
	// Routes carry its connections to and from the other servers, if proxied.
	Routes []*Proxy

	dir, routeAddress string
	cmd               *exec.Cmd
}

// Servers are a cluster.
type Servers []*Server

// NewServers configures a cluster under dir, and does not start it.
func NewServers(dir string, opts Options) (servers Servers, err error) {
	for i := range Size {
		s := &Server{Name: fmt.Sprint("nats", i+1)}
		s.dir, s.Store = filepath.Join(dir, s.Name), filepath.Join(dir, s.Name, "store")
		s.Address, s.routeAddress = natstest.FreeAddress(), natstest.FreeAddress()
		servers = append(servers, s)
	}
	for _, s := range servers {
		if err := s.configure(servers, opts); err != nil {
			servers.Close()
			return nil, err
		}
	}
	return servers, nil
}

func (s *Server) configure(servers Servers, opts Options) error {
	routes, advertised := "", s.routeAddress
	for _, peer := range servers {
		address := peer.routeAddress
		if opts.Proxied {
			p, err := NewProxy(address)
			if err != nil {
				return err
			}
			s.Routes, address = append(s.Routes, p), p.Address
			if peer == s {
				// Servers also dial what their peers advertise, which must be no way round.
				p.shut()
				advertised = address
			} else {
				peer.Routes = append(peer.Routes, p)
			}
		}
		if peer != s {
			routes += fmt.Sprintf("%q,", "nats://"+address)
		}
	}
	settings := fmt.Appendf(nil, `server_name: %s
listen: %q
jetstream {store_dir: %q, sync_interval: always, max_file_store: 8GB}
cluster {name: consent, listen: %q, advertise: %q, routes: [%s], no_advertise: true}
%s
`, s.Name, s.Address, s.Store, s.routeAddress, advertised, routes, opts.Settings)
	return errors.Join(os.MkdirAll(s.Store, 0o700), os.WriteFile(filepath.Join(s.dir, "nats.conf"), settings, 0o600))
}

// Start starts the process, and does not wait for it.
func (s *Server) Start() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), serveVariable+"="+filepath.Join(s.dir, "nats.conf"))
	if err := Launch(cmd, filepath.Join(s.dir, "log")); err != nil {
		return err
	}
	s.cmd = cmd
	return nil
}

// Launch starts a process that adds its output to a file, and dies with this one.
func Launch(cmd *exec.Cmd, logPath string) error {
	log, err := os.OpenFile(logPath, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd.Start()
}

// PID returns the process's id.
func (s *Server) PID() int { return s.cmd.Process.Pid }

// Kill is kill -9.
func (s *Server) Kill() {
	if s.cmd != nil {
		_, _ = s.cmd.Process.Kill(), s.cmd.Wait() // it may have ended already
		s.cmd = nil
	}
}

// Log returns all that the server has logged, over every run.
func (s *Server) Log() string {
	log, _ := os.ReadFile(filepath.Join(s.dir, "log")) // there is none before the first run
	return string(log)
}

// Start starts every server.
func (servers Servers) Start() (err error) {
	for _, s := range servers {
		err = errors.Join(err, s.Start())
	}
	return err
}

// Close kills every server, and closes their proxies.
func (servers Servers) Close() {
	for _, s := range servers {
		s.Kill()
		for _, p := range s.Routes {
			p.Close()
		}
	}
}

// URL returns the servers' addresses, as nats.url takes them.
func (servers Servers) URL() string {
	var urls []string
	for _, s := range servers {
		urls = append(urls, "nats://"+s.Address)
	}
	return strings.Join(urls, ",")
}

// Connect returns a client once JetStream answers. It reconnects until closed.
func (servers Servers) Connect(ctx context.Context, opts ...nats.Option) (jetstream.JetStream, error) {
	const pause = 50 * time.Millisecond
	conn, err := nats.Connect(servers.URL(), append([]nats.Option{
		nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.ReconnectWait(pause), nats.PingInterval(time.Second),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}),
	}, opts...)...)
	if err != nil {
		return nil, err
	}
	js, err := jetstream.New(conn, jetstream.WithPublishAsyncTimeout(10*time.Second))
	for err == nil {
		asking, cancel := context.WithTimeout(ctx, time.Second)
		_, unanswered := js.AccountInfo(asking)
		if cancel(); unanswered == nil {
			return js, nil
		}
		if time.Sleep(pause); ctx.Err() != nil {
			err = fmt.Errorf("JetStream does not answer: %w", unanswered)
		}
	}
	conn.Close()
	return nil, err
}
