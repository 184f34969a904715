package block

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/secrets"
)

// Break locates damage to the chain.
type Break struct {
	// From and To are the entries that the damage lies within.
	From, To uint64
	Cause    error
}

func (b *Break) Error() string {
	if b.From == 0 {
		return b.Cause.Error()
	}
	if b.From >= b.To {
		return fmt.Sprintf("entry %d: %v", b.From, b.Cause)
	}
	return fmt.Sprintf("entries %d to %d: %v", b.From, b.To, b.Cause)
}

func (b *Break) Unwrap() error { return b.Cause }

// Open checks that raw is the signed block that follows previous, with every
// entry intact, and decodes it. Any error is a *Break.
func Open(raw []byte, previous Head, keys *secrets.Keys) (*Block, []*consent.Entry, error) {
	next := previous.Seq + 1
	b, err := Parse(raw)
	switch {
	case err != nil:
		return nil, nil, &Break{next, next, fmt.Errorf("block %d: %w", previous.Block+1, err)}
	case !ed25519.Verify(keys.Ledger.Public().(ed25519.PublicKey), raw[:signedSize], raw[signedSize:headerSize]):
		return nil, nil, &Break{next, next, fmt.Errorf("the signature of block %d, which starts there, is bad", previous.Block+1)}
	case b.Previous.Seq > previous.Seq:
		return nil, nil, &Break{next, b.Previous.Seq, fmt.Errorf("missing or out of order: block %d stands where %d belongs", b.Head.Block, previous.Block+1)}
	case b.Previous != previous:
		return nil, nil, &Break{next, next, fmt.Errorf("block %d does not continue the chain from block %d", b.Head.Block, previous.Block)}
	}
	entries, hash := make([]*consent.Entry, 0, b.Head.Seq-previous.Seq), previous.Hash
	err = b.Each(func(s Stored) error {
		if hash = Link(sha256.Sum256(s.Payload), hash); !bytes.Equal(s.check, hash[:checkSize]) {
			return &Break{s.Seq, s.Seq, errors.New("it does not match its hash")}
		}
		e, err := consent.Decode(s.Payload, s.Sealed, keys)
		if err != nil {
			return &Break{s.Seq, s.Seq, err}
		}
		entries = append(entries, e)
		return nil
	})
	if err == nil && hash != b.Head.Hash {
		err = &Break{next, b.Head.Seq, fmt.Errorf("they do not match the signed hash of block %d", b.Head.Block)}
	}
	return b, entries, err
}
