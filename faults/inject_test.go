package faults

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/ghasi/consentd/internal/clustertest"
	"github.com/ghasi/consentd/internal/natstest"
)

const ledgerStream = "CONSENT_LEDGER"

// fault breaks a victim for some time, and then does what an operator or a
// service manager would.
type fault[V any] struct {
	name   string
	inject func(r *run, victim V, hold time.Duration)
}

func serverFaults() []fault[*clustertest.Server] {
	kill := func(r *run, s *clustertest.Server, hold time.Duration) {
		s.Kill()
		time.Sleep(hold)
		must(r.t, s.Start())
	}
	return []fault[*clustertest.Server]{
		{"kill -9 the ledger's leader", kill},
		{"kill -9 the leader of the MOs", func(r *run, _ *clustertest.Server, hold time.Duration) { kill(r, r.Leader("SMS_MO"), hold) }},
		{"kill -9 the leader of the replies", func(r *run, _ *clustertest.Server, hold time.Duration) { kill(r, r.Leader("SMS_OUTBOUND"), hold) }},
		{"kill -9 every server", func(r *run, _ *clustertest.Server, hold time.Duration) {
			for _, s := range r.Servers {
				s.Kill()
			}
			time.Sleep(hold / 4)
			must(r.t, r.Servers.Start())
		}},
		{"pause the ledger's leader", func(r *run, s *clustertest.Server, hold time.Duration) { r.pause(s.PID(), hold) }},
		{"cut the ledger's leader off from its peers", func(_ *run, s *clustertest.Server, hold time.Duration) {
			cut(s.Routes, (*clustertest.Proxy).Sever, hold)
		}},
		{"stall the ledger's leader's peers", func(_ *run, s *clustertest.Server, hold time.Duration) {
			cut(s.Routes, (*clustertest.Proxy).Stall, hold)
		}},
		{"fill the disk of the ledger's leader", func(r *run, s *clustertest.Server, hold time.Duration) {
			must(r.t, r.disks[s.Store].fill(s.PID()))
			time.Sleep(hold)
			must(r.t, r.disks[s.Store].free(s.PID()))
			kill(r, s, 0) // a server that has run out of room stays out until it is restarted
		}},
	}
}

func replicaFaults() []fault[*clustertest.Replica] {
	return []fault[*clustertest.Replica]{
		{"kill -9 a replica", func(_ *run, d *clustertest.Replica, hold time.Duration) {
			d.Kill()
			time.Sleep(hold / 4)
			d.Launch()
		}},
		{"pause a replica", func(r *run, d *clustertest.Replica, hold time.Duration) { r.pause(d.PID(), hold) }},
		{"cut a replica off", func(_ *run, d *clustertest.Replica, hold time.Duration) {
			cut(d.Links, (*clustertest.Proxy).Sever, hold)
		}},
		{"stall a replica's connections", func(_ *run, d *clustertest.Replica, hold time.Duration) {
			cut(d.Links, (*clustertest.Proxy).Stall, hold)
		}},
		{"stall a replica's connections, and kill -9 it", stallAndKill},
		{"fill a replica's disk", func(r *run, d *clustertest.Replica, hold time.Duration) {
			disk := r.disks[dataDir(d)]
			must(r.t, disk.fill(d.PID()))
			time.Sleep(hold / 2)
			// A service manager starts it again while the disk is still full.
			d.Kill()
			must(r.t, disk.fill(d.Launch().PID()))
			time.Sleep(hold / 2)
			d.Kill()
			must(r.t, disk.free(d.PID()))
			d.Launch()
		}},
		{"delete a replica's Badger directory", func(r *run, d *clustertest.Replica, _ time.Duration) {
			d.Kill()
			must(r.t, os.RemoveAll(filepath.Join(dataDir(d), "badger")))
			d.Launch()
		}},
	}
}

// trim takes a snapshot, and empties the log behind it.
func (r *run) trim(d *clustertest.Replica, patience time.Duration) error {
	var output bytes.Buffer
	cmd := d.Command("ledger", "compact", "--keep", "0s")
	cmd.Stdout, cmd.Stderr = &output, &output
	must(r.t, cmd.Start())
	defer time.AfterFunc(patience, func() { _ = cmd.Process.Kill() }).Stop()
	if err := cmd.Wait(); err != nil {
		return fmt.Errorf("%w: %s", err, &output)
	}
	return nil
}

// trimPast leaves a replica with a snapshot as its only way back.
func (r *run) trimPast(absent, trimmer *clustertest.Replica) {
	absent.Kill()
	natstest.Eventually(r.t, "the log is trimmed", func() bool {
		err := r.trim(trimmer, time.Minute)
		if err != nil {
			r.t.Log("trim:", err) // a stream that is new may take a while to elect its leader
		}
		return err == nil
	})
	absent.Launch()
	r.awaitUp(absent)
}

// stallAndKill loses whatever the replica had sent and the servers had yet to get.
func stallAndKill(_ *run, d *clustertest.Replica, hold time.Duration) {
	for _, p := range d.Links {
		p.Stall()
	}
	time.Sleep(hold / 2)
	d.Kill()
	cut(d.Links, (*clustertest.Proxy).Sever, 0)
	d.Launch()
}

func cut(proxies []*clustertest.Proxy, how func(*clustertest.Proxy), hold time.Duration) {
	for _, p := range proxies {
		how(p)
	}
	time.Sleep(hold)
	for _, p := range proxies {
		p.Heal()
	}
}

func (r *run) pause(pid int, hold time.Duration) {
	must(r.t, syscall.Kill(pid, syscall.SIGSTOP))
	time.Sleep(hold)
	must(r.t, syscall.Kill(pid, syscall.SIGCONT))
}

func dataDir(d *clustertest.Replica) string { return filepath.Join(d.Dir, "data") }

// deck deals every fault once before it deals any again.
type deck[V any] struct{ all, left []fault[V] }

func (d *deck[V]) deal(random *rand.Rand) fault[V] {
	if len(d.left) == 0 {
		d.left = append(d.left, d.all...)
		random.Shuffle(len(d.left), func(i, j int) { d.left[i], d.left[j] = d.left[j], d.left[i] })
	}
	f := d.left[0]
	d.left = d.left[1:]
	return f
}
