// Package bus gives consentd its NATS: an embedded server or an outside cluster,
// the streams on it, and leases.
package bus

import (
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/rs/zerolog"
)

// Bus is a daemon's connection to JetStream.
type Bus struct {
	// Public reaches the subjects that other teams use, and Private those that
	// are consentd's alone. On the embedded server they are separate accounts, so
	// no client can reach the ledger by any route.
	Public, Private jetstream.JetStream

	replicas int // zero to go by the server
	embedded *embedded
	lasting  faults
}

// Replicas returns how many copies a new stream should have.
func (b *Bus) Replicas() int {
	const onACluster = 3
	if b.replicas > 0 {
		return b.replicas
	}
	// While it is not known, the answer that a lone server refuses is the safe one.
	if conn := b.Private.Conn(); conn.IsConnected() && conn.ConnectedClusterName() == "" {
		return 1
	}
	return onACluster
}

// Remote says how to reach an outside server or cluster.
type Remote struct {
	// URL is one address, or several with commas between.
	URL string
	// Credentials is a .creds file; User and Password are the other way to sign in.
	Credentials, User, Password string
	// CA is who signed the servers' certificates; Cert and Key are our own.
	CA, Cert, Key string
	// Replicas is the copies of each new stream, or zero for three on a cluster.
	Replicas int
}

// Connect returns at once, and keeps trying while the servers are away.
func Connect(r Remote, log zerolog.Logger) (*Bus, error) {
	opts := []nats.Option{nats.RetryOnFailedConnect(true), nats.IgnoreAuthErrorAbort()}
	if r.Credentials != "" {
		opts = append(opts, nats.UserCredentials(r.Credentials))
	}
	if r.User != "" {
		opts = append(opts, nats.UserInfo(r.User, r.Password))
	}
	if r.CA != "" {
		opts = append(opts, nats.RootCAs(r.CA))
	}
	if r.Cert != "" {
		opts = append(opts, nats.ClientCert(r.Cert, r.Key))
	}
	return connectBoth(&Bus{replicas: r.Replicas, lasting: newFaults()}, r.URL, log, opts, opts)
}

// connectBoth uses two connections even to one account, so that a backlog of MOs
// or events never stands in line ahead of a commit.
func connectBoth(b *Bus, url string, log zerolog.Logger, public, private []nats.Option) (_ *Bus, err error) {
	if b.Public, err = b.connect(url, log, public); err == nil {
		b.Private, err = b.connect(url, log, private)
	}
	if err != nil {
		b.Close()
		return nil, fmt.Errorf("nats: %w", err)
	}
	return b, nil
}

func (b *Bus) connect(url string, log zerolog.Logger, opts []nats.Option) (jetstream.JetStream, error) {
	quiet := log.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute})
	conn, err := nats.Connect(url, append([]nats.Option{
		nats.Name("consentd"),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(250 * time.Millisecond),
		// A write that waited out a disconnection would reach a server whose
		// state nobody has checked.
		nats.ReconnectBufSize(-1),
		// A dead peer is noticed well within the veto's default staleness.
		nats.PingInterval(3 * time.Second),
		nats.FlusherTimeout(10 * time.Second),
		// After a write that timed out halfway, the server would misread all that follows.
		nats.ReconnectOnFlusherError(),
		nats.ClosedHandler(b.lasting.closed),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				log.Warn().Err(err).Msg("disconnected from NATS")
			}
		}),
		nats.ReconnectErrHandler(func(_ *nats.Conn, err error) { quiet.Warn().Err(err).Msg("cannot connect to NATS") }),
		nats.ReconnectHandler(func(c *nats.Conn) { log.Info().Str("server", c.ConnectedUrlRedacted()).Msg("connected to NATS") }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn().Err(err).Msg("NATS reports an error") }),
	}, opts...)...)
	if err != nil {
		return nil, err
	}
	return jetstream.New(conn, jetstream.WithPublishAsyncTimeout(10*time.Second))
}

// Close sends what is pending, disconnects, and stops the embedded server.
func (b *Bus) Close() {
	for _, js := range []jetstream.JetStream{b.Public, b.Private} {
		if js != nil {
			_ = js.Conn().FlushTimeout(time.Second) // what is lost here is delivered again
			js.Conn().Close()
		}
	}
	if b.embedded != nil {
		b.embedded.stop()
	}
}

// Explain rewords the client's errors that would mislead an operator.
func Explain(err error) error {
	switch {
	case errors.Is(err, nats.ErrReconnectBufExceeded), errors.Is(err, nats.ErrHeadersNotSupported):
		return errors.New("not connected to NATS")
	case errors.Is(err, nats.ErrNoResponders):
		return fmt.Errorf("JetStream does not answer; is it enabled? (%w)", err)
	}
	return err
}

// WrongSequence reports whether a publish was refused because the stream does
// not end where it expected.
func WrongSequence(err error) bool {
	// A cluster gives the second code while a competing write is in flight.
	const wrongLastSequence, wrongLastSequenceInFlight = 10071, 10164
	api, ok := errors.AsType[*jetstream.APIError](err)
	return ok && (api.ErrorCode == wrongLastSequence || api.ErrorCode == wrongLastSequenceInFlight)
}
