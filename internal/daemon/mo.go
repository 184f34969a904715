package daemon

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/oklog/ulid/v2"

	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/keyword"
)

// moTimeout is how long `consentd mo` waits to see what became of its message.
const moTimeout = 30 * time.Second

// sendMO publishes an MO as the router would, and then reads what became of it
// from the ledger, for any replica may be the one that handles it.
func (d *daemon) sendMO(ctx context.Context, mo control.MO) (r control.MOResult, err error) {
	ctx, cancel := context.WithTimeout(ctx, moTimeout)
	defer cancel()
	number, err := d.plan.Parse(mo.MSISDN)
	if err = cmp.Or(err, consent.CheckSender(mo.Sender)); err != nil {
		return r, err
	}
	rules := d.policy.Get()
	match := rules.Match(rules.Sender(mo.Sender), mo.Body, mo.Language)
	r = control.MOResult{
		MOID: cmp.Or(mo.ID, "cli-"+ulid.Make().String()), Masked: number.String(), Match: Describe(match),
		Entries: []consent.Type{}, Changes: []control.RecordChange{},
	}
	before, _ := d.ledger.Status()
	seq, err := d.publishMO(ctx, number, mo, r.MOID)
	if err != nil {
		return r, fmt.Errorf("publish the MO: %w", bus.Explain(err))
	}
	if err := d.awaitSettled(ctx, seq); err != nil {
		return r, fmt.Errorf("the MO is stored, and will be handled, but has not been yet; see `consentd status`: %w", err)
	}
	if match.Action == keyword.None {
		return r, nil
	}
	if err := d.trace(ctx, number, before.Head.Seq, &r); err != nil || len(r.Entries) > 0 {
		return r, err
	}
	err = deadletter.Box{Bus: d.bus}.Each(ctx, func(l deadletter.Letter) error {
		if l.StreamSeq == seq {
			r.DeadLetter = l.Cause
		}
		return nil
	})
	return r, err
}

// Describe returns a match as the commands print it.
func Describe(m keyword.Result) control.Match {
	return control.Match{Action: string(m.Action), Keyword: m.Keyword, Language: m.Language, Rule: m.Rule, Why: m.Why, Suspected: m.Suspected}
}

func (d *daemon) publishMO(ctx context.Context, number msisdn.Number, mo control.MO, id string) (uint64, error) {
	data, err := json.Marshal(struct {
		MOID     string `json:"moId"`
		MSISDN   string `json:"msisdn"`
		Body     string `json:"body"`
		Language string `json:"language,omitempty"`
		Sender   string `json:"senderIdReceived"`
	}{id, number.E164(), mo.Body, mo.Language, mo.Sender})
	if err != nil {
		return 0, err
	}
	// A daemon that has only just started may still be creating the stream.
	ack, err := d.bus.Public.Publish(ctx, bus.SubjectMO, data, jetstream.WithRetryAttempts(20))
	if err != nil {
		return 0, err
	}
	return ack.Sequence, nil
}

func (d *daemon) awaitSettled(ctx context.Context, seq uint64) error {
	stream, err := bus.Inbound.Open(ctx, d.bus.Public, d.bus.Replicas())
	if err != nil {
		return err
	}
	return await(ctx, func() (bool, error) {
		consumer, err := stream.Consumer(ctx, bus.MOConsumer)
		if errors.Is(err, jetstream.ErrConsumerNotFound) {
			return false, nil
		}
		return err == nil && consumer.CachedInfo().AckFloor.Stream >= seq, err
	})
}

// trace fills in the entries, after a given one, that an MO led to.
func (d *daemon) trace(ctx context.Context, number msisdn.Number, after uint64, r *control.MOResult) error {
	hash, last := d.ledger.Hash(number), uint64(0)
	err := d.ledger.Do(ctx, func(tx *consent.Tx) error {
		s, err := tx.Subscriber(hash)
		if err == nil {
			last = s.LastSeq
		}
		return err
	})
	if err != nil {
		return err
	}
	var entries []*consent.Entry
	id := d.ledger.PublicID(r.MOID, number)
	err = d.ledger.History().Back(last, func(e *consent.Entry) bool {
		if e.Seq > after && (e.Message != nil && e.MOID == id || e.Change != nil && e.Source.Ref == id) {
			entries = append(entries, e)
		}
		return e.Seq > after
	})
	for _, e := range slices.Backward(entries) {
		r.Entries = append(r.Entries, e.Type)
		switch {
		case e.Receipt != nil:
			r.Action, r.Held = string(e.Action), e.Tenant.IsZero() && e.Action != consent.StopAll
		case e.Change != nil:
			r.Changes = append(r.Changes, control.RecordChange{
				TenantID: e.Tenant, Tenant: d.policy.Get().TenantName(e.Tenant), Scope: e.Scope, Status: e.Status, RecordID: e.NewID,
			})
		case e.Type == consent.ReplySent:
			r.Reply = d.traceReply(ctx, e)
		}
	}
	return err
}

func (d *daemon) traceReply(ctx context.Context, e *consent.Entry) *control.Reply {
	const patience = 3 * time.Second
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	reply, stream := &control.Reply{MessageID: e.MessageID, Language: e.Language, Body: e.Private.Body, Subject: bus.SubjectMT}, bus.Outbound
	if e.Link != "" {
		reply.Subject, stream = bus.SubjectLink+e.Link, bus.Links
	}
	reply.Queued = await(ctx, func() (bool, error) {
		passed, err := d.relay.Passed(ctx, stream)
		return passed >= e.Seq, err
	}) == nil
	return reply
}
