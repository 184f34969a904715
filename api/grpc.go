package api

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"runtime"
	"runtime/debug"
	"strconv"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/ghasi/consentd/api/consentv1"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
)

const (
	// maxBatch is as many records of usual size as fit in a request several times over.
	maxBatch = 1000
	// maxStreams bounds the calls that one connection has in flight.
	maxStreams = 1024
	// maxMetadata holds the largest token twice over.
	maxMetadata = 32 << 10
	// minPingInterval is the least that gRPC's own clients can be set to.
	minPingInterval = 10 * time.Second
)

// newGRPC returns the gRPC API, with the standard health and reflection services, which need no token.
func (s *Server) newGRPC(tlsConfig *tls.Config) (*grpc.Server, *health.Server) {
	options := []grpc.ServerOption{
		grpc.MaxRecvMsgSize(maxBody),
		grpc.MaxHeaderListSize(maxMetadata),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.ConnectionTimeout(callTimeout),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: minPingInterval / 2, PermitWithoutStream: true}),
		// Standing workers have grown their stacks already.
		grpc.NumStreamWorkers(uint32(4 * runtime.GOMAXPROCS(0))),
	}
	if tlsConfig != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(tlsConfig)))
	}
	server, healthServer := grpc.NewServer(options...), health.NewServer()
	consentv1.RegisterConsentLedgerServiceServer(server, service{s: s})
	grpc_health_v1.RegisterHealthServer(server, healthServer)
	reflection.Register(server)
	return server, healthServer
}

func (s *Server) reportHealth(h *health.Server) {
	status := grpc_health_v1.HealthCheckResponse_NOT_SERVING
	if s.Ready() {
		status = grpc_health_v1.HealthCheckResponse_SERVING
	}
	h.SetServingStatus("", status)
	h.SetServingStatus(consentv1.ConsentLedgerService_ServiceDesc.ServiceName, status)
}

type service struct {
	consentv1.UnimplementedConsentLedgerServiceServer
	s *Server
}

// serveRPC is to gRPC what serve is to REST.
func serveRPC[T any](ctx context.Context, s *Server, operation string, r right, traceID string, handle func(*call) (*T, error)) (response *T, err error) {
	start := time.Now()
	header := func(name string) string { return cmp.Or(metadata.ValueFromIncomingContext(ctx, name)...) }
	c := &call{operation: operation, idempotencyKey: header("idempotency-key")}
	c.TraceID = s.traceID(cmp.Or(traceID, header("x-trace-id")), header("traceparent"))
	defer func() {
		// gRPC would let a panic end the process, and the veto with it.
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
		if c.replayed {
			_ = grpc.SetHeader(ctx, metadata.Pairs("idempotent-replayed", "true")) // fails only if the caller has left
		}
		var e *wire.Error
		if err != nil {
			e = s.failure(c, err)
			response, err = nil, statusOf(e)
		}
		s.metrics.count("grpc", operation, e, start)
	}()
	if err := s.admit(ctx, c, r, header("authorization")); err != nil {
		return nil, err
	}
	return handle(c)
}

// statusOf carries the REST code too, because gRPC's codes are coarser.
func statusOf(e *wire.Error) error {
	plain := status.New(statuses[e.Code].grpc, e.Message)
	detailed, err := plain.WithDetails(&errdetails.ErrorInfo{Reason: string(e.Code), Domain: "consentd", Metadata: map[string]string{"traceId": e.TraceID}})
	if err != nil {
		return plain.Err()
	}
	return detailed.Err()
}

func (v service) CheckConsent(ctx context.Context, r *consentv1.CheckConsentRequest) (*consentv1.CheckConsentResponse, error) {
	return serveRPC(ctx, v.s, "checkConsent", mayCheck, r.GetTraceId(), func(c *call) (*consentv1.CheckConsentResponse, error) {
		verdict, err := v.s.check(c, r.GetTenantId(), r.GetMsisdn(), r.GetScope(), r.GetLane())
		return &consentv1.CheckConsentResponse{Allowed: verdict.Allowed, Reason: verdict.Reason, RecordId: verdict.RecordID, CachedAt: timestamppb.Now()}, err
	})
}

