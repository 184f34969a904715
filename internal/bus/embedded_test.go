package bus

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/natstest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func embed(t *testing.T, users ...User) *Bus {
	b, err := Embed(Local{Dir: t.TempDir(), Listen: "127.0.0.1:0", Users: users}, zerolog.Nop())
	must(t, err)
	t.Cleanup(b.Close)
	for _, s := range append(EventStreams(), Inbound, Outbound) {
		_, err := s.Ensure(t.Context(), b.Public, 1)
		must(t, err)
	}
	return b
}

// denied reports whether the server refuses a client's publish.
func denied(t *testing.T, js jetstream.JetStream, subject string) bool {
	must(t, js.Conn().Publish(subject, []byte("{}")))
	must(t, js.Conn().Flush())
	err := js.Conn().LastError()
	return errors.Is(err, nats.ErrPermissionViolation) && strings.Contains(err.Error(), `"`+subject+`"`)
}

func quiet() nats.Option { return nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}) }

func TestClientsCannotHarmStreams(t *testing.T) {
	b := embed(t)
	private, err := Links.Open(t.Context(), b.Private, 1)
	must(t, err)
	client := natstest.Connect(t, b.Address(), quiet())
	for _, subject := range []string{
		"$JS.API.STREAM.PURGE.SMS_MO", "$JS.API.STREAM.DELETE.SMS_OUTBOUND", "$JS.API.STREAM.UPDATE.CONSENT_EVENTS", "$JS.API.STREAM.MSG.DELETE.SMS_MO",
		"$JS.API.CONSUMER.DELETE.SMS_MO." + MOConsumer, "$JS.API.CONSUMER.MSG.NEXT.SMS_MO." + MOConsumer, "$JS.ACK.SMS_MO." + MOConsumer + ".1.1.1.1.0", EventRevoked,
	} {
		if !denied(t, client, subject) {
			t.Errorf("a client may publish on %s", subject)
		}
	}
	must(t, client.Conn().Publish(SubjectLink+"a", nil))
	must(t, client.Conn().PublishRequest("$JS.API.INFO", SubjectLink+"a", nil))
	_, err = client.Publish(t.Context(), SubjectMO, []byte("{}"))
	must(t, err)
	if info, err := private.Info(t.Context()); err != nil || info.State.Msgs != 0 || len(natstest.Messages(t, client, SubjectMO)) != 1 {
		t.Errorf("a private stream has %+v, %v", info, err)
	}
}

func TestRoles(t *testing.T) {
	b := embed(t, User{"router", "r", Router}, User{"billing", "b", Events})
	if conn, err := nats.Connect(b.Address()); err == nil {
		conn.Close()
		t.Error("a client got in with no credentials")
	}
	router := natstest.Connect(t, b.Address(), nats.UserInfo("router", "r"), quiet())
	billing := natstest.Connect(t, b.Address(), nats.UserInfo("billing", "b"), nats.CustomInboxPrefix("_INBOX_billing"), quiet())
	_, err := router.Publish(t.Context(), SubjectMO, nil)
	must(t, err)
	for subject, reader := range map[string]jetstream.JetStream{SubjectMT: router, EventRevoked: billing} {
		_, err := b.Public.Publish(t.Context(), subject, nil)
		if must(t, err); len(natstest.Messages(t, reader, subject)) != 1 {
			t.Errorf("%s cannot be read", subject)
		}
	}
	if !denied(t, billing, SubjectMO) || !denied(t, billing, "$JS.API.STREAM.MSG.GET.SMS_OUTBOUND") {
		t.Error("a reader of events can reach messages")
	}
}

func TestAnotherTeamsStreamIsUsedAsItIs(t *testing.T) {
	js := natstest.Connect(t, natstest.Start(t).URL)
	theirs, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "CONSENT_EVENTS", Subjects: []string{"consent.stop_mo.>"}})
	must(t, err)
	for range 2 {
		holders, err := EventStreams()[0].Ensure(t.Context(), js, 1)
		if err != nil || holders[EventStopReceived] != "CONSENT_EVENTS" || holders[EventRevoked] != "CONSENT_EVENTS_CONSENTD" {
			t.Errorf("%v, %v", holders, err)
		}
	}
	if info, err := theirs.Info(t.Context()); err != nil || len(info.Config.Subjects) != 1 || Owned(info.Config) {
		t.Errorf("%+v, %v", info, err)
	}
}

func TestALeaseHasOneHolder(t *testing.T) {
	server := natstest.Start(t)
	var leases [2]*Leases
	for i := range leases {
		b, err := Connect(Remote{URL: server.URL}, zerolog.Nop())
		must(t, err)
		t.Cleanup(b.Close)
		leases[i] = NewLeases(b, zerolog.Nop())
	}
	nothing := func(context.Context) error { return nil }
	must(t, leases[0].Try(t.Context(), "job", func(ctx context.Context) error {
		for _, l := range leases {
			if err := l.Try(ctx, "job", nothing); !errors.Is(err, ErrHeld) {
				t.Errorf("a second holder: %v", err)
			}
		}
		return nil
	}))
	must(t, leases[1].Try(t.Context(), "job", func(ctx context.Context) error {
		server.Stop()
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(10 * leaseTTL):
			return errors.New("a holder that is cut off goes on")
		}
	}))
}
