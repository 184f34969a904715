package faults

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/clustertest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

const (
	// A round has one fault among the servers, and meanwhile two in each of two replicas.
	faultsPerRound = 5
	// The log is trimmed once in so many rounds.
	trimEvery = 4
	// staleness is short, so that many faults outlast it.
	staleness = 2 * time.Second
	// A server's fault can outlast an election, which takes 4 to 9 s, and a
	// replica's can outlast a lease.
	longestServerFault, longestReplicaFault = 12 * time.Second, 8 * time.Second
	calm                                    = 3 * time.Second
)

// run is a cluster under load.
type run struct {
	*clustertest.Cluster
	t        *testing.T
	disks    map[string]disk
	load     *load
	stopLoad func()
}

func newCluster(t *testing.T) *run {
	settings := fmt.Sprintf("veto: {max_staleness: %s}", staleness)
	r := &run{Cluster: clustertest.New(t, clustertest.Options{Proxied: true}, settings), t: t, disks: map[string]disk{}}
	for i := range clustertest.Size {
		for _, dir := range []string{r.Servers[i].Store, dataDir(r.Replicas[i])} {
			r.disks[dir] = newDisk(t, dir)
		}
	}
	t.Cleanup(func() {
		for i, s := range r.Servers {
			for name, log := range map[string]string{s.Name: s.Log(), "replica-" + r.Replicas[i].HTTP: r.Replicas[i].Log()} {
				must(t, os.WriteFile(filepath.Join(t.ArtifactDir(), name+".log"), []byte(log), 0o600))
			}
		}
	})
	return r
}

func (r *run) begin() {
	r.Start()
	r.load, r.stopLoad = startLoad(r.t.Context(), r.Cluster)
	r.t.Cleanup(func() {
		for _, d := range r.Replicas {
			d.Kill() // a caller may be waiting for one that is paused
		}
		r.stopLoad()
	})
	r.awaitRecovery()
}

// awaitRecovery waits until every server has the ledger, and every replica is
// ready and has acknowledged some writes. Nothing is done to help them.
func (r *run) awaitRecovery() {
	const writes = 5
	natstest.Eventually(r.t, "every server has the ledger", func() bool {
		peers := r.Stream(ledgerStream).Cluster.Replicas
		return len(peers) == clustertest.Size-1 && peers[0].Current && peers[1].Current
	})
	var before [clustertest.Size]int64
	for i := range before {
		before[i] = r.load.answered[i].Load()
	}
	for i, d := range r.Replicas {
		d.AwaitReady()
		natstest.Eventually(r.t, "the replica takes writes", func() bool { return r.load.answered[i].Load() >= before[i]+writes })
	}
}

// awaitUp waits until a replica serves, so that a fault finds it at work.
func (r *run) awaitUp(d *clustertest.Replica) {
	natstest.Eventually(r.t, "the replica is up", func() bool {
		if !d.Running() {
			r.t.Fatalf("the replica at %s has ended by itself", d.HTTP)
		}
		status, _ := d.Get("/healthz")
		return status != 0
	})
}

// schedule chooses the faults. The seed fixes their order, victims and lengths.
type schedule struct {
	random   *rand.Rand
	servers  deck[*clustertest.Server]
	replicas deck[*clustertest.Replica]
	dealt    map[string]int
	// recoveries has how long the cluster took to recover from each round.
	recoveries []time.Duration
}

// length is mostly short, and now and then near the longest.
func (s *schedule) length(longest time.Duration) time.Duration {
	x := s.random.Float64()
	return time.Duration((0.05 + 0.95*x*x) * float64(longest)).Round(time.Millisecond)
}

