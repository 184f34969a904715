package pipeline

import (
	"context"
	"encoding/json"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/ledger"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestThreeFailuresMakeADeadLetterAndSpareTheBatch(t *testing.T) {
	b, err := bus.Embed(bus.Local{Dir: t.TempDir(), Listen: "127.0.0.1:0"}, zerolog.Nop())
	must(t, err)
	defer b.Close()
	keys, err := secrets.Generate()
	must(t, err)
	l, err := ledger.Open(ledger.Options{Dir: t.TempDir(), Keys: keys, Bus: b, MaxStaleness: time.Minute, Log: zerolog.Nop()})
	must(t, err)
	defer l.Close()
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() { _ = l.Run(ctx) })
	p := New(Options{Bus: b, Ledger: l, Log: zerolog.Nop(), Metrics: prometheus.NewRegistry()})
	_, err = p.open(ctx)
	must(t, err)

	for _, data := range []string{"too large", "fine"} {
		_, err := b.Public.Publish(ctx, bus.SubjectMO, []byte(data))
		must(t, err)
	}
	var batch []*delivery
	for _, m := range natstest.Messages(t, b.Public, bus.SubjectMO) {
		d := newDelivery(m)
		d.mo = consent.MO{Number: 93701234567, Message: consent.Message{MOID: string(m.Data()), Action: consent.StopAll}, Receipt: consent.Receipt{ReceivedAt: 1}}
		batch = append(batch, d)
	}
	batch[0].mo.ReplyBody = strings.Repeat("x", 1<<20)
	must(t, p.commit(ctx, batch))

	var letter deadletter.Letter
	letters := natstest.Messages(t, b.Public, bus.SubjectDeadLetter)
	must(t, json.Unmarshal(letters[0].Data(), &letter))
	if len(letters) != 1 || letter.Reason != "consent_stop_processor_failed" || letter.Attempts != 3 || string(letter.Event) != "too large" || batch[1].outcome != consent.Applied {
		t.Errorf("%+v, and the other MO was %s", letter, batch[1].outcome)
	}
}
