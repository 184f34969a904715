// Package block packs entries into the signed, hash-chained unit that the log
// stores and replicates. docs/audit.md specifies the format.
package block

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/secrets"
)

const (
	magic   = "CSLB"
	version = 1
	// checkSize is how much of its record hash each entry carries. The signature
	// is what protects a block; these bytes say which entry the damage is in.
	checkSize = 8
)

// Head is a position in the chain. The zero Head comes before the first block.
type Head struct {
	// Block counts blocks from 1, and equals the sequence in the ledger stream.
	Block uint64 `json:"block"`
	// Seq counts entries from 1.
	Seq uint64 `json:"seq"`
	// Hash is the record hash of the entry Seq.
	Hash consent.Digest `json:"hash"`
}

// SecretsID is the start of the secrets' commitment. Every block carries it, so
// that the wrong secrets can be told from a damaged log.
type SecretsID [8]byte

// IDOf returns the SecretsID of keys.
func IDOf(keys *secrets.Keys) SecretsID { return SecretsID(keys.Commitment[:]) }

// header is the signed start of a block, big-endian and without padding. Through
// the chain it covers every payload, and through those every sealed part.
type header struct {
	Magic    [len(magic)]byte
	Version  uint16
	Secrets  SecretsID
	Previous Head
	Count    uint32
	LastHash consent.Digest
}

const (
	signedSize = 4 + 2 + 8 + 48 + 4 + 32
	headerSize = signedSize + ed25519.SignatureSize
)

// Block is a parsed header and the entries behind it.
type Block struct {
	// Previous is the head that this block extends, and Head the one it makes.
	Previous, Head Head
	Secrets        SecretsID
	Raw            []byte
}

// Link returns the record hash of a payload that follows previous.
func Link(payloadHash, previous consent.Digest) consent.Digest {
	var both [2 * sha256.Size]byte
	copy(both[copy(both[:], payloadHash[:]):], previous[:])
	return sha256.Sum256(both[:])
}

// Pack chains entries onto previous and signs them.
func Pack(previous Head, entries []*consent.Entry, keys *secrets.Keys) *Block {
	size := headerSize
	for _, e := range entries {
		size += len(e.Raw) + len(e.Sealed) + checkSize + 2*binary.MaxVarintLen32
	}
	raw, hash := make([]byte, headerSize, size), previous.Hash
	for _, e := range entries {
		hash = Link(sha256.Sum256(e.Raw), hash)
		raw = appendEntry(raw, e.Raw, hash[:checkSize], e.Sealed)
	}
	h := header{[len(magic)]byte([]byte(magic)), version, IDOf(keys), previous, uint32(len(entries)), hash}
	_, _ = binary.Encode(raw, binary.BigEndian, h) // raw has room for it
	copy(raw[signedSize:], ed25519.Sign(keys.Ledger, raw[:signedSize]))
	return h.block(raw)
}

func (h header) block(raw []byte) *Block {
	head := Head{Block: h.Previous.Block + 1, Seq: h.Previous.Seq + uint64(h.Count), Hash: h.LastHash}
	return &Block{Previous: h.Previous, Head: head, Secrets: h.Secrets, Raw: raw}
}

// Parse reads the header of a block and checks nothing else. It keeps raw.
func Parse(raw []byte) (*Block, error) {
	if len(raw) < headerSize || string(raw[:len(magic)]) != magic {
		return nil, errors.New("it is not a ledger block")
	}
	var h header
	if _, err := binary.Decode(raw, binary.BigEndian, &h); err != nil {
		return nil, err
	}
	if h.Version != version {
		return nil, fmt.Errorf("it has format version %d: %w", h.Version, consent.ErrNewerFormat)
	}
	return h.block(raw), nil
}

// Stored is one entry of a block. Its slices point into the block.
type Stored struct {
	Seq             uint64
	Payload, Sealed []byte
	check           []byte
}

// Each visits the entries in order, until visit returns an error.
func (b *Block) Each(visit func(Stored) error) error {
	rest := b.Raw[headerSize:]
	for seq := b.Previous.Seq + 1; seq <= b.Head.Seq; seq++ {
		s := Stored{Seq: seq}
		var ok bool
		if s.Payload, rest, ok = cut(rest); ok && len(rest) > checkSize {
			s.check = rest[:checkSize]
			s.Sealed, rest, ok = cut(rest[checkSize:])
		}
		if !ok || s.check == nil {
			return &Break{From: seq, To: seq, Cause: errors.New("it runs past the end of its block")}
		}
		if err := visit(s); err != nil {
			return err
		}
	}
	if len(rest) > 0 {
		return &Break{From: b.Head.Seq, To: b.Head.Seq, Cause: errors.New("stray bytes follow it")}
	}
	return nil
}

func cut(data []byte) (field, rest []byte, ok bool) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n) {
		return nil, nil, false
	}
	end := n + int(size)
	return data[n:end:end], data[end:], true
}

// Without returns the block less the sealed parts of some entries. It verifies
// as before, for the signature covers only their digests.
func (b *Block) Without(drop func(Stored) bool) ([]byte, error) {
	raw := append(make([]byte, 0, len(b.Raw)), b.Raw[:headerSize]...)
	err := b.Each(func(s Stored) error {
		if len(s.Sealed) > 0 && drop(s) {
			s.Sealed = nil
		}
		raw = appendEntry(raw, s.Payload, s.check, s.Sealed)
		return nil
	})
	return raw, err
}

func appendEntry(raw, payload, check, sealed []byte) []byte {
	raw = append(binary.AppendUvarint(raw, uint64(len(payload))), payload...)
	raw = append(raw, check...)
	return append(binary.AppendUvarint(raw, uint64(len(sealed))), sealed...)
}
