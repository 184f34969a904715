package e2e

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func TestKillsLoseNothing(t *testing.T) {
	t.Parallel()
	var ordinary []string
	for i := range 2000 {
		ordinary = append(ordinary, fmt.Sprintf([]string{"See you at %d", "ساعت %d میایم", "په %d بجو راځم", "سأصل في الساعة %d"}[i%4], i))
	}
	killWhileBusy(t, ordinary, 2000)
}

func TestKillsLoseNothingAmongPublicText(t *testing.T) {
	t.Parallel()
	files, _ := filepath.Glob("../../shared/data/public/ordinary-*.txt")
	if len(files) == 0 {
		t.Skip("the public text is not beside the checkout")
	}
	var ordinary []string
	for _, name := range files {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		ordinary = append(ordinary, strings.Split(strings.TrimSpace(string(text)), "\n")...)
	}
	killWhileBusy(t, ordinary, 10_000)
}

// killWhileBusy mixes STOPs with ordinary messages, and kills the daemon while
// it works on them, and also while it starts.
func killWhileBusy(t *testing.T, ordinary []string, stops int) {
	random := rand.New(rand.NewPCG(5, 6))
	var mos []testbed.MO
	numbers := make([]string, stops)
	for n := range numbers {
		numbers[n] = testbed.Number(n)
		mos = append(mos, testbed.MO{ID: fmt.Sprint("s", n), MSISDN: numbers[n], Sender: "ACME", Body: []string{"STOP", "لغو", "ودروه", "إيقاف"}[n%4]})
	}
	for n, body := range ordinary {
		mos = append(mos, testbed.MO{ID: fmt.Sprint("o", n), MSISDN: testbed.Number(stops + n), Sender: "BANK", Body: body})
	}
	random.Shuffle(len(mos), func(i, j int) { mos[i], mos[j] = mos[j], mos[i] })

	const kills = 6
	d := testbed.Start(t, "")
	for part := range slices.Chunk(mos, len(mos)/kills+1) {
		d.Publish(part...)
		d.Kill()
		d.Launch()
		<-time.After(time.Duration(random.IntN(400)) * time.Millisecond) // not a wait: it picks the moment
		d.Kill()
		d.Start()
	}
	d.Settle()
	for n, reason := range d.CheckAll(testbed.Acme, numbers, "") {
		if reason != optedOut {
			t.Fatalf("STOP %d gives %s", n, reason)
		}
	}
	replies := map[string]int{}
	for _, m := range d.Messages(outbound, len(d.Audit("ACK_BACK_SENT"))) {
		replies[decode[reply](t, m.Data()).To]++
	}
	for _, number := range numbers {
		if replies[number] != 1 {
			t.Fatalf("%s has %d replies", number, replies[number])
		}
	}
	expectEveryEventOnce(t, d)
	d.Run("audit", "verify").Expect(t, 0, "ok")
	d.Run("deadletter", "list").Expect(t, 0, "no dead letters")
	if dropped := d.Metric("consent_stop_mo_dropped_total"); dropped != 0 {
		t.Errorf("a false alarm of %v dropped MOs", dropped)
	}
}

func expectEveryEventOnce(t *testing.T, d *testbed.Daemon) {
	t.Helper()
	entries := d.Audit()
	for entryType, subject := range map[string]string{
		"STOP_MO_RECEIVED": "consent.stop_mo.received.v1", "RECORD_REVOKED": "consent.revoked.v1", "ACK_BACK_SENT": "consent.ack_back.sent.v1",
	} {
		var want, got []uint64
		for _, e := range entries {
			if e.Type == entryType {
				want = append(want, e.Seq)
			}
		}
		for _, m := range d.Messages(subject, len(want)) {
			got = append(got, decode[struct{ AuditSeq uint64 }](t, m.Data()).AuditSeq)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s has %d events for %d entries, or not in their order", subject, len(got), len(want))
		}
	}
}

