package veto

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/natstest"
)

const (
	tenant  = "3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59"
	check   = "CHECK " + tenant + " +93701234567"
	yes     = "*3\r\n:1\r\n$29\r\nALLOWED_DEFAULT_TRANSACTIONAL\r\n$0\r\n\r\n"
	dnd     = "*3\r\n:0\r\n$20\r\nBLOCKED_NATIONAL_DND\r\n$29\r\ncn_01000000000000000000000000\r\n"
	optedIn = "*3\r\n:1\r\n$21\r\nALLOWED_TENANT_RECORD\r\n$29\r\ncn_01000000000000000000000000\r\n"
)

// options judge OTP as opted in and on the list, and all else as unknown to us.
func options(t testing.TB) Options {
	plan, err := msisdn.NewPlan("AF")
	must(t, err)
	dir, err := os.MkdirTemp("", "veto")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return Options{
		Socket: filepath.Join(dir, "veto.sock"), MaxConnections: 8, Plan: plan, Log: zerolog.Nop(), Metrics: prometheus.NewRegistry(),
		Check: func(queries []consent.Query, verdicts []consent.Verdict, now time.Time) {
			for i, q := range queries {
				var f consent.Facts
				if q.Scope == consent.OTP {
					f = consent.Facts{OnDNDList: true, Record: consent.Standing{ID: consent.RecordID{1}, Status: consent.OptIn}}
				}
				verdicts[i] = consent.Judge(q, f, consent.At(now))
			}
		},
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func serve(t testing.TB, opts Options) *Server {
	s, err := Listen(opts)
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- s.Run(ctx) }()
	t.Cleanup(func() { cancel(); must(t, <-ended) })
	return s
}

func dial(t testing.TB, path string) *net.UnixConn {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path})
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// exchange writes everything before it reads, as most Redis clients do.
func exchange(t testing.TB, path, input string) string {
	conn := dial(t, path)
	_, _ = conn.Write([]byte(input)) // the server may hang up first
	_ = conn.CloseWrite()
	output, _ := io.ReadAll(conn)
	return string(output)
}

func TestWire(t *testing.T) {
	opts := options(t)
	serve(t, opts)
	for input, want := range map[string]string{
		check + "\r\n": yes,
		check:          yes,
		"\n  check\t" + tenant + " '+930701234567' otp\nPING\n":                 dnd + "+PONG\r\n",
		check + " OTP P0_EMERGENCY\n" + check + ` "" P2_TRANSACTIONAL`:          optedIn + yes,
		"*3\r\n$5\r\nCHECK\r\n$36\r\n" + tenant + "\r\n$12\r\n+93701234567\r\n": yes,
		"CHECK acme +93701234567\n" + check:                                     "-INVALID_ARGUMENT the tenant is not a UUIDv4\r\n" + yes,
		"CHECK " + tenant + " 0701234567\n":                                     "-INVALID_ARGUMENT the number is not E.164, such as +93701234567\r\n",
		check + " SPAM\n":                                                       "-INVALID_ARGUMENT " + "the scope is not TRANSACTIONAL, MARKETING, OTP or EMERGENCY\r\n",
		"CHECK\n" + check + " a b c\n":                                          strings.Repeat("-INVALID_ARGUMENT "+errArity.Error()+"\r\n", 2),
		check + "\nCHECK a b\n" + check + "\n*x\r\n":                            yes + "-INVALID_ARGUMENT the tenant is not a UUIDv4\r\n" + yes + "-ERR Protocol error: " + errMalformed.Error() + "\r\n",
		"QUIT\nPING\n":                      "+OK\r\n",
		"HELLO 4\n":                         "-NOPROTO unsupported protocol version\r\n",
		"*1\r\n$999999999999\r\n":           "-ERR Protocol error: " + errTooLong.Error() + "\r\n",
		strings.Repeat("a", maxCommand):     "-ERR Protocol error: " + errTooLong.Error() + "\r\n",
		"PING\n*1\r\n:1\r\nPING\n":          "+PONG\r\n-ERR Protocol error: " + errMalformed.Error() + "\r\n",
		strings.Repeat(check+"\n", 100_000): strings.Repeat(yes, 100_000),
	} {
		if got := exchange(t, opts.Socket, input); got != want {
			t.Errorf("%.200q\n got %.200q\nwant %.200q", input, got, want)
		}
	}
}

