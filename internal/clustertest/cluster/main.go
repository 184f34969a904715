// Command cluster runs three NATS servers and three replicas on loopback, until
// it is interrupted. Its one argument is the consentd binary.
package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/ghasi/consentd/internal/clustertest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

const startTimeout = time.Minute

func main() {
	clustertest.ServeIfAsked()
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: cluster CONSENTD")
		os.Exit(2)
	}
	if err := run(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "cluster:", err)
		os.Exit(2)
	}
}

type replica struct {
	*exec.Cmd
	config, http, log string
}

func run(binary string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	dir, err := os.MkdirTemp("", "cluster")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	servers, err := clustertest.NewServers(dir, clustertest.Options{})
	if err != nil {
		return err
	}
	defer servers.Close()
	if err := servers.Start(); err != nil {
		return err
	}
	var replicas []replica
	defer func() {
		for _, r := range replicas {
			_, _ = r.Process.Kill(), r.Wait() // it may have ended already
		}
	}()
	for i := range clustertest.Size {
		r, err := launch(binary, dir, fmt.Sprint("replica", i+1), servers.URL())
		if err != nil {
			return err
		}
		replicas = append(replicas, r)
	}
	starting, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for _, r := range replicas {
		if err := r.awaitReady(starting); err != nil {
			return err
		}
	}
	describe(binary, servers, replicas)
	<-ctx.Done()
	return nil
}

func launch(binary, dir, name, url string) (replica, error) {
	r := replica{config: filepath.Join(dir, name+".yaml"), http: natstest.FreeAddress(), log: filepath.Join(dir, name+".log")}
	settings := fmt.Appendf(nil, "data_dir: %s\nsecrets_file: secrets.json\nnats: {url: %q}\nhttp: {listen: %q}\ngrpc: {listen: %q}%s",
		name, url, r.http, natstest.FreeAddress(), testbed.Tenants)
	if err := os.WriteFile(r.config, settings, 0o600); err != nil {
		return r, err
	}
	r.Cmd = exec.Command(binary, "serve", "--config", r.config)
	return r, clustertest.Launch(r.Cmd, r.log)
}

func (r replica) awaitReady(ctx context.Context) error {
	client := http.Client{Timeout: time.Second}
	for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		if response, err := client.Get("http://" + r.http + "/readyz"); err == nil {
			if _ = response.Body.Close(); response.StatusCode == http.StatusOK {
				return nil
			}
		}
	}
	log, err := os.ReadFile(r.log)
	return errors.Join(fmt.Errorf("a replica did not become ready:\n%s", log), err)
}

func describe(binary string, servers clustertest.Servers, replicas []replica) {
	for _, s := range servers {
		fmt.Printf("%-9s pid %-8d nats://%s\n", s.Name, s.PID(), s.Address)
	}
	for i, r := range replicas {
		fmt.Printf("replica%d  pid %-8d http://%s  %s\n", i+1, r.Process.Pid, r.http, r.log)
	}
	fmt.Printf(`
In another terminal, try:
  %[1]s mo 0701234567 ACME STOP --config %[2]s
  %[1]s check Acme +93701234567 --config %[3]s
  kill -9 %[5]d %[6]d  # a server and a replica; an election takes up to 10 s
  %[1]s mo 0701234567 ACME START --config %[3]s
  %[1]s status --config %[4]s

Ctrl-C stops the cluster and deletes its data.
`, binary, replicas[0].config, replicas[1].config, replicas[2].config, servers[0].PID(), replicas[0].Process.Pid)
}
