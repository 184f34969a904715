package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ghasi/consentd/dnd"
	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

const onList = "BLOCKED_NATIONAL_DND"

// regulated is a daemon whose list is latest.csv in its own directory.
type regulated struct {
	*testbed.Daemon
	key *dndtest.Key
}

func newRegulated(t *testing.T) regulated {
	d := regulated{testbed.New(t, ""), dndtest.NewKey(t)}
	d.pin(d.key)
	return d
}

func (d regulated) pin(key *dndtest.Key) {
	d.Write("atra.asc", key.Public())
	d.Configure(fmt.Sprintf("dnd: {url: 'file://latest.csv', keyring: atra.asc, fingerprints: [%q]}", key.Fingerprint()))
}

func (d regulated) publish(list []byte) {
	d.key.Publish(filepath.Join(d.Dir, "latest.csv"), list, time.Now())
}

func (d regulated) status(t *testing.T) dnd.Status {
	return decode[dnd.Status](t, []byte(d.Run("dnd", "status", "--json").Expect(t, 0)))
}

func TestDNDFromSFTPToVerdictAuditAndEvent(t *testing.T) {
	t.Parallel()
	d := newRegulated(t)
	d.key.SetExpiry(time.Now().Add(-time.Hour), time.Now().Add(20*24*time.Hour))
	d.Write("atra.asc", d.key.Public())
	server := dndtest.Serve(t, d.Dir)
	d.Configure(fmt.Sprintf("dnd: {url: 'sftp://atra@%s/latest.csv', ssh_key: %q, known_hosts: %q, keyring: atra.asc, fingerprints: [%q]}",
		server.Address, server.SSHKey, server.KnownHosts, d.key.Fingerprint()))
	d.publish(dndtest.List(1000, 1100))
	d.Start()
	expectReason(t, d.Daemon, testbed.Acme, dndtest.Number(1000), onList)
	expectReason(t, d.Daemon, testbed.Acme, dndtest.Number(1100), allowed)

	d.publish(append(dndtest.List(1002, 1105), "070123,,\n"...))
	d.Run("dnd", "resync", "--dry-run").Expect(t, 0, "dry run: 5 added, 2 removed, 103 total")
	expectReason(t, d.Daemon, testbed.Acme, dndtest.Number(1000), onList)
	d.Run("dnd", "resync").Expect(t, 0, "applied: 5 added, 2 removed, 103 total", "row 105: ", "warning: key "+d.key.Fingerprint()+" expires")
	expectReason(t, d.Daemon, testbed.Acme, dndtest.Number(1000), allowed)
	expectReason(t, d.Daemon, testbed.Bank, dndtest.Number(1100), onList)

	type applied struct {
		Added, Removed, Total int
		SourceFeedRunID       string
		SourceSignatureValid  bool
	}
	runID := d.status(t).RunID
	if entries := d.Audit("DND_SYNC_APPLIED"); len(entries) != 2 || decode[applied](t, entries[1].Payload) != (applied{5, 2, 103, runID, true}) {
		t.Errorf("the audit log has %v", entries)
	}
	data := d.Messages("dnd.registry.synced.v1", 2)[1].Data()
	if e := decode[struct {
		event
		RunID                           string
		AddedCount, RemovedCount, Total int
		CompletedAt                     time.Time
		DurationMs                      *int
	}](t, data); e.SchemaVersion != "1" || e.RunID != runID || e.AddedCount != 5 || e.RemovedCount != 2 || e.Total != 103 || e.CompletedAt.IsZero() || e.DurationMs == nil {
		t.Errorf("the event is %s", data)
	}

	d.publish(dndtest.List(1002, 1010))
	d.Run("dnd", "resync").Expect(t, 1, "refused (TOO_MANY_REMOVED)", "95 of the 103")
	d.Run("dnd", "resync", "--json").Expect(t, 1, `"code":"TOO_MANY_REMOVED"`)
	d.Run("dnd", "status").Expect(t, 0, "103 numbers", "95 of the 103")
	d.Run("status").Expect(t, 0, "95 of the 103")
	d.Run("dnd", "resync", "--force").Expect(t, 0, "8 total")
	dndtest.Must(t, os.Remove(filepath.Join(d.Dir, "latest.csv")))
	d.Run("dnd", "resync").Expect(t, 2, "does not exist")
	if n := len(d.Audit("DND_SYNC_REJECTED")); n != 3 {
		t.Errorf("%d rejections are in the audit log", n)
	}

	for name, want := range map[string]float64{
		"consent_dnd_numbers": 8, `consent_dnd_sync_total{outcome="applied"`: 3, `consent_dnd_sync_total{outcome="refused"`: 2,
		`consent_dnd_sync_total{outcome="failed"`: 1, `consent_check_dnd_block_total{scope="TRANSACTIONAL"`: 3,
		"consent_dnd_key_expiry_timestamp_seconds": float64(d.status(t).Keys[0].ExpiresAt.Unix()),
	} {
		if got := d.Metric(name); got != want {
			t.Errorf("%s is %v, want %v", name, got, want)
		}
	}
	if age, signed := d.Metric("consent_dnd_age_seconds"), d.Metric("consent_dnd_signature_age_seconds"); age <= 0 || signed <= age {
		t.Errorf("synced %v s ago, signed %v s ago", age, signed)
	}
	if public := d.Log() + d.Run("audit", "export").Expect(t, 0); strings.Contains(public, "70000100") {
		t.Error("a number is in the log or the audit export")
	}
}