func (v service) RecordConsent(ctx context.Context, r *consentv1.RecordConsentRequest) (*consentv1.RecordConsentResponse, error) {
	return serveRPC(ctx, v.s, "recordConsent", mayGrant, r.GetTraceId(), func(c *call) (*consentv1.RecordConsentResponse, error) {
		m, err := v.s.record(ctx, c, recordRequest(r), (*consent.Tx).Claim)
		return &consentv1.RecordConsentResponse{RecordId: m.Body.RecordID.String(), CreatedAt: timestamp(m.Body.CreatedAt)}, err
	})
}

func (v service) RecordConsentBatch(ctx context.Context, r *consentv1.RecordConsentBatchRequest) (*consentv1.RecordConsentBatchResponse, error) {
	return serveRPC(ctx, v.s, "recordConsentBatch", mayGrant, r.GetTraceId(), func(c *call) (*consentv1.RecordConsentBatchResponse, error) {
		if len(r.GetRecords()) > maxBatch {
			return nil, wire.Errorf(wire.TooLarge, "a batch holds at most %d records", maxBatch)
		}
		var requests []wire.RecordRequest
		for _, record := range r.GetRecords() {
			requests = append(requests, recordRequest(record))
		}
		outcomes, err := v.s.recordBatch(ctx, c, requests)
		response := &consentv1.RecordConsentBatchResponse{}
		for _, o := range outcomes {
			result := &consentv1.RecordConsentResult{}
			if o.Refusal != nil {
				result.ErrorCode, result.ErrorMessage = string(o.Refusal.Code), o.Refusal.Message
				response.Rejected++
			} else {
				result.RecordId, result.CreatedAt = o.Value.RecordID.String(), timestamp(o.Value.CreatedAt)
				response.Accepted++
			}
			response.Results = append(response.Results, result)
		}
		return response, err
	})
}

func (v service) RevokeConsent(ctx context.Context, r *consentv1.RevokeConsentRequest) (*consentv1.RevokeConsentResponse, error) {
	return serveRPC(ctx, v.s, "revokeConsent", mayRevoke, r.GetTraceId(), func(c *call) (*consentv1.RevokeConsentResponse, error) {
		revoked, err := v.s.revoke(ctx, c, revocation{r.GetTenantId(), r.GetMsisdn(), r.GetScope(), r.GetSourceRef(), strconv.FormatBool(r.GetDeclined())})
		response := &consentv1.RevokeConsentResponse{RecordId: revoked.RecordID.String(), RevokedAt: timestamp(revoked.RevokedAt)}
		for _, one := range revoked.Records {
			response.Records = append(response.Records, &consentv1.Revocation{
				Scope: one.Scope.String(), RecordId: one.RecordID.String(), RevokedAt: timestamp(one.RevokedAt),
			})
		}
		return response, err
	})
}

func recordRequest(r *consentv1.RecordConsentRequest) wire.RecordRequest {
	request := wire.RecordRequest{
		TenantID: r.GetTenantId(), MSISDN: r.GetMsisdn(), Scope: r.GetScope(), Method: r.GetVerificationMethod(), ValidUntil: timeText(r.GetValidUntil()),
		Source: wire.Source{Type: r.GetSource().GetType(), Ref: r.GetSource().GetRef(), CapturedAt: timeText(r.GetSource().GetCapturedAt())},
	}
	if n := r.GetNotice(); n != nil {
		request.Notice = &wire.NoticeRef{Version: n.GetVersion(), Language: n.GetLanguage(), Hash: n.GetHash()}
	}
	if d := r.GetDetails(); d != nil {
		request.Details = &consent.Details{
			LegalBasis: d.GetLegalBasis(), Categories: d.GetDataCategories(), Activities: d.GetProcessingActivities(), ThirdParties: d.GetThirdParties(),
			TransferCountries: d.GetTransferCountries(), CollectionPoint: d.GetCollectionPoint(), ChannelPreferences: d.GetChannelPreferences(), Labels: d.GetLabels(),
		}
	}
	return request
}

func timeText(t *timestamppb.Timestamp) string {
	if t == nil {
		return ""
	}
	return t.AsTime().Format(time.RFC3339Nano)
}

func timestamp(t consent.Time) *timestamppb.Timestamp { return timestamppb.New(t.Std()) }
