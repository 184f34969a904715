package consent

import (
	"bytes"
	"encoding/json"
	"errors"
)

// A STOP or START to a sender that nobody owns is held until someone does. Only
// the latest of each kind matters, so that is all that is kept.

func (g *Global) countHeld(action Action, n int) {
	if action == Start {
		g.HeldStarts += n
	} else {
		g.HeldStops += n
	}
}

func (tx *Tx) held(k []byte) (*Payload, error) {
	value, err := tx.get(k)
	if err != nil || value == nil {
		return nil, err
	}
	var p Payload
	return &p, json.Unmarshal(value, &p)
}

func (tx *Tx) applyHold(e *Entry) error {
	k := heldKey(e.Sender, e.Hash, e.Action)
	old, err := tx.held(k)
	if err != nil {
		return err
	}
	if old == nil {
		tx.editGlobal().countHeld(e.Action, 1)
	}
	if old == nil || old.ReceivedAt < e.ReceivedAt {
		tx.put(k, Write{Value: bytes.Clone(e.Raw)})
	}
	return nil
}

func (tx *Tx) applyRelease(e *Entry) {
	tx.editGlobal().countHeld(e.Action, -1)
	tx.put(heldKey(e.Sender, e.Hash, e.Action), Write{})
}

// HeldSenders returns the keys of the senders that messages are held for.
func (tx *Tx) HeldSenders() ([]string, error) {
	var senders []string
	for from := []byte{heldTag}; ; {
		var sender []byte
		err := tx.store.Scan([]byte{heldTag}, from, func(k, _ []byte) bool {
			sender, _, _ = bytes.Cut(bytes.Clone(k[1:]), []byte{0})
			return false
		})
		if err != nil || sender == nil {
			return senders, err
		}
		senders = append(senders, string(sender))
		from = key(heldTag, sender, []byte{1})
	}
}

// HeldFor returns up to limit of the messages that are held for a sender.
func (tx *Tx) HeldFor(sender string, limit int) ([]Payload, error) {
	var held []Payload
	var bad error
	prefix := key(heldTag, []byte(SenderKey(sender)), []byte{0})
	err := tx.store.Scan(prefix, prefix, func(_, value []byte) bool {
		var p Payload
		bad = json.Unmarshal(value, &p)
		held = append(held, p)
		return bad == nil && len(held) < limit
	})
	return held, errors.Join(err, bad)
}

// Release applies a held message, now that its sender is known. Of mo it reads
// only the policy: Tenant, Scopes and the reply.
func (tx *Tx) Release(held Payload, mo MO) (Outcome, error) {
	p, err := tx.held(heldKey(held.Sender, held.Hash, held.Action))
	if p == nil || err != nil {
		return Repeated, err
	}
	s, err := tx.Subscriber(p.Hash)
	if err != nil {
		return "", err
	}
	scopes := mo.Scopes
	mo.Number, mo.Message, mo.Receipt, mo.TraceID = s.Number, *p.Message, *p.Receipt, p.TraceID
	mo.Scopes = scopes
	// A START that a held STOP overrides must not be answered meanwhile.
	if stop, err := tx.held(heldKey(p.Sender, p.Hash, Stop)); err != nil {
		return "", err
	} else if p.Action == Start && stop != nil && stop.ReceivedAt >= p.ReceivedAt {
		mo.ReplyBody = ""
	}
	return (&handling{MO: mo, tx: tx, s: s}).stopOrStart(HeldReleased)
}
