package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

const (
	hookKey, newHookKey = "thirty-two bytes for a first key", "thirty-two bytes for another key"
	// hookToken is in every receiver's URL.
	hookToken = "tok-51f3a9"
)

func hookSecret(key string) string { return "whsec_" + base64.StdEncoding.EncodeToString([]byte(key)) }

type hook struct {
	ID, Body string
	// Keys are those whose signature it has.
	Keys []string
	Type string
	Data struct {
		AuditSeq                                            uint64
		TenantID, Scope, MSISDN, RecordID, PreviousRecordID string
	}
}

// receiver is a tenant's server. It is down until it is told to listen.
type receiver struct {
	t       *testing.T
	address string

	mu sync.Mutex // guards the rest
	// answer gives the status, and may take its time.
	answer        func(hook, *http.Request) int
	tried, stored []hook
}

func newReceiver(t *testing.T) *receiver {
	return &receiver{t: t, address: fmt.Sprint("127.0.0.1:", natstest.FreePort(t))}
}

func (r *receiver) listen() *receiver {
	listener, err := net.Listen("tcp", r.address)
	must(r.t, err)
	server := &http.Server{Handler: r, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }()
	r.t.Cleanup(func() { _ = server.Close() })
	return r
}

func (r *receiver) answering(answer func(hook, *http.Request) int) *receiver {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
	return r
}