func TestDNDFailsClosedUntilThereIsAList(t *testing.T) {
	t.Parallel()
	d := newRegulated(t)
	d.Launch()
	natstest.Eventually(t, "the first run has failed", func() bool { return strings.Contains(d.Run("dnd", "status").Stdout, "rejected") })
	expectReason(t, d.Daemon, testbed.Acme, testbed.A, unknown)
	d.Run("status").Expect(t, 1, "no do-not-disturb list")
	d.Run("check", "Acme", testbed.A, "--lane", "P0_EMERGENCY").Expect(t, 0, allowed)
	d.Send(from(testbed.A, "BANK", "STOP"))
	expectReason(t, d.Daemon, testbed.Bank, testbed.A, optedOut)

	d.publish(dndtest.List(0, 3))
	d.AwaitReady() // by a retry
	expectReason(t, d.Daemon, testbed.Acme, testbed.A, allowed)

	// The list outlasts a restart and its source.
	d.Stop()
	dndtest.Must(t, os.Remove(filepath.Join(d.Dir, "latest.csv")))
	d.Start()
	expectReason(t, d.Daemon, testbed.Acme, dndtest.Number(0), onList)
}

func TestDNDAndAStopAreSeparate(t *testing.T) {
	t.Parallel()
	d := newRegulated(t)
	d.publish(dndtest.List(0, 3))
	d.Start().Send(from(testbed.A, "ACME", "STOP"))

	d.publish(append(dndtest.List(0, 3), testbed.A...))
	d.Signal(syscall.SIGUSR1)
	natstest.Eventually(t, "SIGUSR1 has synced", func() bool { return d.Check(testbed.Acme, testbed.A, "") == onList })

	// The emergency lane passes the list, but not the subscriber's own choice.
	d.Run("check", "Bank", testbed.A, "--lane", "P2_TRANSACTIONAL").Expect(t, 1, onList)
	d.Run("check", "Bank", "+93799123456", "--lane", "P0_EMERGENCY").Expect(t, 0, allowed)
	d.Run("check", "Acme", testbed.A, "--lane", "P0_EMERGENCY").Expect(t, 1, optedOut)
	d.Run("check", "Bank", testbed.A, "--lane", "P0_EMERGENCY").Expect(t, 0, allowed)
	var tenants []string
	natstest.Eventually(t, "both bypasses are audited", func() bool {
		tenants = nil
		for _, e := range d.Audit("NATIONAL_DND_BYPASS_P0_EMERGENCY") {
			p := decode[struct{ TenantID, MSISDNMasked string }](t, e.Payload)
			tenants = append(tenants, p.TenantID+p.MSISDNMasked)
		}
		return len(tenants) >= 2
	})
	if !slices.Equal(tenants, []string{testbed.Acme + "+93701***", testbed.Bank + "+93701***"}) {
		t.Errorf("the bypasses are %q", tenants)
	}

	d.publish(dndtest.List(0, 3))
	d.Run("dnd", "resync").Expect(t, 0, "1 removed")
	expectReason(t, d.Daemon, testbed.Acme, testbed.A, optedOut)
	expectReason(t, d.Daemon, testbed.Bank, testbed.A, allowed)
}

