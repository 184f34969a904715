package testbed

import (
	"context"
	"crypto/tls"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
)

// Token returns what `consentd token` prints for some flags.
func (d *Daemon) Token(flags ...string) string {
	d.t.Helper()
	return strings.TrimSpace(d.Run(append([]string{"token"}, flags...)...).Expect(d.t, 0))
}

// Dial returns a gRPC connection, with TLS unless settings is nil.
func (d *Daemon) Dial(settings *tls.Config) *grpc.ClientConn {
	d.t.Helper()
	transport := insecure.NewCredentials()
	if settings != nil {
		transport = credentials.NewTLS(settings)
	}
	conn, err := grpc.NewClient("passthrough:///"+d.GRPC, grpc.WithTransportCredentials(transport), grpc.WithNoProxy())
	d.must(err)
	d.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// Bearer returns the context of a gRPC call with a token, if there is one, and pairs of other metadata.
func Bearer(ctx context.Context, token string, pairs ...string) context.Context {
	if token != "" {
		pairs = append(pairs, "authorization", "Bearer "+token)
	}
	return metadata.AppendToOutgoingContext(ctx, pairs...)
}
