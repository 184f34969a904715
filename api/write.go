package api

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"errors"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
	"github.com/ghasi/consentd/ledger"
)

const (
	idempotencyHeader = "Idempotency-Key"
	maxIdempotencyKey = 255
)

// commit runs rules in order, and returns once what they appended is durable.
func (s *Server) commit(ctx context.Context, rules ...ledger.Rule) error {
	ctx, cancel := context.WithTimeout(ctx, s.limits.WriteTimeout)
	defer cancel()
	err := cmp.Or(s.Ledger.DoAll(ctx, rules)...)
	if !errors.Is(err, ledger.ErrUnavailable) {
		return err
	}
	return wire.Errorf(wire.Unavailable, "the ledger could not commit in time, and the write may or may not take effect; send it again")
}

// outcome is what an idempotency key remembers: a rule's answer, or its refusal.
type outcome[T any] struct {
	Value   T           `json:"value,omitzero"`
	Refusal *wire.Error `json:"refusal,omitempty"`
}

// write commits a rule at most once for each idempotency key. The request is
// what was understood of the call, so its spacing and spelling do not count.
func write[R, T any](ctx context.Context, s *Server, c *call, request R, rule func(*consent.Tx) (T, error)) (T, error) {
	var none T
	id, err := identify(s, c, request)
	if err != nil {
		return none, err
	}
	var out outcome[T]
	var first []byte
	err = s.commit(ctx, func(tx *consent.Tx) (err error) {
		out, first = outcome[T]{}, nil
		if id != nil {
			if first, err = tx.Recall(*id); first != nil || err != nil {
				return err
			}
		}
		if value, err := rule(tx); err == nil {
			out.Value = value
		} else if out.Refusal = refusal(err); out.Refusal == nil {
			return err
		}
		if id == nil {
			return nil
		}
		answer, err := json.Marshal(out)
		if err != nil {
			return err
		}
		return tx.Remember(c.Author, *id, answer)
	})
	if err != nil {
		return none, err
	}
	if c.replayed = first != nil; c.replayed {
		if err := json.Unmarshal(first, &out); err != nil {
			return none, err
		}
	}
	if out.Refusal != nil {
		return none, out.Refusal
	}
	return out.Value, nil
}

// identify returns nil for a call without an idempotency key.
func identify[R any](s *Server, c *call, request R) (*consent.Request, error) {
	if c.idempotencyKey == "" {
		return nil, nil
	}
	f := fields{location: inHeader}
	key := f.text(idempotencyHeader, c.idempotencyKey, maxIdempotencyKey)
	if err := f.err(); err != nil {
		return nil, err
	}
	body, err := json.Marshal(request)
	// With the key in it, the body's digest does not show that two calls were alike.
	keyDigest := s.digest([]byte(c.owner()), []byte(key), []byte{c.part})
	return &consent.Request{KeyDigest: keyDigest, BodyDigest: s.digest(keyDigest[:], []byte(c.operation), body)}, err
}

// digest hashes parts under a secret that all replicas share.
func (s *Server) digest(parts ...[]byte) consent.Digest {
	mac := hmac.New(sha256.New, s.digestKey)
	for _, part := range parts {
		sum := sha256.Sum256(part)
		mac.Write(sum[:])
	}
	return consent.Digest(mac.Sum(nil))
}

// made is the answer of a write that may find its work already done.
type made[T any] struct {
	Body T    `json:"body"`
	New  bool `json:"new"`
}