func TestDNDKeyChangeNeedsNoRestart(t *testing.T) {
	t.Parallel()
	d := newRegulated(t)
	d.publish(dndtest.List(0, 3))
	d.Start()
	d.key = dndtest.NewKey(t)
	d.publish(dndtest.List(0, 4))
	d.Run("dnd", "resync").Expect(t, 1, d.key.Fingerprint()+", which is not in dnd.fingerprints")
	d.pin(d.key)
	d.Signal(syscall.SIGHUP)
	natstest.Eventually(t, "the new key is pinned", func() bool { return strings.Contains(d.Run("dnd", "status").Stdout, d.key.Fingerprint()+", never") })
	d.Run("dnd", "resync").Expect(t, 0, "4 total")
}

func TestDNDTwoMillionRowsKilledHalfway(t *testing.T) {
	t.Parallel()
	const old, rows = 1000, 2_000_000
	d := newRegulated(t)
	d.publish(dndtest.List(0, old))
	d.Start()
	d.publish(dndtest.List(old/2, old/2+rows))
	// Some numbers that leave the list, and some from all over those that join it.
	var leaving, joining []string
	for i := range old / 2 {
		leaving, joining = append(leaving, dndtest.Number(i)), append(joining, dndtest.Number(old+i*(rows/old)))
	}
	inForce := func() string {
		return fmt.Sprint(slices.Compact(d.CheckAll(testbed.Acme, leaving, "")), slices.Compact(d.CheckAll(testbed.Acme, joining, "")), d.status(t).Total)
	}
	oldList, newList := fmt.Sprintf("[%s] [%s] %d", onList, allowed, old), fmt.Sprintf("[%s] [%s] %d", allowed, onList, rows)

	const halfTheParts = 60
	start := d.Metric("consent_ledger_seq")
	d.Signal(syscall.SIGUSR1)
	natstest.Eventually(t, "half the list is staged", func() bool { return d.Metric("consent_ledger_seq") >= start+halfTheParts })
	d.Kill()
	d.Start()
	got := inForce()
	if got != oldList && got != newList {
		t.Fatalf("after the kill: %s", got)
	}
	t.Logf("after the kill: %s", got)

	d.Run("dnd", "resync").Expect(t, 0, fmt.Sprint(rows, " total"))
	d.Kill()
	d.Start()
	if got := inForce(); got != newList {
		t.Errorf("after the next run: %s", got)
	}
	d.Run("audit", "verify").Expect(t, 0)
}

func TestDNDExample(t *testing.T) {
	t.Parallel()
	d := testbed.New(t, "")
	for _, name := range []string{"consentd.yaml", "latest.csv", "latest.csv.asc", "regulator.asc"} {
		content, err := os.ReadFile(filepath.Join("../examples/dnd", name))
		dndtest.Must(t, err)
		d.Write(name, content)
	}
	d.Start()
	d.Run("dnd", "resync").Expect(t, 0, "5 total")
	d.Run("check", "Acme", "0700000001").Expect(t, 1, onList)
	d.Run("dnd", "status").Expect(t, 0, "never expires")
}

func TestDNDParse(t *testing.T) {
	t.Parallel()
	d := testbed.New(t, "")
	d.Write("list.csv", []byte("Mobile;Category\r\n"+strings.Repeat("079 912 3456;ALL\r\n۰۷۰۱۲۳۴۵۶۷;\r\n", 10)+"none;ALL\r\n"))
	if r := d.Run("dnd", "parse", "list.csv"); r.Expect(t, 0) != "+93799123456\n+93701234567\n" || !strings.HasPrefix(r.Stderr, "row 22: ") {
		t.Errorf("got %+v", r)
	}
	d.Run("dnd", "parse", "list.csv", "--json").Expect(t, 0, `"numbers":["+93799123456","+93701234567"]`, `"badRows":1`)

	cmd := d.Command("dnd", "parse", "-")
	cmd.Stdin = strings.NewReader("msisdn\n9.37012E+10\n")
	if out := testbed.Run(t, cmd).Expect(t, 1, "row 2: a spreadsheet has rounded", "TOO_MANY_BAD_ROWS"); out != "" {
		t.Errorf("a number was guessed: %s", out)
	}
	d.Run("dnd", "parse", "absent.csv").Expect(t, 2, "absent.csv")
	d.Run("dnd", "parse", ".").Expect(t, 2, "is a directory")
}
