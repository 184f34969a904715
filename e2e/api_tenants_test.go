package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/ghasi/consentd/api/consentv1"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func TestAPIRegistry(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	admin := callerOf(t, d, "--role", "admin")
	d.Send(from(testbed.A, "clinic", "STOP"))
	admin.get(tenantsPath + clinic).expect(404)
	admin.call("PUT", tenantsPath+clinic, `{"name":"Clinic","senders":[{"id":"+acme"}]}`).expect(409, testbed.Acme)
	admin.call("PUT", tenantsPath+clinic, `{"name":"A\nB","senders":[{"id":""},{"id":"a","scopes":["SPAM"]},{"id":"A"}]}`).
		expect(400, "one line", "a sender is 1 to", "senders.scopes", "listed twice")
	const registration = `{"name":"Clinic","senders":[{"id":"CLINIC"}]}`
	admin.call("PUT", tenantsPath+clinic, registration).expect(201)
	admin.call("PUT", tenantsPath+strings.ToUpper(clinic), registration).expect(200)
	expectEntries(t, d, "TENANT_REGISTERED", 1)
	natstest.Eventually(t, "the held STOP applies", func() bool { return d.Check(clinic, testbed.A, "") == optedOut })

	admin.call("PUT", tenantsPath+testbed.Acme, registration).expect(409, clinic)
	admin.call("DELETE", tenantsPath+testbed.Acme, "").expect(409, "configuration file")
	admin.call("PUT", tenantsPath+testbed.Acme, `{"name":"Other","senders":[{"id":"8888"}]}`).expect(201, `"name":"Acme"`, `"7777"`, `"8888"`)

	// The registry is on the ledger, so a replica that has lost its store finds it again.
	d.Stop()
	store := filepath.Join(d.Dir, "data", "badger")
	if err := os.Rename(store, store+".lost"); err != nil {
		t.Fatal(err)
	}
	d.Start()
	d.Send(from(testbed.Number(1), "8888", "STOP"))
	expectReason(t, d, testbed.Acme, testbed.Number(1), optedOut)
	d.Run("history", testbed.A, "--tenant", "clinic").Expect(t, 0, "Clinic", "STOP_MO")
	if got := strings.Count(admin.get("/v1/admin/tenants").body, `"suspended"`); got != 3 {
		t.Errorf("%d tenants", got)
	}

	admin.call("DELETE", tenantsPath+clinic, "").expect(204)
	admin.call("DELETE", tenantsPath+clinic, "").expect(404)
	expectReason(t, d, clinic, testbed.A, optedOut)
	admin.call("PUT", tenantsPath+testbed.Bank, registration).expect(201)
}

func TestAPISuspension(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme, admin := callerOf(t, d, "--tenant", "Acme"), callerOf(t, d, "--role", "admin")
	for _, event := range []string{"not JSON", `{"schemaVersion":"1","tenantId":"` + testbed.Acme + `","reason":"unpaid"}`} {
		if _, err := d.JS().Publish(t.Context(), "tenant.lifecycle.suspended.v1", []byte(event)); err != nil {
			t.Fatal(err)
		}
	}
	natstest.Eventually(t, "Acme is suspended", func() bool { return strings.Contains(admin.get(tenantsPath+testbed.Acme).body, `"suspended":true`) })
	d.Kill()
	d.Start()

	acme.optIn(testbed.A, "OTP").expect(409, "FAILED_PRECONDITION")
	acme.upload("", importHead+testbed.A+",OTP,form,"+timeAgo(time.Hour)).expect(409, "FAILED_PRECONDITION")
	_, err := consentv1.NewConsentLedgerServiceClient(d.Dial(nil)).RecordConsent(testbed.Bearer(t.Context(), acme.token),
		&consentv1.RecordConsentRequest{Msisdn: testbed.A, Source: &consentv1.Source{Type: "USSD", CapturedAt: timestamppb.Now()}})
	if status.Code(err) != codes.FailedPrecondition {
		t.Errorf("over gRPC: %v", err)
	}
	acme.call("DELETE", recordsPath+"/"+testbed.A, "").expect(200)
	acme.upload("?status=OPT_OUT", testbed.Number(1)).expect(200, `"accepted":1`)
	callerOf(t, d, "--tenant", "Bank").optIn(testbed.A, "OTP").expect(201)

	admin.call("DELETE", tenantsPath+testbed.Acme+"/suspension", "").expect(200, `"suspended":false`)
	acme.optIn(testbed.A, "OTP").expect(201)
	expectEntries(t, d, "TENANT_SUSPENDED", 1)
	expectEntries(t, d, "TENANT_REINSTATED", 1)
}
