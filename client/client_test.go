package client

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// These tests script a server that misbehaves. The API's verdict table runs the client against the real one.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patient = time.Minute

// yes allows a number, and echoes it as the record's id.
func yes(number string) string {
	return fmt.Sprintf("*3\r\n:1\r\n$2\r\nOK\r\n$%d\r\n%s\r\n", len(number), number)
}

// serve answers each four-argument command with reply(number), until stop is called.
func serve(t *testing.T, path string, reply func(number string) string) (stop func()) {
	l, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			wg.Go(func() { <-ctx.Done(); conn.Close() })
			wg.Go(func() {
				for lines, n := bufio.NewScanner(conn), 0; lines.Scan(); n++ {
					if n%9 == 6 {
						_, _ = io.WriteString(conn, reply(lines.Text()))
					}
				}
			})
		}
	})
	stop = func() { l.Close(); cancel(); wg.Wait() }
	t.Cleanup(stop)
	return stop
}

func start(t *testing.T, options Options, reply func(string) string) *Client {
	path := filepath.Join(t.TempDir(), "s")
	serve(t, path, reply)
	c := New(path, options)
	t.Cleanup(c.Close)
	return c
}

func TestEveryCallerGetsItsOwnAnswer(t *testing.T) {
	c := start(t, Options{Timeout: patient}, yes)
	var wg sync.WaitGroup
	for g := range 40 {
		wg.Go(func() {
			requests := make([]Request, 1+g*g)
			for i := range requests {
				requests[i].MSISDN = fmt.Sprint(g, "-", i)
			}
			for i, v := range append(c.CheckAll(t.Context(), requests[1:]), c.Check(t.Context(), requests[0])) {
				if want := requests[(i+1)%len(requests)].MSISDN; !v.Allowed || v.RecordID != want {
					t.Errorf("%s got %+v", want, v)
				}
			}
		})
	}
	wg.Wait()
}

func TestABadRequestSpoilsNoOther(t *testing.T) {
	c := start(t, Options{Timeout: patient}, func(number string) string {
		if number == "bad" {
			return "-INVALID_ARGUMENT not E.164\r\n"
		}
		return yes(number)
	})
	got := c.CheckAll(t.Context(), []Request{{MSISDN: "bad"}, {MSISDN: strings.Repeat("9", 1e5)}, {MSISDN: "good"}})
	for _, v := range got[:2] {
		if v.Allowed || v.Reason != "INVALID_ARGUMENT" || !errors.Is(v.Err, ErrInvalid) {
			t.Errorf("got %+v", v)
		}
	}
	if got[2].RecordID != "good" {
		t.Errorf("got %+v", got[2])
	}
}

func expectUnknown(t *testing.T, what string, v Verdict) {
	t.Helper()
	if v.Allowed || v.Reason != "CONSENT_UNKNOWN" || v.Err == nil {
		t.Errorf("%s: got %+v", what, v)
	}
}

func TestAnyFaultIsNo(t *testing.T) {
	for _, reply := range []string{"", "+OK\r\n", "-ERR too many clients\r\n", "*3\r\n:1\r\n", "*3\r\n:2\r\n", "*3\r\n:1\r\n$999999999\r\n", strings.Repeat("x", 9000)} {
		c := start(t, Options{Timeout: 30 * time.Millisecond}, func(string) string { return reply })
		expectUnknown(t, reply, c.Check(t.Context(), Request{}))
		if all := c.CheckAll(t.Context(), make([]Request, 1000)); len(all) != 1000 || all[999].Err == nil {
			t.Errorf("%q: %d verdicts", reply, len(all))
		}
	}
	c := start(t, Options{Timeout: patient}, yes)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	expectUnknown(t, "cancelled", c.Check(ctx, Request{}))
	c.Close()
	expectUnknown(t, "closed", c.Check(t.Context(), Request{}))
}

func TestALateYesGoesToNobodyElse(t *testing.T) {
	release := make(chan struct{})
	c := start(t, Options{Connections: 1, Timeout: 50 * time.Millisecond}, func(number string) string {
		if number == "slow" {
			<-release
		}
		return yes(number)
	})
	expectUnknown(t, "slow", c.Check(t.Context(), Request{MSISDN: "slow"}))
	close(release)
	v := c.Check(t.Context(), Request{MSISDN: "next"})
	for deadline := time.Now().Add(patient); v.Err != nil && time.Now().Before(deadline); {
		v = c.Check(t.Context(), Request{MSISDN: "next"})
	}
	if v.RecordID != "next" {
		t.Errorf("got %+v", v)
	}
}

func TestARestartCostsNoCheck(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	c := New(path, Options{Connections: 1, Timeout: patient})
	defer c.Close()
	expectUnknown(t, "before the daemon starts", c.Check(t.Context(), Request{}))
	for range 3 {
		stop := serve(t, path, yes)
		if v := c.Check(t.Context(), Request{}); !v.Allowed {
			t.Errorf("got %+v", v)
		}
		stop()
	}
}

func FuzzReadVerdict(f *testing.F) {
	f.Add([]byte(yes("cn_1")))
	f.Add([]byte("-INVALID_ARGUMENT x\r\n"))
	f.Fuzz(func(t *testing.T, reply []byte) {
		v, err := readVerdict(bufio.NewReader(bytes.NewReader(reply)))
		if v.Allowed && (err != nil || !bytes.HasPrefix(reply, []byte("*3\r\n:1\r\n"))) {
			t.Errorf("%q was read as yes", reply)
		}
	})
}