func TestPipelinesKeepTheirOrderAsTheyMoveAmongLoops(t *testing.T) {
	opts := options(t)
	s := serve(t, opts)
	var input, want strings.Builder
	for n := range 20_000 {
		fmt.Fprintf(&input, "%s\n%[1]s OTP\nECHO %05d\n", check, n)
		fmt.Fprintf(&want, "%s%s$5\r\n%05d\r\n", yes, dnd, n)
	}
	var clients sync.WaitGroup
	for n := range opts.MaxConnections {
		clients.Go(func() {
			if got := exchange(t, opts.Socket, input.String()); got != want.String() {
				t.Errorf("client %d got %d bytes, not the %d that it asked for", n, len(got), want.Len())
			}
		})
	}
	clients.Wait()
	natstest.Eventually(t, "nothing is left of them", func() bool { return s.connections.Load() == 0 && s.unread.Load() == 0 })
	if moved := s.spread.Load(); moved != uint64(opts.MaxConnections) {
		t.Errorf("there were %d moves", moved)
	}
}

func TestGoRedisInBothProtocols(t *testing.T) {
	opts := options(t)
	serve(t, opts)
	for _, protocol := range []int{2, 3} {
		client := redis.NewClient(&redis.Options{Network: "unix", Addr: opts.Socket, Protocol: protocol, ClientName: "firewall", DB: 1})
		defer client.Close()
		if err := client.Do(t.Context(), "CHECK", tenant, "x").Err(); err == nil || !strings.HasPrefix(err.Error(), "INVALID_ARGUMENT") {
			t.Errorf("RESP%d: %v", protocol, err)
		}
		if got, err := client.Do(t.Context(), "CHECK", tenant, "+93701234567").Slice(); fmt.Sprint(got) != "[1 ALLOWED_DEFAULT_TRANSACTIONAL ]" {
			t.Errorf("RESP%d: %v, %v", protocol, got, err)
		}
	}
}

func TestACheckDoesNotAllocate(t *testing.T) {
	opts := options(t)
	serve(t, opts)
	conn, request, answer := dial(t, opts.Socket), []byte(check+" OTP\r\n"), make([]byte, len(dnd))
	allocs := testing.AllocsPerRun(200, func() {
		_, _ = conn.Write(request)
		_, _ = io.ReadFull(conn, answer)
	})
	if allocs != 0 || string(answer) != dnd {
		t.Errorf("%v allocations for %q", allocs, answer)
	}
}

func TestConnectionLimit(t *testing.T) {
	opts := options(t)
	opts.MaxConnections = 1
	serve(t, opts)
	first := dial(t, opts.Socket)
	if line, _ := bufio.NewReader(dial(t, opts.Socket)).ReadString('\n'); !strings.Contains(line, "max number of clients") {
		t.Errorf("the second client read %q", line)
	}
	must(t, first.Close())
	natstest.Eventually(t, "there is room again", func() bool { return exchange(t, opts.Socket, check) == yes })
}

func TestOnlyADeadSocketIsReplaced(t *testing.T) {
	opts := options(t)
	refused := func(cause string) {
		t.Helper()
		if _, err := Listen(opts); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%v, want %q", err, cause)
		}
	}
	must(t, os.WriteFile(opts.Socket, []byte("precious"), 0o600))
	refused("not a socket")
	must(t, os.Remove(opts.Socket))
	other, err := net.ListenUnix("unix", &net.UnixAddr{Name: opts.Socket})
	must(t, err)
	refused("another process")
	other.SetUnlinkOnClose(false)
	must(t, other.Close())
	serve(t, opts)
	if info, err := os.Stat(opts.Socket); err != nil || info.Mode().Perm() != 0o660 {
		t.Errorf("%v, %v", info, err)
	}
	opts.Socket += strings.Repeat("x", 100)
	refused("choose a shorter one")
}

// However the input is cut into reads, the answers are the same.
func FuzzAnswer(f *testing.F) {
	f.Add([]byte(check+" OTP\r\n*2\r\n$4\r\nECHO\r\n$2\r\nhi\r\nHELLO 3\nCONFIG GET save\n*0\r\nQUIT\n"), uint8(3))
	s := serve(f, options(f))
	f.Fuzz(func(t *testing.T, input []byte, step uint8) {
		whole, pieces := session{Server: s}, session{Server: s}
		whole.answer(input, time.Now())
		var got, pending []byte
		for i := 0; i < len(input) && !pieces.closing; i += int(step) + 1 {
			pending = pieces.answer(append(pending, input[i:min(i+int(step)+1, len(input))]...), time.Now())
			got = append(got, pieces.replies...)
		}
		if !bytes.Equal(got, whole.replies) || len(pending) >= maxCommand && !pieces.closing {
			t.Errorf("whole %q\npieces %q", whole.replies, got)
		}
	})
}
