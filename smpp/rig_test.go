package smpp

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/smsctest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	subscriber = "+93701234567"
	patience   = time.Minute
)

var moStream = jetstream.StreamConfig{Name: "MO", Subjects: []string{"sms.mo.inbound"}, AllowAtomicPublish: true}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

// rig is a NATS server that syncs every write, an SMSC, and a link between them.
type rig struct {
	testing.TB
	natsOptions server.Options
	nats        *server.Server
	js          jetstream.JetStream
	smsc        *smsctest.SMSC
	link        config.SMPPLink

	links   *Links
	metrics *prometheus.Registry

	mu       sync.Mutex // guards the fields below
	log      strings.Builder
	auditErr error
	audited  []Failure
}

func newRig(t testing.TB, smsc smsctest.Config) *rig {
	r := &rig{TB: t, smsc: must(smsctest.Start(smsc))}
	t.Cleanup(r.smsc.Close)
	r.natsOptions = server.Options{Host: "127.0.0.1", Port: -1, JetStream: true, StoreDir: t.TempDir(), SyncAlways: true, NoSigs: true, NoLog: true}
	r.startNATS()
	t.Cleanup(r.stopNATS)
	r.js = r.connect()
	must(r.js.CreateStream(t.Context(), moStream))
	must(r.js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "CONSENT_SMPP_OUTBOUND", Subjects: []string{"consentd.smpp.outbound.*"}}))
	r.link = config.SMPPLink{
		Name: "op", Address: r.smsc.Address(), SystemID: smsctest.SystemID, Password: smsctest.Password,
		Senders: []string{"4455", "Acme", "+93790000000"}, Bind: "transceiver", Alphabet: "gsm", ShortCodeTON: "network",
		Window: 10, EnquireLink: patience, Timeout: patience, PartsTimeout: time.Hour,
	}
	t.Cleanup(func() {
		if log := r.logged(); strings.Contains(log, subscriber[3:]) || strings.Contains(log, smsctest.Password) {
			t.Errorf("the log holds a number or a password:\n%s", log)
		} else if t.Failed() {
			t.Log(log)
		}
	})
	return r
}

func (r *rig) startNATS() {
	r.nats = must(server.NewServer(r.natsOptions.Clone()))
	if r.nats.Start(); !r.nats.ReadyForConnections(patience) {
		r.Fatal("NATS did not start")
	}
	r.natsOptions.Port = r.nats.Addr().(*net.TCPAddr).Port
}

func (r *rig) stopNATS() {
	r.nats.Shutdown()
	r.nats.WaitForShutdown()
}

func (r *rig) connect() jetstream.JetStream {
	conn := must(nats.Connect(r.nats.ClientURL(), nats.MaxReconnects(-1), nats.ReconnectWait(20*time.Millisecond), nats.Timeout(patience)))
	r.Cleanup(conn.Close)
	return must(jetstream.New(conn))
}

func (r *rig) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

func (r *rig) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

func (r *rig) options(js jetstream.JetStream) Options {
	r.metrics = prometheus.NewPedanticRegistry()
	return Options{
		Public: js, Private: js, Replicas: func() int { return 1 }, Plan: must(msisdn.NewPlan("AF")), Log: zerolog.New(r), Metrics: r.metrics,
		Hold: func(ctx context.Context, _ string, work func(context.Context) error) {
			if err := work(ctx); err != nil && ctx.Err() == nil {
				r.Error(err)
			}
		},
		Audit: func(_ context.Context, f Failure) error {
			r.mu.Lock()
			defer r.mu.Unlock()
			if r.auditErr == nil {
				r.audited = append(r.audited, f)
			}
			return r.auditErr
		},
	}
}

// replica is one run of the link, with a NATS connection of its own.
type replica struct {
	stop func()
	js   jetstream.JetStream
}

// crash stops the replica without letting it write anything more.
func (p replica) crash() {
	p.js.Conn().Close()
	p.stop()
}

func (r *rig) start() replica {
	js := r.connect()
	links := must(New(config.SMPP{Links: []config.SMPPLink{r.link}}, r.options(js)))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { links.Run(ctx) })
	stop := func() {
		cancel()
		running.Wait()
	}
	r.Cleanup(stop)
	r.links = links
	r.until("the link has started", func() bool { return links.Status()[0].State != stateStandby })
	return replica{stop, js}
}

func (r *rig) until(what string, condition func() bool) {
	r.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (r *rig) untilAcknowledged(deliveries int) {
	r.Helper()
	r.until("the deliveries are acknowledged", func() bool { return r.smsc.Log().Answers[0] >= deliveries })
}

// untilSent waits until the last reply on the link's queue is acknowledged. A count
// of pending ones would not do: it is zero while the consumer is being created.
func (r *rig) untilSent() {
	r.Helper()
	last := must(must(r.js.Stream(r.Context(), "CONSENT_SMPP_OUTBOUND")).GetLastMsgForSubject(r.Context(), "consentd.smpp.outbound.op"))
	r.until("the replies are settled", func() bool {
		c, err := r.js.Consumer(r.Context(), "CONSENT_SMPP_OUTBOUND", "consent-smpp-op")
		return err == nil && c.CachedInfo().AckFloor.Stream >= last.Sequence && c.CachedInfo().NumAckPending == 0
	})
}

type mo struct {
	MOID, MSISDN, Body, SenderIDReceived string
	ReceivedAt                           time.Time
	SMPP                                 struct {
		Link         string
		MissingParts int
		Data         []byte
	}
}

// stored returns the messages that a stream holds now.
func (r *rig) stored(name string) (all [][]byte) {
	stream := must(r.js.Stream(r.Context(), name))
	for seq := stream.CachedInfo().State.FirstSeq; seq > 0 && seq <= stream.CachedInfo().State.LastSeq; seq++ {
		if msg, err := stream.GetMsg(r.Context(), seq); !errors.Is(err, jetstream.ErrMsgNotFound) {
			all = append(all, must(msg, err).Data)
		}
	}
	return all
}

func (r *rig) events() (all []mo) {
	for _, data := range r.stored(moStream.Name) {
		var e mo
		if err := json.Unmarshal(data, &e); err != nil {
			r.Fatal(err)
		}
		all = append(all, e)
	}
	return all
}

func (r *rig) wantBodies(want ...string) {
	r.Helper()
	var got []string
	for _, e := range r.events() {
		got = append(got, e.Body)
	}
	if !slices.Equal(got, want) {
		r.Errorf("the events say %q, want %q", got, want)
	}
}

type request struct {
	SenderID string `json:"senderId"`
	To       string `json:"to"`
	Body     string `json:"body"`
	Metadata struct {
		MessageID string    `json:"messageId"`
		ExpiresAt time.Time `json:"expiresAt,omitzero"`
	} `json:"metadata"`
}

// queue adds a reply, whose id is its body, and by default from 4455 to the subscriber.
func (r *rig) queue(q request) {
	q.SenderID, q.To, q.Metadata.MessageID = cmp.Or(q.SenderID, "4455"), cmp.Or(q.To, subscriber), q.Body
	must(r.js.Publish(r.Context(), "consentd.smpp.outbound.op", must(json.Marshal(q))))
}

// metric returns the sum of the series of name that have all the label values.
func (r *rig) metric(name string, values ...string) (sum float64) {
	for _, family := range must(r.metrics.Gather()) {
		for _, m := range family.GetMetric() {
			matched := 0
			for _, label := range m.GetLabel() {
				if slices.Contains(values, label.GetValue()) {
					matched++
				}
			}
			if family.GetName() == name && matched == len(values) {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	return sum
}
