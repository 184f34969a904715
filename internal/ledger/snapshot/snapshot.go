// Package snapshot writes a replica's whole store as one signed stream, from
// which another can start. A backup is the same stream in a file.
//
// The stream is the magic, a version byte and the secrets' id, and then, in S2
// compression: each pair as three varints (the lengths of key and value, and the
// expiry) followed by key and value; three zero varints; and an Ed25519 signature
// of the magic and the SHA-256 of all that precedes it.
package snapshot

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/s2"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/store"
	"github.com/ghasi/consentd/internal/secrets"
)

const (
	magic   = "CSNP"
	version = 1
	// No key or value is anywhere near these sizes.
	maxKey, maxValue = 1 << 12, 1 << 26
)

var (
	// ErrOtherSecrets means that a snapshot is of another ledger.
	ErrOtherSecrets = errors.New("it was made with other secrets")

	errDamaged = errors.New("it is damaged or cut off")
)

func header(keys *secrets.Keys) []byte {
	id := block.IDOf(keys)
	return append(append([]byte(magic), version), id[:]...)
}

// Write writes the pairs that dump gives it.
func Write(w io.Writer, keys *secrets.Keys, dump func(add func(store.Pair) error) error) error {
	if _, err := w.Write(header(keys)); err != nil {
		return err
	}
	packed, sum := s2.NewWriter(w, s2.WriterConcurrency(1)), sha256.New()
	body := bufio.NewWriterSize(io.MultiWriter(packed, sum), 1<<16)
	var start []byte
	add := func(p store.Pair) error {
		start = binary.AppendUvarint(binary.AppendUvarint(start[:0], uint64(len(p.Key))), uint64(len(p.Value)))
		start = append(binary.AppendUvarint(start, p.Expires), p.Key...)
		_, _ = body.Write(start) // an error comes up again in the next call
		_, err := body.Write(p.Value)
		return err
	}
	if err := dump(add); err != nil {
		return err
	}
	if err := errors.Join(add(store.Pair{}), body.Flush()); err != nil {
		return err
	}
	_, err := packed.Write(ed25519.Sign(keys.Ledger, sum.Sum([]byte(magic))))
	return errors.Join(err, packed.Close())
}

// Read visits each pair, which visit may keep. They count only if it returns nil.
func Read(r io.Reader, keys *secrets.Keys, visit func(...store.Pair) error) error {
	want := header(keys)
	got := make([]byte, len(want))
	switch _, err := io.ReadFull(r, got); {
	case err != nil || !bytes.HasPrefix(got, []byte(magic)):
		return errors.Join(errors.New("it is not a consentd snapshot or backup"), err)
	case got[len(magic)] != version:
		return fmt.Errorf("it has format version %d: %w", got[len(magic)], consent.ErrNewerFormat)
	case !bytes.Equal(got, want):
		return ErrOtherSecrets
	}
	body, sum := bufio.NewReaderSize(s2.NewReader(r), 1<<16), sha256.New()
	for {
		p, err := readPair(body, sum)
		if err != nil {
			return fmt.Errorf("%w: %w", errDamaged, err)
		}
		if len(p.Key) == 0 {
			break
		}
		if err := visit(p); err != nil {
			return err
		}
	}
	signature, err := io.ReadAll(io.LimitReader(body, ed25519.SignatureSize+1))
	if err != nil || !ed25519.Verify(keys.Ledger.Public().(ed25519.PublicKey), sum.Sum([]byte(magic)), signature) {
		return errors.Join(errDamaged, err)
	}
	return nil
}

func readPair(r *bufio.Reader, sum io.Writer) (p store.Pair, err error) {
	var fields [3]uint64
	for i := range fields {
		if fields[i], err = binary.ReadUvarint(r); err != nil {
			return p, err
		}
		_, _ = sum.Write(binary.AppendUvarint(nil, fields[i]))
	}
	if fields[0] > maxKey || fields[1] > maxValue {
		return p, errors.New("a length is absurd")
	}
	data := make([]byte, fields[0]+fields[1])
	if _, err := io.ReadFull(r, data); err != nil {
		return p, err
	}
	_, _ = sum.Write(data)
	return store.Pair{Key: data[:fields[0]:fields[0]], Value: data[fields[0]:], Expires: fields[2]}, nil
}
