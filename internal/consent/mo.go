package consent

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	// GlobalOverride is the reason on a plain STOP that policy made global.
	GlobalOverride = "POLICY_GLOBAL_OVERRIDE"
	// replyLifetime is how long downstream may honour a reply: long enough to
	// outlast an outage, and short enough for it to remember every id.
	replyLifetime = 24 * time.Hour
	// maxRevocations is how many records one call revokes, so that its entries
	// fit in a block whatever number of tenants a subscriber deals with.
	maxRevocations = 400
)

// MO is a subscriber's message that matched a keyword, with every policy choice
// already made.
type MO struct {
	Number msisdn.Number
	Message
	Receipt
	TraceID string
	// Tenant owns the sender. It is zero if the sender is unknown.
	Tenant TenantID
	// Reason is GlobalOverride or empty.
	Reason string
	// ReplyBody is the reply, should one be due, and ReplyLink its SMPP link.
	ReplyBody, ReplyLink string
}

// Outcome is what became of an MO.
type Outcome string

// The outcomes.
const (
	// Applied also covers a STOP from someone who was opted out already.
	Applied Outcome = "applied"
	// Repeated means that the moId was seen before.
	Repeated Outcome = "repeated"
	// Superseded means that a later STOP or START arrived first.
	Superseded Outcome = "superseded"
	// Held means that it waits for its sender to be registered.
	Held Outcome = "held"
	// Ignored is a HELP to a sender that nobody owns.
	Ignored Outcome = "ignored"
	// Unfinished means that there is more to revoke: hand it in again.
	Unfinished Outcome = "unfinished"
)

// handling is one MO on its way through the rules.
type handling struct {
	MO
	tx *Tx
	s  *Subscriber
	// privateID is the moId as it came, if that is not fit to be public.
	privateID string
}

// Receive decides what an MO changes, and whether it is answered.
func (tx *Tx) Receive(mo MO) (Outcome, error) {
	s, err := tx.Subscriber(tx.Hash(mo.Number))
	if err != nil {
		return "", err
	}
	h := &handling{MO: mo, tx: tx, s: s}
	h.TraceID = PublicID(tx.keys, mo.TraceID, mo.Number)
	if h.MOID = PublicID(tx.keys, mo.MOID, mo.Number); h.MOID != mo.MOID && len(mo.MOID) <= maxPublicID {
		h.privateID = mo.MOID
	}
	if s.LastSeq != 0 {
		if seen, err := tx.get(seenKey(s.Hash, h.MOID)); seen != nil || err != nil {
			return Repeated, err
		}
	}
	switch {
	case h.Action == StopAll:
		return h.stopAll()
	case h.Action == Help && h.Tenant.IsZero():
		return Ignored, nil
	case h.Action == Help:
		return Applied, h.reply()
	case h.Action == Start:
		return h.stopOrStart(StartReceived)
	default:
		return h.stopOrStart(StopReceived)
	}
}

func (h *handling) stopOrStart(t Type) (Outcome, error) {
	if err := h.record(t); err != nil || h.Tenant.IsZero() {
		return Held, err
	}
	if h.Action == Start {
		return h.start()
	}
	outcome := Superseded
	for _, scope := range h.Scopes {
		slot := h.s.Slot(h.Tenant, scope)
		if h.overtaken(slot) {
			continue
		}
		outcome = Applied
		if err := h.revoke(slot); err != nil {
			return "", err
		}
	}
	if outcome == Superseded {
		return outcome, nil
	}
	return outcome, h.reply()
}

// overtaken reports whether a START that was sent after this STOP came first.
func (h *handling) overtaken(slot Slot) bool { return slot.StartedAt > h.ReceivedAt }

func (h *handling) stopAll() (Outcome, error) {
	due := slices.DeleteFunc(slices.Clone(h.s.Slots), func(slot Slot) bool {
		return slot.Record.Status == NoRecord || slot.Record.Status == OptOut || h.overtaken(slot)
	})
	// The moId counts as seen from the receipt on, so that goes in the last round.
	last := len(due) <= maxRevocations
	if last {
		if err := h.record(StopReceived); err != nil {
			return "", err
		}
	}
	for _, slot := range due[:min(len(due), maxRevocations)] {
		if err := h.revoke(slot); err != nil {
			return "", err
		}
	}
	if !last {
		return Unfinished, nil
	}
	// A later START that came first has the effect that it would have had in order.
	for _, slot := range h.s.Slots {
		if slot.Record.Status == NoRecord && h.s.started(slot) {
			if err := h.restore(slot, Record{}); err != nil {
				return "", err
			}
		}
	}
	return Applied, h.reply()
}

