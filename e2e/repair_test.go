package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func head(t *testing.T, d *testbed.Daemon) string {
	return decode[struct{ Ledger struct{ Hash string } }](t, []byte(d.Run("status", "--json").Stdout)).Ledger.Hash
}

func awaitBroken(t *testing.T, d *testbed.Daemon, cause string) {
	t.Helper()
	natstest.Eventually(t, "status says "+cause, func() bool { return strings.Contains(d.Run("status").Stdout, cause) })
	expectReason(t, d, testbed.Acme, testbed.Number(999_999), unknown)
}

func awaitAgreement(t *testing.T, replicas ...*testbed.Daemon) {
	t.Helper()
	for _, d := range replicas {
		d.AwaitReady()
		natstest.Eventually(t, "the replicas agree", func() bool { return head(t, d) == head(t, replicas[0]) })
		d.Run("audit", "verify", "--state").Expect(t, 0)
	}
}

// replicas returns replicas on one server, not yet started.
func replicas(t *testing.T, server *natstest.Server, count int) (all []*testbed.Daemon) {
	secrets := filepath.Join(t.TempDir(), "secrets.json")
	for range count {
		all = append(all, testbed.New(t, "").On(server.URL, secrets))
	}
	return all
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	d, restored := testbed.Start(t, ""), testbed.New(t, "")
	mos, numbers := stops(200)
	d.Send(mos...)
	backup := filepath.Join(d.Dir, "backup")
	d.Run("backup", backup).Expect(t, 0)
	d.Run("backup", backup).Expect(t, 2, "never replaces")
	whole, err := os.ReadFile(backup)
	must(t, err)

	restored.Run("restore", backup).Expect(t, 2, "secrets")
	secrets, err := os.ReadFile(d.Dir + "/data/secrets.json")
	must(t, err)
	restored.Write("data/secrets.json", secrets)
	restored.Run("restore", restored.Write("short", whole[:len(whole)-9])).Expect(t, 2, "cut off")
	restored.Run("restore", backup).Expect(t, 0)
	restored.Run("restore", backup).Expect(t, 2, "already holds")
	restored.Run("audit", "verify").Expect(t, 0, head(t, d))
	restored.Start().Run("audit", "verify", "--state").Expect(t, 0)
	restored.Send(from(testbed.A, "ACME", "STOP"))
	restored.Stop()
	must(t, os.RemoveAll(restored.Dir+"/data/badger"))
	expectAllBlocked(t, restored.Start(), append(numbers, testbed.A))
}

func TestRestoreKeepsWhatOutlivedTheStream(t *testing.T) {
	t.Parallel()
	d := replicas(t, natstest.Start(t), 1)[0].Start()
	mos, numbers := stops(5)
	d.Run("backup", "backup").Expect(t, 0)
	d.Send(mos[0])
	d.Run("ledger", "compact").Expect(t, 0)
	d.Send(mos[1:4]...) // these are lost, and the relay has passed their entries
	d.Messages(outbound, 4)
	d.Stop()
	must(t, d.JS().DeleteStream(t.Context(), "CONSENT_LEDGER"))
	must(t, os.RemoveAll(d.Dir+"/data/badger"))
	d.Run("restore", "backup").Expect(t, 0)
	d.Start().Send(mos[4])
	expectAllBlocked(t, d, []string{numbers[0], numbers[4]})
	if replies := d.Messages(outbound, 5); len(replies) != 5 || decode[reply](t, replies[4].Data()).To != numbers[4] {
		t.Errorf("%d replies", len(replies))
	}
}

