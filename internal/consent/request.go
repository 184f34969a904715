package consent

import (
	"errors"
	"time"
)

// requestMemory is how long an idempotency key returns its first answer.
const requestMemory = 24 * time.Hour

// ErrKeyReused refuses an idempotency key that came with another request before.
var ErrKeyReused = errors.New("this idempotency key was used for a different request in the last 24 hours")

// Request is the part of REQUEST_REMEMBERED. Both digests are keyed by a secret,
// because a request holds a number that could otherwise be searched for.
type Request struct {
	// KeyDigest covers the idempotency key and whose it is.
	KeyDigest  Digest `json:"idempotencyKeyDigest"`
	BodyDigest Digest `json:"requestDigest"`
}

type remembered struct {
	BodyDigest Digest `json:"requestDigest"`
	At         Time   `json:"at"`
	Answer     []byte `json:"answer"`
}

// Recall returns the answer that a request was first given, or nil.
func (tx *Tx) Recall(r Request) ([]byte, error) {
	first, found, err := getJSON[remembered](tx, key(requestTag, r.KeyDigest[:]))
	switch {
	case err != nil || !found || first.At.Add(requestMemory) <= tx.Now:
		return nil, err
	case first.BodyDigest != r.BodyDigest:
		return nil, ErrKeyReused
	}
	return first.Answer, nil
}

// Remember keeps an answer, which must hold no number, for Recall. Call it in
// the Tx that did the work, so that neither can be committed without the other.
func (tx *Tx) Remember(by Author, r Request, answer []byte) error {
	return tx.appendBy(by, Payload{Type: RequestRemembered, Request: &r}, Private{Bulk: answer})
}

func (tx *Tx) applyRequest(e *Entry) error {
	if e.Request == nil {
		return errIncomplete
	}
	return putJSON(tx, key(requestTag, e.KeyDigest[:]), remembered{e.BodyDigest, e.At, e.Private.Bulk}, e.At.Add(requestMemory))
}