func (r *receiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	body, _ := io.ReadAll(request.Body)
	h, status := hook{ID: request.Header.Get("webhook-id"), Body: string(body)}, http.StatusNoContent
	for _, key := range []string{hookKey, newHookKey} {
		mac := hmac.New(sha256.New, []byte(key))
		mac.Write([]byte(h.ID + "." + request.Header.Get("webhook-timestamp") + "." + h.Body))
		if slices.Contains(strings.Fields(request.Header.Get("webhook-signature")), "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil))) {
			h.Keys = append(h.Keys, key)
		}
	}
	if json.Unmarshal(body, &h) != nil || h.Keys == nil {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	r.mu.Lock()
	answer := r.answer
	r.tried = append(r.tried, h)
	r.mu.Unlock()
	if answer != nil {
		status = answer(h, request)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if status == http.StatusNoContent && !slices.ContainsFunc(r.stored, func(old hook) bool { return old.ID == h.ID }) {
		r.stored = append(r.stored, h)
	}
	w.WriteHeader(status)
}

func (r *receiver) wait(list *[]hook, count int) (hooks []hook) {
	r.t.Helper()
	natstest.Eventually(r.t, fmt.Sprintf("the receiver has %d webhooks", count), func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		hooks = slices.Clone(*list)
		return len(hooks) >= count
	})
	return hooks
}

// await returns the different messages that it has accepted, and awaitTries every request.
func (r *receiver) await(count int) []hook      { r.t.Helper(); return r.wait(&r.stored, count) }
func (r *receiver) awaitTries(count int) []hook { r.t.Helper(); return r.wait(&r.tried, count) }

func (r *receiver) endpoint(settings string, keys ...string) string {
	secrets := hookSecret(hookKey)
	for _, key := range keys {
		secrets += ", " + hookSecret(key)
	}
	return fmt.Sprintf("{url: 'http://%s/%s', secrets: [%s], %s}", r.address, hookToken, secrets, settings)
}

// acmeWith returns the usual tenants, with more settings for Acme.
func acmeWith(settings string) string {
	return strings.Replace(testbed.Tenants, "name: Acme,", "name: Acme, "+settings+",", 1)
}

func webhooks(endpoints ...string) string {
	return acmeWith("webhooks: [" + strings.Join(endpoints, ", ") + "]")
}

func awaitStatus(t *testing.T, d *testbed.Daemon, text string) {
	t.Helper()
	natstest.Eventually(t, "status says "+text, func() bool { return strings.Contains(d.Run("status").Stdout, text) })
}

func reconfigure(t *testing.T, d *testbed.Daemon, settings string) {
	t.Helper()
	const said = "reloaded the configuration"
	before := strings.Count(d.Log(), said)
	d.Configure(settings)
	d.Signal(syscall.SIGHUP)
	natstest.Eventually(t, "the daemon has reloaded", func() bool { return strings.Count(d.Log(), said) > before })
}

func TestWebhookReceiverThatIsDownGetsEverythingAfterwards(t *testing.T) {
	t.Parallel()
	const count = 600 // and two revocations each, which is more than is read ahead
	down, up := newReceiver(t), newReceiver(t).listen()
	stuck := newReceiver(t).listen().answering(func(_ hook, r *http.Request) int { <-r.Context().Done(); return 500 })
	d := testbed.Start(t, webhooks(down.endpoint("name: crm, include_number: true"), stuck.endpoint("name: stuck, timeout: 1m"), up.endpoint("name: up")))
	acme := callerOf(t, d, "--tenant", "Acme")
	first := acme.optIn(testbed.A, "MARKETING").expect(201).recordID()
	callerOf(t, d, "--tenant", "Bank").optIn(testbed.A, "MARKETING").expect(201)
	d.Send(from(testbed.A, "7777", "STOP"))
	mos, numbers := stops(count)
	d.Send(mos...)
	for _, h := range up.await(2 + 2*count) {
		if h.Data.MSISDN != "" || strings.Contains(h.Body, "form-1") {
			t.Fatalf("it has a number or a caller's text: %s", h.Body)
		}
	}
	awaitStatus(t, d, "connection refused")
	if d.Metric(`consent_webhook_oldest_seconds{endpoint="crm"`) <= 0 || d.Metric(`consent_webhook_attempts_total{endpoint="crm",result="unavailable"`) == 0 {
		t.Error("the metrics do not show the outage")
	}

	d.Kill()
	down.listen()
	d.Start()
	var ofA []hook
	told := map[string]int{}
	for _, h := range down.await(2 + 2*count) {
		if told[h.Data.MSISDN]++; h.Data.MSISDN == testbed.A {
			ofA = append(ofA, h)
		}
		if h.Data.TenantID != testbed.Acme {
			t.Errorf("it is another tenant's: %s", h.Body)
		}
	}
	if i := slices.IndexFunc(numbers, func(n string) bool { return told[n] != 2 }); i >= 0 {
		t.Errorf("%s has %d webhooks", numbers[i], told[numbers[i]])
	}
	if len(ofA) != 2 || ofA[0].Type != "consent.granted.v1" || ofA[0].Data.RecordID != first || ofA[1].Type != "consent.revoked.v1" || ofA[1].Data.PreviousRecordID != first {
		t.Fatalf("A's are %+v", ofA)
	}
	if e := d.Messages("consent.granted.v1", 1)[0].Data(); !strings.Contains(string(e), ofA[0].ID) {
		t.Errorf("the id %s is not that of the event %s", ofA[0].ID, e)
	}
	awaitStatus(t, d, "crm of "+testbed.Acme+": up to date")
	_, metrics := d.Get("/metrics")
	shown := d.Log() + metrics + d.Run("status", "--json").Stdout + d.Run("config", "check", "--json").Stdout
	for _, secret := range []string{hookToken, down.address, hookSecret(hookKey)[6:], testbed.A[3:]} {
		if strings.Contains(shown, secret) {
			t.Errorf("%s is shown", secret)
		}
	}
}

func TestWebhookSaysWhoMadeTheRecordAndWhetherItIsADecline(t *testing.T) {
	t.Parallel()
	r := newReceiver(t).listen()
	d := testbed.Start(t, webhooks(r.endpoint("")))
	callerOf(t, d, "--role", "support").call("DELETE", recordsPath+"/"+testbed.A+"?scope=OTP&declined=true&tenantId="+testbed.Acme, "").expect(200)
	if body := r.await(1)[0].Body; !strings.Contains(body, `"declined":true,"author":"SUPPORT"`) {
		t.Errorf("the message is %s", body)
	}
}

func TestWebhooksComeAndGoWithAReload(t *testing.T) {
	t.Parallel()
	r, other := newReceiver(t).listen(), newReceiver(t).listen()
	d := testbed.Start(t, "")
	acme := callerOf(t, d, "--tenant", "Acme")
	grant := func(n int) string { return acme.optIn(testbed.Number(n), "OTP").expect(201).recordID() }
	grant(1)
	reconfigure(t, d, webhooks(r.endpoint("")))
	if id, h := grant(2), r.await(1)[0]; h.Data.RecordID != id {
		t.Errorf("a new endpoint was sent %s", h.Body)
	}
	reconfigure(t, d, webhooks(r.endpoint("", newHookKey)))
	if id, h := grant(3), r.await(2)[1]; h.Data.RecordID != id || len(h.Keys) != 2 {
		t.Errorf("during a rotation: %+v", h)
	}
	reconfigure(t, d, webhooks(other.endpoint("name: other, events: [consent.revoked.v1]")))
	grant(4)
	d.Send(from(testbed.A, "7777", "STOP"))
	if h := other.await(1)[0]; h.Type != "consent.revoked.v1" || len(r.await(0)) != 2 {
		t.Errorf("%s, and the endpoint that was removed has %d", h.Type, len(r.await(0)))
	}

	for settings, cause := range map[string]string{
		"{url: 'http://hooks.example/" + hookToken + "', secrets: [" + hookSecret(hookKey) + "]}": "webhooks[0].url: it must be an https URL",
		"{url: 'https://hooks.example', secrets: [whsec_" + hookToken + "]}":                      "webhooks[0].secrets[0]",
		"{url: 'https://hooks.example'}":                                                          "openssl rand",
		r.endpoint("events: [granted]"):                                                           "consent.granted.v1",
		r.endpoint("ca: missing.pem"):                                                             "webhooks[0].ca",
		r.endpoint("") + ", " + r.endpoint(""):                                                    "the same name",
	} {
		result := d.Run("config", "check", "--config", d.Write("bad.yaml", []byte(webhooks(settings))))
		if result.Expect(t, 2, cause); strings.Contains(result.Stderr, hookToken) {
			t.Errorf("the error quotes a secret: %s", result.Stderr)
		}
	}
	callerOf(t, d, "--role", "admin").call("PUT", tenantsPath+testbed.Acme, `{"name":"Acme","webhooks":[]}`).expect(400, "webhooks")
}

func TestWebhookOfARevocationWaitsForNoImportAndNoRefusedMessage(t *testing.T) {
	t.Parallel()
	const rows = 1500
	r, release := newReceiver(t).listen(), make(chan struct{})
	r.answering(func(h hook, request *http.Request) int {
		if h.Data.Scope == "OTP" && h.Type == "consent.granted.v1" {
			return http.StatusUnprocessableEntity
		} else if h.Type == "consent.granted.v1" {
			select {
			case <-release:
			case <-request.Context().Done():
			}
		}
		return http.StatusNoContent
	})
	d := testbed.Start(t, webhooks(r.endpoint("include_number: true, give_up_after: 1ms, timeout: 1m")))
	acme, file := callerOf(t, d, "--tenant", "Acme"), importHead
	for i := range rows {
		file += fmt.Sprintf("%s,MARKETING,paper,%s\n", testbed.Number(i), timeAgo(time.Hour))
	}
	acme.upload("", file).expect(200)
	acme.optIn(testbed.A, "OTP").expect(201)
	acme.call("DELETE", recordsPath+"/"+testbed.A+"?scope=OTP", "").expect(200)
	d.Send(from(testbed.Number(rows-1), "7777", "STOP"))
	for _, h := range r.await(2) {
		if h.Type != "consent.revoked.v1" {
			t.Errorf("it got %s", h.Body)
		}
	}
	if n := d.Metric("consent_webhook_given_up_total"); n != 1 {
		t.Errorf("%v are given up", n)
	}
	close(release)
	r.await(2 + rows - 1)
	awaitStatus(t, d, "up to date")
	if hooks := r.await(0); len(hooks) != 2+rows-1 {
		t.Errorf("there are %d, so the row that was revoked came after its revocation", len(hooks))
	}
}

func TestWebhookThatWaitedThroughAnErasureHasNoNumber(t *testing.T) {
	t.Parallel()
	r := newReceiver(t).listen().answering(func(hook, *http.Request) int { return http.StatusServiceUnavailable })
	d := testbed.Start(t, webhooks(r.endpoint("include_number: true")))
	acme := callerOf(t, d, "--tenant", "Acme")
	acme.optIn(testbed.A, "MARKETING").expect(201)
	before := r.awaitTries(1)[0]
	d.Run("erasure", "request", testbed.A).Expect(t, 0)
	d.Run("erasure", "run").Expect(t, 0)
	acme.optIn(testbed.A, "MARKETING").expect(201)
	d.Stop()
	r.answering(nil)
	d.Start()
	var got []string
	for _, h := range r.await(3) {
		got = append(got, h.Type+h.Data.MSISDN)
	}
	if want := []string{"consent.granted.v1", "consent.cleared.v1", "consent.granted.v1" + testbed.A}; !slices.Equal(got, want) || before.Data.MSISDN != testbed.A || before.ID != r.await(1)[0].ID {
		t.Errorf("%v, after %+v", got, before)
	}
}

func TestWebhooksOfRemindersAndExpiries(t *testing.T) {
	t.Parallel()
	r := newReceiver(t).listen()
	d := testbed.Start(t, "api: {expiry_interval: 100ms}"+webhooks(r.endpoint("events: [consent.expiring.v1, consent.expired.v1]")))
	acme := callerOf(t, d, "--tenant", "Acme")
	until := func(d time.Duration) string { return `"validUntil":"` + timeAgo(-d) + `"` }
	id := acme.optIn(testbed.A, "MARKETING", until(10*24*time.Hour)).expect(201).recordID()
	if h := r.await(1)[0]; h.Type != "consent.expiring.v1" || h.Data.RecordID != id || !strings.Contains(h.Body, `"daysBefore":15`) {
		t.Errorf("the reminder is %s", h.Body)
	}
	// A loaded machine may take so long that the end has passed, and the opt-in is refused.
	natstest.Eventually(t, "a brief opt-in is recorded", func() bool { return acme.optIn(testbed.A, "OTP", until(2*time.Second)).status < 300 })
	natstest.Eventually(t, "its expiry arrives", func() bool {
		return slices.ContainsFunc(r.await(0), func(h hook) bool { return h.Type == "consent.expired.v1" && h.Data.Scope == "OTP" })
	})
}

func TestWebhooksGoOnFromAnotherReplica(t *testing.T) {
	t.Parallel()
	r, all := newReceiver(t), replicas(t, natstest.Start(t), 2)
	for _, d := range all {
		d.Configure(webhooks(r.endpoint("skip_imports: true")))
		d.Start()
		awaitStatus(t, all[0], "up to date")
	}
	mos, _ := stops(20)
	all[0].Send(mos...)
	awaitStatus(t, all[0], "40 waiting")
	awaitStatus(t, all[1], "not sent from this replica")
	all[0].Kill()
	r.listen().await(40)
}
