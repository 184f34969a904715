package bench

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// redis-benchmark makes up keys as twelve digits with leading zeros. Italy is the
// country whose numbers can look like that.
const (
	placeholder  = "__rand_int__"
	randomNumber = "+39" + placeholder
)

func number(n int) string { return fmt.Sprintf("+39%012d", n) }

// listed numbers, spread over the records and beyond, are on the do-not-disturb list.
const listed, listStep = 15_000, 97

// redisPeer is Redis as a cache of the same records: a Unix socket, no
// background saves or log to slow it, and a dump to restart from.
type redisPeer struct {
	b      *testing.B
	dir    string
	cmd    *exec.Cmd
	client *redis.Client
}

func startRedis(b *testing.B) *redisPeer {
	dir, err := os.MkdirTemp("", "redis")
	must(b, err)
	r := &redisPeer{b: b, dir: dir}
	r.client = redis.NewClient(&redis.Options{Network: "unix", Addr: r.socket(), ReadTimeout: -1, MaxRetries: -1, DialerRetries: 1})
	b.Cleanup(func() { r.kill(); _, _ = r.client.Close(), os.RemoveAll(dir) })
	r.start()
	return r
}

func (r *redisPeer) socket() string { return filepath.Join(r.dir, "redis.sock") }

func (r *redisPeer) server() server {
	return server{r.socket(), r.cmd.Process.Pid, []string{"MGET", "consent:" + testbed.Acme + ":" + randomNumber + ":MARKETING", "dnd:" + randomNumber}}
}

// start returns how long Redis took to be ready.
func (r *redisPeer) start() time.Duration {
	r.cmd = exec.Command(testbed.Need(r.b, "redis-server"), "--port", "0", "--unixsocket", r.socket(), "--dir", r.dir, "--save", "", "--appendonly", "no")
	r.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	start := time.Now()
	must(r.b, r.cmd.Start())
	natstest.Eventually(r.b, "Redis is ready", func() bool {
		return exec.Command("redis-cli", "-e", "-s", r.socket(), "GET", "x").Run() == nil
	})
	return time.Since(start)
}

func (r *redisPeer) kill() {
	if r.cmd != nil {
		_, _ = r.cmd.Process.Kill(), r.cmd.Wait()
	}
}

// fill stores what the veto holds of each record: its status, id and end.
func (r *redisPeer) fill(from, to int) {
	pipe := exec.Command("redis-cli", "-s", r.socket(), "--pipe")
	in, err := pipe.StdinPipe()
	must(r.b, err)
	must(r.b, pipe.Start())
	w := bufio.NewWriter(in)
	for n := from; n < to; n++ {
		fmt.Fprintf(w, "SET consent:%s:%s:MARKETING OPT_IN,cn_%026d,\r\n", testbed.Acme, number(n), n)
	}
	for n := range listed {
		fmt.Fprintf(w, "SET dnd:%s 1\r\n", number(n*listStep))
	}
	must(r.b, w.Flush())
	must(r.b, in.Close())
	must(r.b, pipe.Wait())
	if size, err := r.client.DBSize(r.b.Context()).Result(); err != nil || size != int64(to+listed) {
		r.b.Fatalf("Redis holds %d keys: %v", size, err)
	}
}

// redisBenchmark is hammer by Redis's own tool, as a second opinion. It builds an
// object of every answer, which costs it about as much as a check costs the veto.
func redisBenchmark(b *testing.B, s server, l load) hammered {
	args := strings.Fields(fmt.Sprintf("--csv -s %s -r %d -c %d -P %d -n %d", s.socket, l.numbers, l.clients, l.pipeline, l.requests))
	before := cpuSeconds(b, s.pid)
	// It stops at the first error that a server answers with.
	out := testbed.Run(b, exec.Command(testbed.Need(b, "redis-benchmark"), append(args, s.command...)...)).Expect(b, 0, "rps")
	h := hammered{cpuMicros: (cpuSeconds(b, s.pid) - before) / float64(l.requests) * 1e6}
	rows, err := csv.NewReader(strings.NewReader(out)).ReadAll()
	must(b, err)
	h.perSecond, err = strconv.ParseFloat(rows[1][1], 64)
	must(b, err)
	return h
}

// cpuSeconds returns a process's user and system time so far.
func cpuSeconds(b testing.TB, pid int) float64 {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	must(b, err)
	_, rest, _ := strings.Cut(string(stat), ") ")
	var user, system float64
	_, err = fmt.Sscan(strings.Join(strings.Fields(rest)[11:13], " "), &user, &system)
	must(b, err)
	const ticksPerSecond = 100
	return (user + system) / ticksPerSecond
}
