package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/events"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/keyword"
)

// delivery is an MO on its way to the ledger, or to the dead letters.
type delivery struct {
	jetstream.Msg
	seq      uint64
	storedAt time.Time
	mo       consent.MO
	outcome  consent.Outcome
	attempts int
}

func newDelivery(m jetstream.Msg) *delivery {
	d := &delivery{Msg: m, storedAt: time.Now()}
	if meta, err := m.Metadata(); err == nil {
		d.seq, d.storedAt = meta.Sequence.Stream, meta.Timestamp
	}
	return d
}

// firstStored is storedAt, or for a replayed dead letter the original's.
func (d *delivery) firstStored() time.Time {
	if header := d.Headers().Get(deadletter.StoredAtHeader); header != "" {
		if at, err := time.Parse(time.RFC3339, header); err == nil && at.Before(d.storedAt) {
			return at
		}
	}
	return d.storedAt
}

// sort settles a message that the ledger need not see, and returns any other.
func (p *Pipeline) sort(ctx context.Context, m jetstream.Msg) *delivery {
	e, err := parseEvent(m.Data())
	if err != nil {
		p.bury(ctx, newDelivery(m), deadletter.Unreadable, err)
		return nil
	}
	rules := p.opts.Policy.Get()
	to := rules.Sender(e.Sender.value)
	match := rules.Match(to, e.Body.value, e.Language.value)
	if match.Action == keyword.None {
		if match.Suspected {
			p.suspect(newDelivery(m), &e, to, match)
		}
		p.metrics.noMatch.Inc()
		_ = m.Ack() // or else it comes again
		return nil
	}
	d := newDelivery(m)
	err = p.read(d, &e, &to, match)
	rules.Settle(&d.mo, to)
	if err == nil && to.ID == "" && d.mo.Action != consent.StopAll {
		err = errors.New("senderIdReceived is missing or is not a sender")
	}
	if err != nil {
		p.bury(ctx, d, deadletter.Unreadable, err)
		return nil
	}
	return d
}

// read fills in the delivery's MO. It clears a sender that is unfit for the log.
func (p *Pipeline) read(d *delivery, e *event, to *policy.Sender, match keyword.Result) (err error) {
	stored := d.firstStored()
	d.mo = consent.MO{
		TraceID: e.TraceID.value,
		Message: consent.Message{MOID: e.MOID.value, Action: consent.Action(match.Action), Language: match.Language},
		Receipt: consent.Receipt{ReceivedAt: e.receivedAt(stored), Keyword: match.Keyword, Rule: match.Rule},
	}
	if d.mo.MOID == "" {
		// An event without an id gets one that is the same on every delivery.
		d.mo.MOID = "stored-" + stored.UTC().Format(time.RFC3339Nano) + "-" + string(match.Action)
	}
	if d.mo.TraceID == "" {
		d.mo.TraceID = strings.ReplaceAll(uuid.NewString(), "-", "")
	}
	if d.mo.Number, err = p.opts.Plan.Parse(e.MSISDN.value); err != nil {
		return fmt.Errorf("msisdn: %w", err)
	}
	if to.Tenant == nil {
		if same, _ := p.opts.Plan.Parse(to.ID); same == d.mo.Number || consent.CheckSender(to.ID) != nil {
			to.ID = ""
		}
	}
	return nil
}

// suspect reports a near miss for review. It is best effort, and waits for nothing.
func (p *Pipeline) suspect(d *delivery, e *event, to policy.Sender, match keyword.Result) {
	p.metrics.suspected.Inc()
	if p.read(d, e, &to, match) != nil {
		return
	}
	mo, hash := &d.mo, p.opts.Ledger.Hash(d.mo.Number)
	mo.Sender, mo.MOID, mo.Language = to.ID, p.opts.Ledger.PublicID(mo.MOID, mo.Number), cmp.Or(mo.Language, "und")
	payload := &consent.Payload{
		At: consent.At(d.storedAt), TraceID: p.opts.Ledger.PublicID(mo.TraceID, mo.Number),
		Subject: consent.Subject{Hash: hash, Masked: mo.Number.String()}, Message: &mo.Message, Receipt: &mo.Receipt,
	}
	if to.Tenant != nil {
		payload.Tenant = to.Tenant.ID
	}
	if m, err := events.Suspected(payload); err == nil {
		_ = p.opts.Bus.Public.Conn().PublishMsg(m)
	}
}

// bury moves a delivery to the dead letters. If that fails, it is delivered again.
func (p *Pipeline) bury(ctx context.Context, d *delivery, reason string, cause error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	letter := deadletter.Letter{
		Reason: reason, Cause: cause.Error(), Attempts: max(d.attempts, 1),
		StreamSeq: d.seq, StoredAt: d.firstStored().UTC(), Event: d.Data(),
	}
	// Without the number there is no telling whether the id holds it.
	if d.mo.Number != 0 {
		letter.MOID = p.opts.Ledger.PublicID(d.mo.MOID, d.mo.Number)
	}
	if err := p.letters.Post(ctx, letter); err != nil {
		p.opts.Log.Error().Err(err).Uint64("streamSeq", d.seq).Msg("cannot store a dead letter")
		return
	}
	p.metrics.buried.WithLabelValues(reason).Inc()
	p.opts.Log.Warn().Str("reason", reason).AnErr("cause", cause).Uint64("streamSeq", d.seq).Msg("an MO has gone to the dead letters")
	_ = d.Ack()
}
