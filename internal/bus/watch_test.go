package bus

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/natstest"
)

// outside starts a server with some settings of its own, and connects to it.
func outside(t *testing.T, opts *server.Options) (*server.Server, *Bus) {
	opts.Host, opts.Port, opts.NoSigs, opts.NoLog = "127.0.0.1", natstest.FreePort(t), true, true
	s, err := server.NewServer(opts.Clone())
	must(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	b, err := Connect(Remote{URL: fmt.Sprint("nats://127.0.0.1:", opts.Port)}, zerolog.Nop())
	must(t, err)
	t.Cleanup(b.Close)
	natstest.Eventually(t, "it is connected", func() bool { return b.Public.Conn().IsConnected() && b.Private.Conn().IsConnected() })
	return s, b
}

func TestAConnectionThatTheClientGivesUpIsReported(t *testing.T) {
	t.Parallel()
	opts := new(server.Options)
	s, b := outside(t, opts)
	opts.MaxPayload = 1 << 10
	must(t, s.ReloadOptions(opts))
	must(t, b.Private.Conn().Publish("block", make([]byte, 2<<10)))

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := b.Watch(ctx); err == nil || !strings.Contains(strings.ToLower(err.Error()), "maximum payload") {
		t.Errorf("got %v", err)
	}
}
