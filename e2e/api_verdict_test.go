package e2e

import (
	"encoding/json"
	"net/url"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/ghasi/consentd/api/consentv1"
	"github.com/ghasi/consentd/client"
	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/testbed"
)

func TestAPIVerdictsAreTheSameOnEveryTransport(t *testing.T) {
	t.Parallel()
	const invalid, acme, emergency = "INVALID_ARGUMENT", testbed.Acme, "P0_EMERGENCY"
	r := newRegulated(t)
	r.publish(dndtest.List(1000, 1010))
	d := r.Start()
	tenant, service := callerOf(t, d, "--tenant", "Acme"), callerOf(t, d, "--role", "service")
	listed, listedOut := dndtest.Number(1000), dndtest.Number(1001)
	in, out, lapsed, gone, back, stranger := testbed.A, testbed.Number(1), testbed.Number(2), testbed.Number(3), testbed.Number(4), testbed.Number(5)

	d.Send(from(gone, "ACME", "STOPALL"), from(back, "ACME", "STOP"))
	d.Send(from(back, "ACME", "START"))
	revoke := func(number string) string {
		return tenant.call("DELETE", recordsPath+"/"+number+"?scope=TRANSACTIONAL", "").expect(200).recordID()
	}
	current := func(number, scope string) string {
		return decode[struct{ RecordID string }](t, []byte(tenant.pages(recordsPath + "/" + number + "/history?scope=" + scope)[0])).RecordID
	}
	inID, outID, listedOutID := tenant.optIn(in, "MARKETING").recordID(), revoke(out), revoke(listedOut)
	listedID, goneID := tenant.optIn(listed, "MARKETING").recordID(), tenant.optIn(gone, "OTP").recordID()
	lapsedID := tenant.call("POST", recordsPath, optInBody(lapsed, "OTP", timeAgo(time.Hour), `"validUntil":"`+timeAgo(time.Minute)+`"`)).recordID()

	type verdict struct {
		Allowed          bool
		Reason, RecordID string
	}
	rpc, socket := consentv1.NewConsentLedgerServiceClient(d.Dial(nil)), client.New(d.Socket, client.Options{Timeout: time.Minute})
	defer socket.Close()
	transports := map[string]func(client.Request) verdict{
		"the socket, by go-redis": func(q client.Request) verdict {
			fields, err := d.Redis().Do(t.Context(), "CHECK", q.Tenant, q.MSISDN, q.Scope, q.Lane).Slice()
			if err != nil {
				return verdict{Reason: strings.Fields(err.Error())[0]}
			}
			return verdict{fields[0].(int64) == 1, fields[1].(string), fields[2].(string)}
		},
		"the socket, by our client": func(q client.Request) verdict {
			v := socket.Check(t.Context(), q)
			return verdict{v.Allowed, v.Reason, v.RecordID}
		},
		"REST": func(q client.Request) verdict {
			a := service.get("/v1/consent/check?" + url.Values{"tenantId": {q.Tenant}, "msisdn": {q.MSISDN}, "scope": {q.Scope}, "lane": {q.Lane}}.Encode())
			if a.status == 400 {
				return verdict{Reason: invalid}
			}
			return decode[verdict](t, []byte(a.body))
		},
		"REST, in a batch": func(q client.Request) verdict {
			body, _ := json.Marshal(struct {
				TenantID, Scope, Lane string
				MSISDNs               []string
			}{q.Tenant, q.Scope, q.Lane, []string{q.MSISDN}})
			a := service.call("POST", "/v1/consent/check", string(body))
			if a.status == 400 {
				return verdict{Reason: invalid}
			}
			return decode[struct{ Results []verdict }](t, []byte(a.expect(200).body)).Results[0]
		},
		"gRPC": func(q client.Request) verdict {
			v, err := rpc.CheckConsent(testbed.Bearer(t.Context(), service.token), &consentv1.CheckConsentRequest{TenantId: q.Tenant, Msisdn: q.MSISDN, Scope: q.Scope, Lane: q.Lane})
			if status.Code(err) == codes.InvalidArgument {
				return verdict{Reason: invalid}
			}
			return verdict{v.GetAllowed(), v.GetReason(), v.GetRecordId()}
		},
	}
	for _, c := range []struct{ tenant, number, scope, lane, reason, recordID string }{
		{"acme", in, "", "", invalid, ""},
		{"", in, "", "", invalid, ""},
		{"3f2b8c1e-5d4a-1b6f-9a7c-0e1d2c3b4a59", in, "", "", invalid, ""},
		{acme, "0701234567", "", "", invalid, ""},
		{acme, "+93 701234567", "", "", invalid, ""},
		{acme, "", "", "", invalid, ""},
		{acme, in, "SPAM", "", invalid, ""},
		{acme, listed, "", "", onList, ""},
		{acme, listed, "MARKETING", "P2_TRANSACTIONAL", onList, listedID},
		{acme, listed, "MARKETING", emergency, "ALLOWED_TENANT_RECORD", listedID},
		{acme, listed, "", emergency, allowed, ""},
		{acme, listedOut, "", emergency, optedOut, listedOutID},
		{acme, out, "", "", optedOut, outID},
		{testbed.Bank, out, "", "", allowed, ""},
		{acme, lapsed, "OTP", "", "BLOCKED_EXPIRED", lapsedID},
		{acme, in, "MARKETING", "", "ALLOWED_TENANT_RECORD", inID},
		{strings.ToUpper(acme), "+930701234567", "MARKETING", "", "ALLOWED_TENANT_RECORD", inID},
		{testbed.Bank, gone, "", "", optedOut, ""},
		{acme, gone, "OTP", "", "ALLOWED_TENANT_RECORD", goneID},
		{acme, back, "", "", allowed, current(back, "TRANSACTIONAL")},
		{acme, back, "MARKETING", "", "BLOCKED_NO_RECORD", current(back, "MARKETING")},
		{acme, stranger, "TRANSACTIONAL", "", allowed, ""},
		{acme, stranger, "EMERGENCY", emergency, "BLOCKED_NO_RECORD", ""},
	} {
		want := verdict{strings.HasPrefix(c.reason, "ALLOWED"), c.reason, c.recordID}
		for name, ask := range transports {
			if got := ask(client.Request{Tenant: c.tenant, MSISDN: c.number, Scope: c.scope, Lane: c.lane}); got != want {
				t.Errorf("%v over %s: %v", c, name, got)
			}
		}
	}
}

