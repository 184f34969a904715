package faults

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/certs/certstest"
	"github.com/ghasi/consentd/internal/clustertest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

const (
	allowed  = "ALLOWED_DEFAULT_TRANSACTIONAL"
	optedOut = "BLOCKED_OPT_OUT"
	unknown  = "CONSENT_UNKNOWN"
)

func awaitReason(t *testing.T, d *clustertest.Replica, number, want string) {
	t.Helper()
	natstest.Eventually(t, number+" is "+want, func() bool { return d.Check(testbed.Acme, number, scope) == want })
}

func publishStop(t *testing.T, js jetstream.JetStream, number string) {
	t.Helper()
	natstest.Eventually(t, "the STOP is stored", func() bool {
		_, err := js.Publish(t.Context(), "sms.mo.inbound", testbed.MO{ID: number, MSISDN: number, Sender: "ACME", Body: "STOP"}.JSON())
		return err == nil
	})
}

func TestACutOffReplicaFailsClosedAndRecovers(t *testing.T) {
	t.Parallel()
	r := newCluster(t)
	r.Start()
	d, other, bystander := r.Replicas[0], r.Replicas[1], testbed.Number(99)

	// Idle, it goes on confirming that it is current, and writes nothing to do so.
	idle := r.status(d).Ledger
	natstest.Eventually(t, "it is ready after more than max_staleness of idleness", func() bool {
		s := r.status(d)
		return s.Ready && s.Ledger.ConfirmedAt.Sub(idle.ConfirmedAt) > staleness
	})
	publishStop(t, r.JS, testbed.A)
	awaitReason(t, d, testbed.A, optedOut)

	for n, how := range []func(*clustertest.Proxy){(*clustertest.Proxy).Sever, (*clustertest.Proxy).Stall} {
		awaitReason(t, d, bystander, allowed)
		for _, p := range d.Links {
			how(p)
		}
		cutAt, missed := time.Now(), testbed.Number(n)
		publishStop(t, r.JS, missed)
		natstest.Eventually(t, "it fails closed", func() bool {
			asked, reason := time.Now(), d.Check(testbed.Acme, bystander, scope)
			if reason == allowed && asked.Sub(cutAt) > staleness {
				t.Fatalf("it says yes %s after it was cut off", asked.Sub(cutAt))
			}
			return reason == unknown
		})
		awaitReason(t, other, missed, optedOut)
		got := d.CheckAll(testbed.Acme, []string{testbed.A, missed}, scope)
		if !slices.Equal(got, []string{optedOut, unknown}) || d.Ready() {
			t.Errorf("cut off, it says %v of a STOP that it has and one that it has missed, and ready is %t", got, d.Ready())
		}
		for _, p := range d.Links {
			p.Heal()
		}
		d.AwaitReady()
		awaitReason(t, d, missed, optedOut)
	}
	awaitReason(t, d, bystander, allowed)
}

func TestCredentialsTLSAndThreeCopies(t *testing.T) {
	t.Parallel()
	ca := certstest.New(t)
	server, client := ca.Issue(t, "nats"), ca.Issue(t, "consentd")
	settings := func(password, authority string) string {
		return fmt.Sprintf("nats: {user: consentd, password: %s, ca: %q, client_cert: %q, client_key: %q}", password, authority, client.Cert, client.Key)
	}
	c := clustertest.New(t, clustertest.Options{Settings: fmt.Sprintf(`
tls {cert_file: %q, key_file: %q, ca_file: %q, verify: true, timeout: 20}
authorization {timeout: 20}
accounts {PLATFORM {jetstream: enabled, users: [{user: consentd, password: right}, {user: router, password: other}]}}`,
		server.Cert, server.Key, ca.Cert)}, settings("right", ca.Cert))
	c.Start(nats.UserInfo("router", "other"), nats.Secure(ca.Client(client.TLS)))
	publishStop(t, c.JS, testbed.A)
	for _, d := range c.Replicas {
		awaitReason(t, d, testbed.A, optedOut)
	}

	want := []string{
		ledgerStream, "SMS_MO", "SMS_MO_DEADLETTER", "SMS_OUTBOUND", "CONSENT_SMPP_OUTBOUND",
		"CONSENT_EVENTS", "CONSENT_DND", "CONSENT_AUDIT_OPS", "CONSENT_ERASURE", "KV_CONSENT_LEASES", "KV_CONSENT_PLACES",
	}
	for _, name := range want {
		c.Stream(name)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	streams := c.JS.ListStreams(ctx)
	for s := range streams.Info() {
		if s.Config.Replicas != clustertest.Size || s.Config.Storage != jetstream.FileStorage || strings.HasSuffix(s.Config.Name, "_CONSENTD") {
			t.Errorf("%s has %d copies in %s storage", s.Config.Name, s.Config.Replicas, s.Config.Storage)
		}
	}
	must(t, streams.Err())
	consumer, err := c.JS.Consumer(ctx, "SMS_MO", "consent-ledger-stop")
	must(t, err)
	if peers := consumer.CachedInfo().Cluster.Replicas; len(peers) != clustertest.Size-1 {
		t.Errorf("the MO consumer has %d further copies", len(peers))
	}

	d := c.Replicas[0]
	for cause, wrong := range map[string]string{
		"authorization violation": settings("wrong", ca.Cert), "unknown authority": settings("right", certstest.New(t).Cert),
	} {
		d.Kill()
		d.Configure(wrong)
		d.Launch()
		natstest.Eventually(t, "the log says "+cause, func() bool { return strings.Contains(strings.ToLower(d.Log()), cause) })
		natstest.Eventually(t, "it answers", func() bool { v, _ := ask(d, testbed.Number(1)); return v.reason == unknown })
	}
}
