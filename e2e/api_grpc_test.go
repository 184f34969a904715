package e2e

import (
	"crypto/tls"
	"fmt"
	"os"
	"strings"
	"testing"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/ghasi/consentd/api/consentv1"
	"github.com/ghasi/consentd/internal/certs/certstest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func TestAPIBatchLargerThanABlock(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	d.Send(from(testbed.Number(700), "ACME", "STOP"))
	client, token := consentv1.NewConsentLedgerServiceClient(d.Dial(nil)), d.Token("--tenant", "Acme")
	batch := &consentv1.RecordConsentBatchRequest{}
	for i := range 1000 {
		batch.Records = append(batch.Records, &consentv1.RecordConsentRequest{Msisdn: testbed.Number(i), Scope: "MARKETING", Source: &consentv1.Source{
			Type: "USSD", Ref: strings.Repeat("<", 512), CapturedAt: &timestamppb.Timestamp{Seconds: 1.7e9},
		}})
	}
	batch.Records[3].Source = nil
	keyed := testbed.Bearer(t.Context(), token, "idempotency-key", "k")
	first, err := client.RecordConsentBatch(keyed, batch)
	if err != nil || first.GetAccepted() != 998 || first.GetResults()[3].GetErrorCode() != "INVALID_REQUEST" || first.GetResults()[700].GetErrorCode() != "CONFLICT" {
		t.Fatalf("accepted %d, %v", first.GetAccepted(), err)
	}
	expectVerdict(t, d, testbed.Number(999), "MARKETING", "ALLOWED_TENANT_RECORD")

	d.Send(from(testbed.Number(999), "ACME", "STOP"))
	if again, err := client.RecordConsentBatch(keyed, batch); err != nil || !proto.Equal(first, again) {
		t.Errorf("the replay accepted %d, %v", again.GetAccepted(), err)
	}
	expectVerdict(t, d, testbed.Number(999), "MARKETING", optedOut)
	batch.Records[999].Scope = "OTP"
	_, err = client.RecordConsentBatch(keyed, batch)
	if details := status.Convert(err).Details(); len(details) != 1 || details[0].(*errdetails.ErrorInfo).GetReason() != "IDEMPOTENCY_KEY_REUSED" {
		t.Errorf("another batch under the key: %v", err)
	}
	batch.Records = append(batch.Records, batch.Records[0])
	if _, err := client.RecordConsentBatch(testbed.Bearer(t.Context(), token), batch); status.Code(err) != codes.InvalidArgument {
		t.Errorf("1,001 records: %v", err)
	}
}

func TestAPIHealthAndReflection(t *testing.T) {
	t.Parallel()
	server := natstest.Start(t)
	d := testbed.New(t, "veto: {max_staleness: 1s}").On(server.URL, t.TempDir()+"/secrets.json").Start()
	conn := d.Dial(nil)
	const service = "ghasi.sms.consent.v1.ConsentLedgerService"
	await := func(want grpc_health_v1.HealthCheckResponse_ServingStatus) {
		natstest.Eventually(t, "health is "+want.String(), func() bool {
			health, _ := grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{Service: service})
			return health.GetStatus() == want
		})
	}
	await(grpc_health_v1.HealthCheckResponse_SERVING)
	stream, err := grpc_reflection_v1.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context())
	if err == nil {
		err = stream.Send(&grpc_reflection_v1.ServerReflectionRequest{
			MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: service},
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	if described, err := stream.Recv(); err != nil || !strings.Contains(described.String(), "RecordConsentBatch") {
		t.Errorf("reflection: %v, %v", described, err)
	}

	server.Stop()
	await(grpc_health_v1.HealthCheckResponse_NOT_SERVING)
	d.Write("list.csv", []byte(testbed.A))
	natstest.Eventually(t, "the veto has closed", func() bool { return d.Check(testbed.Acme, testbed.A, "") == unknown })
	callerOf(t, d, "--tenant", "Acme").get("/v1/consent/check?msisdn="+testbed.A).expect(200, `{"allowed":false,"reason":"CONSENT_UNKNOWN"}`)
	d.Run("scrub", "list.csv", "--tenant", "Acme", "--scope", "TRANSACTIONAL").Expect(t, 2, "0 allowed", "not ready")
}

func TestAPIClientCertificates(t *testing.T) {
	t.Parallel()
	ca, nextCA := certstest.New(t), certstest.New(t)
	own, renewed, firewall := ca.Issue(t, "server"), nextCA.Issue(t, "server"), ca.Issue(t, "firewall").TLS
	d := testbed.Start(t, fmt.Sprintf("grpc: {tls: {cert: %q, key: %q, client_ca: %q, allowed_names: [firewall]}}", own.Cert, own.Key, ca.Cert))
	token := d.Token("--tenant", "Acme")
	check := func(settings *tls.Config, token string) codes.Code {
		_, err := consentv1.NewConsentLedgerServiceClient(d.Dial(settings)).
			CheckConsent(testbed.Bearer(t.Context(), token), &consentv1.CheckConsentRequest{Msisdn: testbed.A})
		return status.Code(err)
	}
	if with, without := check(ca.Client(firewall), token), check(ca.Client(firewall), ""); with != codes.OK || without != codes.Unauthenticated {
		t.Errorf("the firewall gets %v, and %v without a token", with, without)
	}
	for name, settings := range map[string]*tls.Config{"no TLS": nil, "no certificate": ca.Client(), "another name": ca.Client(ca.Issue(t, "billing").TLS)} {
		if got := check(settings, token); got != codes.Unavailable {
			t.Errorf("%s: %v", name, got)
		}
	}
	for from, to := range map[string]string{renewed.Cert: own.Cert, renewed.Key: own.Key} {
		if err := os.Rename(from, to); err != nil {
			t.Fatal(err)
		}
	}
	natstest.Eventually(t, "the renewed certificate is served", func() bool { return check(nextCA.Client(firewall), token) == codes.OK })
}