func (h *handling) start() (Outcome, error) {
	outcome, restored, stillOut := Superseded, false, false
	for _, scope := range h.Scopes {
		slot := h.s.Slot(h.Tenant, scope)
		if h.ReceivedAt <= max(slot.StoppedAt, h.s.GlobalStopAt) {
			continue
		}
		outcome = Applied
		before := slot.beforeStop
		if slot.Record.Status == NoRecord && h.s.GlobalStopAt != 0 {
			before = &Record{}
		}
		if before == nil {
			stillOut = stillOut || h.s.OptedOut(h.Tenant, scope)
			continue
		}
		restored = true
		if err := h.restore(slot, *before); err != nil {
			return "", err
		}
	}
	// The reply says that messages are on again, so it goes only if that is true.
	if outcome == Superseded || stillOut && !restored {
		return outcome, nil
	}
	return outcome, h.reply()
}

func (h *handling) append(p Payload, private Private) error {
	p.TraceID = h.TraceID
	return h.tx.AppendAbout(h.s, h.Number, &Entry{Payload: p, Private: private})
}

func (h *handling) record(t Type) error {
	return h.append(Payload{
		Type: t, Actor: BySubscriber, Tenant: h.Tenant, Reason: h.Reason, Message: &h.Message, Receipt: &h.Receipt,
	}, Private{Ref: h.privateID})
}

func (h *handling) change(t Type, slot Slot, source string, c Change) error {
	c.NewID, c.PreviousID, c.Method = newRecordID(h.tx.Now), slot.Record.ID, SubscriberMO
	c.Source = Source{Type: source, Ref: h.MOID, CapturedAt: h.ReceivedAt}
	return h.append(Payload{
		Type: t, Actor: BySubscriber, Tenant: slot.Tenant, Scope: slot.Scope, Reason: h.Reason, Change: &c,
	}, Private{})
}

func (h *handling) revoke(slot Slot) error {
	if slot.Record.Status == OptOut {
		return nil
	}
	return h.change(RecordRevoked, slot, SourceStopMO, Change{Status: OptOut})
}

func (h *handling) restore(slot Slot, before Record) error {
	c := Change{RestoredID: before.ID, Status: before.Status, ValidUntil: before.ValidUntil, Notice: before.Notice, Major: before.Major, DetailsSeq: before.DetailsSeq}
	if c.Status == NoRecord {
		c.Status = Cleared
	}
	return h.change(RecordCreated, slot, SourceStartMO, c)
}

// reply queues the reply, unless one of its kind went out within the interval.
func (h *handling) reply() error {
	sender := SenderKey(h.Sender)
	recent := slices.ContainsFunc(h.s.replies, func(r sentReply) bool {
		return r.sender == sender && r.kind == h.Action && h.tx.Now < r.at.Add(replyInterval)
	})
	if recent || h.ReplyBody == "" || h.Number == 0 {
		return nil
	}
	return h.append(Payload{
		Type: ReplySent, Tenant: h.Tenant, Message: &h.Message,
		Reply: &Reply{MessageID: uuid.NewString(), ExpiresAt: h.tx.Now.Add(replyLifetime), Link: h.ReplyLink},
	}, Private{Number: h.Number, Body: h.ReplyBody, Ref: h.privateID})
}

// RefuseReply records that the SMSC behind a link has refused a reply for good.
func (tx *Tx) RefuseReply(number msisdn.Number, messageID, link, cause string) error {
	s, err := tx.Subscriber(tx.Hash(number))
	if err != nil {
		return err
	}
	return tx.AppendAbout(s, 0, &Entry{Payload: Payload{
		Type: ReplyRefused, Cause: cause, Reply: &Reply{MessageID: messageID, Link: link},
	}})
}
