// Package natstest runs a real NATS server for a test, as an outside one that
// the test can stop, tamper with and start again.
package natstest

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// patience is generous, for a loaded machine. No passing test waits it out.
const patience = 60 * time.Second

// Server keeps its address and files across restarts.
type Server struct {
	URL, Dir string

	t       testing.TB
	port    int
	running *server.Server
}

// Start starts a server, which stops when the test ends.
func Start(t testing.TB) *Server {
	s := &Server{Dir: t.TempDir(), t: t, port: FreePort(t)}
	s.URL = fmt.Sprint("nats://127.0.0.1:", s.port)
	t.Cleanup(s.Stop)
	s.Start()
	return s
}

// Start starts a stopped server again.
func (s *Server) Start() {
	s.t.Helper()
	running, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: s.port, JetStream: true, StoreDir: s.Dir, NoSigs: true, NoLog: true})
	if err != nil {
		s.t.Fatal(err)
	}
	s.running = running
	running.Start()
	if !running.ReadyForConnections(patience) {
		s.t.Fatal("NATS did not start")
	}
}

// Stop stops the server, if it is running.
func (s *Server) Stop() {
	if s.running != nil {
		s.running.Shutdown()
		s.running.WaitForShutdown()
		s.running = nil
	}
}

// Connect returns a plain client, which reconnects until the test ends.
func Connect(t testing.TB, url string, opts ...nats.Option) jetstream.JetStream {
	t.Helper()
	conn, err := nats.Connect(url, append(opts, nats.MaxReconnects(-1), nats.ReconnectWait(20*time.Millisecond), nats.ReconnectJitter(0, 0))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn, jetstream.WithPublishAsyncTimeout(10*time.Second))
	if err != nil {
		t.Fatal(err)
	}
	return js
}

// Messages returns all that a stream holds on a subject, in order.
func Messages(t testing.TB, js jetstream.JetStream, subject string) (messages []jetstream.Msg) {
	t.Helper()
	var err error
	defer func() {
		if err != nil {
			t.Logf("read %s: %v", subject, err)
		}
	}()
	// A cluster can put the reader on a server that is still coming back from a fault.
	Eventually(t, "a stream gives what it holds of "+subject, func() bool {
		messages, err = read(t.Context(), js, subject)
		return err == nil
	})
	return messages
}

func read(ctx context.Context, js jetstream.JetStream, subject string) (messages []jetstream.Msg, err error) {
	name, err := js.StreamNameBySubject(ctx, subject)
	if err != nil {
		return nil, err
	}
	consumer, err := js.CreateConsumer(ctx, name, jetstream.ConsumerConfig{
		FilterSubject: subject, AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1,
	})
	if err != nil {
		return nil, err
	}
	for want := int(consumer.CachedInfo().NumPending); len(messages) < want; {
		batch, err := consumer.Fetch(min(want-len(messages), 5000), jetstream.FetchMaxWait(patience))
		if err != nil {
			return nil, err
		}
		had := len(messages)
		for m := range batch.Messages() {
			messages = append(messages, m)
		}
		if len(messages) == had {
			return nil, errors.Join(fmt.Errorf("only %d of %d messages came", had, want), batch.Error())
		}
	}
	return messages, js.DeleteConsumer(ctx, name, consumer.CachedInfo().Name)
}

// Eventually waits for a condition, and fails the test if it never holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	const longest = 100 * time.Millisecond
	for deadline, pause := time.Now().Add(patience), time.Millisecond; !holds(); pause = min(2*pause, longest) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}
