package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wait"
)

const (
	// expiryBatch records fit in one block.
	expiryBatch = 300
	retryAfter  = time.Second

	lifecycleConsumer = "consent-ledger-tenants"
	// lifecycleWait is how soon an event that a dead replica had taken goes to another.
	lifecycleWait = 15 * time.Second
)

// repeat runs job at once and then after each interval, until ctx ends. A failure is logged when it is news.
func (s *Server) repeat(ctx context.Context, interval time.Duration, failure string, job func(context.Context) error) {
	for last := ""; ; {
		err, pause := job(ctx), interval
		if err == nil || ctx.Err() != nil {
			last = ""
		} else if pause = retryAfter; err.Error() != last {
			last = err.Error()
			s.Log.Warn().Err(err).Msg(failure)
		}
		if !wait.For(ctx, pause) {
			return
		}
	}
}

// expire marks the opt-ins whose time has passed, and reminds of those whose time
// is near. Every replica may do so, for the ledger orders them.
func (s *Server) expire(ctx context.Context) (err error) {
	for _, rule := range []func(*consent.Tx, int) (int, error){(*consent.Tx).ExpireDue, (*consent.Tx).RemindDue} {
		for n := expiryBatch; n == expiryBatch && err == nil; {
			err = s.Ledger.Do(ctx, func(tx *consent.Tx) (err error) {
				n, err = rule(tx, expiryBatch)
				return err
			})
		}
	}
	return err
}

// followSuspensions applies the platform's suspension events until it meets an error.
func (s *Server) followSuspensions(ctx context.Context) error {
	stream, err := bus.Suspensions.Open(ctx, s.Bus.Public, s.Bus.Replicas())
	if err != nil {
		return err
	}
	consumer, err := stream.CreateOrUpdateConsumer(ctx, jetstream.ConsumerConfig{
		Durable: lifecycleConsumer, FilterSubject: bus.SubjectSuspended, AckWait: lifecycleWait,
	})
	if err != nil {
		return bus.Explain(err)
	}
	for ctx.Err() == nil {
		poll, cancel := context.WithTimeout(ctx, lifecycleWait)
		msg, err := consumer.Next(jetstream.FetchContext(poll))
		cancel()
		if errors.Is(err, nats.ErrTimeout) || errors.Is(err, context.DeadlineExceeded) {
			// Opening again also finds a consumer or stream that has been deleted.
			return nil
		}
		if err == nil {
			err = s.suspend(ctx, msg)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) suspend(ctx context.Context, msg jetstream.Msg) error {
	stored, err := msg.Metadata()
	if err != nil {
		return err
	}
	type names struct {
		TenantID string `json:"tenantId"`
	}
	// The tenant may stand at the top, or inside an envelope.
	var event struct {
		names
		TraceID       string `json:"traceId"`
		Data, Payload names
	}
	_ = json.Unmarshal(msg.Data(), &event) // what matters is whether a tenant was read
	tenant, err := consent.ParseTenant([]byte(cmp.Or(event.TenantID, event.Data.TenantID, event.Payload.TenantID)))
	if err != nil {
		s.Log.Error().Str("stream", stored.Stream).Uint64("sequence", stored.Sequence.Stream).
			Msg("a suspension event has no tenantId that is a UUIDv4, so nobody was suspended")
		return msg.Term()
	}
	by := consent.Author{Actor: "event:" + bus.SubjectSuspended, TraceID: s.traceID(event.TraceID, "")}
	err = s.Ledger.Do(ctx, func(tx *consent.Tx) error { return tx.SetSuspended(by, tenant, true, consent.At(stored.Timestamp)) })
	if err != nil {
		return errors.Join(err, msg.Nak())
	}
	return msg.Ack()
}