func (s *schedule) round(r *run) {
	var tracks sync.WaitGroup
	order := s.random.Perm(clustertest.Size)
	if len(s.recoveries)%trimEvery == 0 {
		const name = "kill -9 a replica, and trim the log past it"
		s.dealt[name]++
		r.trimPast(r.Replicas[order[1]], r.Replicas[order[0]])
	}
	say := func(name, victim string, hold time.Duration) {
		r.t.Logf("%s  %s (%s, %s)", time.Now().Format(clock), name, victim, hold)
	}
	// The servers' fault comes late, so that the replicas' first ones meet writes in flight.
	f, hold := s.servers.deal(s.random), longestServerFault-s.length(longestServerFault*9/10)
	s.dealt[f.name]++
	tracks.Go(func() {
		time.Sleep(calm)
		leader := r.Leader(ledgerStream)
		say(f.name, "led by "+leader.Name, hold)
		f.inject(r, leader, hold)
	})
	// The replica that is spared now and then tries to trim the log in the midst of it all.
	if delay := s.length(calm); len(s.recoveries)%trimEvery == 1 {
		tracks.Go(func() { time.Sleep(calm - delay); _ = r.trim(r.Replicas[order[0]], hold) })
	}
	for _, i := range order[1:] {
		var steps []func()
		for range faultsPerRound / 2 {
			f, delay, hold := s.replicas.deal(s.random), s.length(2*time.Second), s.length(longestReplicaFault)
			s.dealt[f.name]++
			steps = append(steps, func() {
				time.Sleep(delay)
				say(f.name, r.Replicas[i].HTTP, hold)
				f.inject(r, r.Replicas[i], hold)
				r.awaitUp(r.Replicas[i])
			})
		}
		tracks.Go(func() {
			for _, step := range steps {
				step()
			}
		})
	}
	if tracks.Wait(); r.t.Failed() {
		r.t.FailNow()
	}
	healed := time.Now()
	r.awaitRecovery()
	s.recoveries = append(s.recoveries, time.Since(healed).Round(100*time.Millisecond))
}

func TestFaultsLoseNothing(t *testing.T) {
	t.Parallel()
	seed := cmp.Or(*seed, rand.Uint64N(1e9)+1)
	s := schedule{random: rand.New(rand.NewPCG(seed, 0)), dealt: map[string]int{}}
	s.servers.all, s.replicas.all = serverFaults(), replicaFaults()
	r := newCluster(t)
	t.Logf("seed %d; each disk is a file system of its own: %t", seed, r.disks[r.Servers[0].Store].mounted)
	r.begin()
	for n := 0; n < *faultCount; n += faultsPerRound {
		s.round(r)
	}
	for _, name := range slices.Sorted(maps.Keys(s.dealt)) {
		t.Logf("%4d × %s", s.dealt[name], name)
	}
	loaded := 0
	for _, d := range r.Replicas {
		loaded += strings.Count(d.Log(), "loading a snapshot")
	}
	t.Logf("replicas turned to a snapshot %d times", loaded)
	slices.Sort(s.recoveries)
	t.Logf("recovery took %s at the median, and at most %s", s.recoveries[len(s.recoveries)/2], slices.Max(s.recoveries))
	for problem, cases := range r.judge() {
		t.Errorf("%s, %d times, as in:\n%s", problem, len(cases), cases[0])
	}
}

// TestAcknowledgingBeforeTheCommitIsCaught shows that the harness can fail.
func TestAcknowledgingBeforeTheCommitIsCaught(t *testing.T) {
	t.Parallel()
	const decided = "tx, n := s.decide(batch)\n"
	r, binary := newCluster(t), mutant(t, "../ledger/sequencer.go", decided, decided+"finish(batch[:n], nil)\n")
	for _, d := range r.Replicas {
		d.Binary = binary
	}
	r.begin()
	// A replica that is waiting for the log decides nothing, so one try can miss.
	for range 4 {
		var each sync.WaitGroup
		for _, d := range r.Replicas {
			each.Go(func() { stallAndKill(r, d, time.Second) })
		}
		each.Wait()
		r.awaitRecovery()
	}
	found := r.judge()
	for _, want := range []problem{lostWrite, notLinearizable} {
		if len(found[want]) == 0 {
			t.Errorf("the harness did not find that %s", want)
		}
	}
	for problem, cases := range found {
		t.Logf("caught: %s, %d times", problem, len(cases))
	}
}

// mutant builds consentd with one change to one file, and leaves the source alone.
func mutant(t *testing.T, file, old, changed string) string {
	file, err := filepath.Abs(file)
	must(t, err)
	source, err := os.ReadFile(file)
	must(t, err)
	if n := bytes.Count(source, []byte(old)); n != 1 {
		t.Fatalf("%s has %q %d times", file, old, n)
	}
	dir := t.TempDir()
	copied, overlay, binary := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "consentd")
	must(t, os.WriteFile(copied, bytes.Replace(source, []byte(old), []byte(changed), 1), 0o600))
	replace, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{file: copied}})
	must(t, err)
	must(t, os.WriteFile(overlay, replace, 0o600))
	testbed.Run(t, exec.Command("go", "build", "-ldflags=-s", "-overlay", overlay, "-o", binary, "../cmd/consentd")).Expect(t, 0)
	return binary
}