// flip changes one byte of a text in each file under dir that has it.
func flip(t *testing.T, dir, text string) {
	t.Helper()
	found := false
	err := filepath.WalkDir(dir, func(path string, entry os.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		if i := strings.Index(string(data), text); i >= 0 && err == nil {
			data[i] ^= 1
			found, err = true, os.WriteFile(path, data, 0o600)
		}
		return err
	})
	if err != nil || !found {
		t.Fatalf("%q is not in %s: %v", text, dir, err)
	}
}

func TestDamagedStoreIsNamedAndRebuilt(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	d.Send(from(testbed.A, "ACME", "STOP"))
	d.Send(from(testbed.Number(1), "BANK", "STOPALL"))
	verdict, entries := d.Run("check", "Acme", testbed.A).Expect(t, 1, optedOut), d.Audit()
	d.Stop()
	store := filepath.Join(d.Dir, "data", "badger")
	flip(t, store, string(entries[2].Payload[30:]))
	d.Run("audit", "verify").Expect(t, 1, "entry 3:")
	awaitBroken(t, d.Launch(), "store is damaged")
	d.Run("audit", "verify", "--json").Expect(t, 1, `"brokenFrom":3,"brokenTo":3`)

	d.Kill()
	if err := os.RemoveAll(store); err != nil {
		t.Fatal(err)
	}
	d.Start().Run("check", "acme", "0701234567").Expect(t, 1, verdict)
	expectReason(t, d, testbed.Acme, testbed.Number(1), optedOut)
	d.Run("audit", "verify").Expect(t, 0, "ok")
	if n := len(d.Messages(outbound, 2)); n != 2 {
		t.Errorf("%d replies after the rebuild", n)
	}
}

func TestRefusesToStart(t *testing.T) {
	t.Parallel()
	d, other := testbed.Start(t, ""), testbed.Start(t, "")
	d.Run("serve").Expect(t, 2, "another consentd is already using it")
	expectReason(t, d, testbed.Acme, testbed.A, allowed)
	other.Stop()
	for _, port := range []string{"CONSENTD_HTTP_LISTEN=" + d.HTTP, "CONSENTD_NATS_LISTEN=" + strings.TrimPrefix(d.NATS, "nats://")} {
		serve := other.Command("serve")
		serve.Env = append(serve.Env, port)
		testbed.Run(t, serve).Expect(t, 2, "already in use", ".listen")
	}
	d.Stop()
	d.Run("status").Expect(t, 2, "not running")

	data := func(d *testbed.Daemon, name string) string { return filepath.Join(d.Dir, "data", name) }
	for _, step := range []struct {
		do   func() error
		want string
	}{
		{func() error { return os.Rename(data(other, "secrets.json"), data(d, "secrets.json")) }, "other secrets"},
		{func() error { return os.RemoveAll(data(d, "badger")) }, "other secrets"},
		{func() error { return os.Remove(data(d, "secrets.json")) }, "its secrets are not at"},
	} {
		if err := step.do(); err != nil {
			t.Fatal(err)
		}
		d.Run("serve").Expect(t, 2, step.want)
	}
}

func TestFailsClosedUntilNATSAnswers(t *testing.T) {
	t.Parallel()
	server := natstest.Start(t)
	d := testbed.New(t, "").On(server.URL, "secrets.json").Start()
	d.Send(from(testbed.A, "ACME", "STOP"))
	d.Stop()
	server.Stop()
	d.Launch()
	natstest.Eventually(t, "the store is loaded", func() bool { return strings.Contains(d.Run("check", "Acme", testbed.A).Stdout, optedOut) })
	expectReason(t, d, testbed.Acme, testbed.Number(1), unknown)
	d.Run("status").Expect(t, 1, "NOT READY")
	if status, _ := d.Get("/healthz"); status != 200 || d.Ready() || d.Metric("consent_check_failclosed_total") < 1 {
		t.Error("it must be alive, not ready, and count the refusal")
	}
	server.Start()
	d.AwaitReady()
	expectReason(t, d, testbed.Acme, testbed.Number(1), allowed)
}