func TestAPIResyncsTheList(t *testing.T) {
	t.Parallel()
	const path = "/v1/admin/consent/dnd/resync"
	r := newRegulated(t)
	r.publish(dndtest.List(1000, 1010))
	admin := callerOf(t, r.Start(), "--role", "admin", "--subject", "noc")
	r.publish(dndtest.List(1009, 1012))
	admin.call("POST", path, "").expect(409, "TOO_MANY_REMOVED")
	admin.call("POST", path+"?force=true", "").expect(200, `"added":2,"removed":9,"total":3`)
	expectVerdict(t, r.Daemon, dndtest.Number(1011), "", onList)
	if applied := r.Audit("DND_SYNC_APPLIED"); !strings.Contains(string(applied[len(applied)-1].Payload), `"actor":"admin:noc"`) {
		t.Errorf("who acted: %s", applied[len(applied)-1].Payload)
	}
}

func TestAPIResyncHonoursAnIdempotencyKey(t *testing.T) {
	t.Parallel()
	const path = "/v1/admin/consent/dnd/resync"
	r := newRegulated(t)
	r.publish(dndtest.List(1000, 1010))
	admin := callerOf(t, r.Start(), "--role", "admin")
	r.publish(dndtest.List(1009, 1012))
	admin.with("Idempotency-Key", "plain").call("POST", path, "").expect(409, "TOO_MANY_REMOVED")
	admin.with("Idempotency-Key", "plain").call("POST", path+"?force=true", "").expect(422)
	first := admin.with("Idempotency-Key", "forced").call("POST", path+"?force=true", "").expect(200, `"total":3`)

	// A late retry must not force through a list that nobody has looked at.
	r.publish(dndtest.List(2000, 2001))
	admin.with("Idempotency-Key", "forced").call("POST", path+"?force=true", "").expect(200, first.body)
	admin.with("Idempotency-Key", "plain").call("POST", path, "").expect(409, "9 of the 10")
	expectVerdict(t, r.Daemon, dndtest.Number(1011), "", onList)
}