func TestNewAndLongAbsentReplicasStartFromASnapshot(t *testing.T) {
	t.Parallel()
	all := replicas(t, natstest.Start(t), 3)
	mos, numbers := stops(300)
	all[0].Start().Send(mos[:100]...)
	all[1].Start().Stop()
	all[0].Send(mos[100:200]...)
	all[0].Run("ledger", "compact").Expect(t, 0)
	stream, err := all[0].JS().Stream(t.Context(), "CONSENT_LEDGER")
	if must(t, err); stream.CachedInfo().State.FirstSeq != 1 {
		t.Error("blocks younger than ledger.keep were trimmed")
	}
	all[0].Run("ledger", "compact", "--keep", "0s").Expect(t, 0)
	if info, err := stream.Info(t.Context()); err != nil || info.State.Msgs != 1 {
		t.Fatalf("after trimming: %+v, %v", info, err)
	}
	all[0].Send(mos[200:]...)
	for _, d := range all[1:] {
		expectAllBlocked(t, d.Start(), numbers)
	}
	awaitAgreement(t, all...)
}

func TestReseed(t *testing.T) {
	t.Parallel()
	for cause, harm := range map[string]func(jetstream.JetStream, jetstream.Stream) error{
		"is gone": func(js jetstream.JetStream, _ jetstream.Stream) error {
			return js.DeleteStream(t.Context(), "CONSENT_LEDGER")
		},
		"is missing": func(_ jetstream.JetStream, s jetstream.Stream) error { return s.Purge(t.Context()) },
		"not a ledger block": func(js jetstream.JetStream, _ jetstream.Stream) error {
			_, err := js.Publish(t.Context(), "consentd.ledger.block", []byte("junk"))
			return err
		},
	} {
		t.Run(cause, func(t *testing.T) {
			all := replicas(t, natstest.Start(t), 3)
			mos, numbers := stops(20)
			all[0].Start().Send(mos[:10]...)
			all[1].Start().Run("ledger", "reseed").Expect(t, 2, "nothing to repair")
			stream, err := all[0].JS().Stream(t.Context(), "CONSENT_LEDGER")
			must(t, err)
			must(t, harm(all[0].JS(), stream))
			awaitBroken(t, all[0], cause)
			awaitBroken(t, all[1], cause)
			awaitBroken(t, all[2].Launch(), "the chain is broken")
			all[0].Publish(mos[10:]...)
			all[0].Messages("consent.audit.chain_broken.v1", 1)

			if cause == "not a ledger block" {
				all[1].Run("ledger", "reseed").Expect(t, 2, "may hold STOPs")
				all[1].Run("ledger", "reseed", "--force").Expect(t, 0)
			} else {
				all[1].Run("ledger", "reseed").Expect(t, 0)
			}
			all[0].Settle()
			awaitAgreement(t, all...)
			expectAllBlocked(t, all[2], numbers)
			if n := len(all[0].Messages(outbound, 20)); n != 20 || len(all[0].Audit("AUDIT_INTEGRITY_BROKEN", "LEDGER_RESEEDED")) != 2 {
				t.Errorf("%d replies", n)
			}
		})
	}
}

func TestReseedAfterAForkKeepsEveryStop(t *testing.T) {
	t.Parallel()
	server, older := natstest.Start(t), t.TempDir()
	all := replicas(t, server, 2)
	mos, numbers := stops(3)
	all[0].Start().Send(mos[0])
	all[1].Start().Stop()
	server.Stop()
	must(t, os.CopyFS(older, os.DirFS(server.Dir)))
	server.Start()
	all[0].AwaitReady()
	all[0].Send(mos[1])
	all[0].Stop()
	server.Stop()
	server.Dir = older
	server.Start()
	all[1].Start().Send(mos[2])
	awaitBroken(t, all[0].Launch(), "forked")

	all[0].Run("ledger", "reseed").Expect(t, 2, "4 entries that this replica lacks")
	all[0].Run("ledger", "reseed", "--force").Expect(t, 0, "applied the 1 opt-outs")
	awaitBroken(t, all[1], "the chain is broken")
	all[1].Stop()
	must(t, os.RemoveAll(all[1].Dir+"/data/badger"))
	expectAllBlocked(t, all[1].Start(), numbers)
	awaitAgreement(t, all...)
}
