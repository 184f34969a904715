// Package dndlist holds the do-not-disturb list in memory, as a sorted array of
// hashes. A list never changes: a sync builds the next one beside it.
package dndlist

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"iter"
	"math/bits"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	hashSize = len(msisdn.Hash{})
	// A row is a hash, then the day since 1970 on which the number left the list,
	// or zero while it is on it.
	rowSize = hashSize + 4
	// A change is a hash, then one of the two bytes below.
	changeSize = hashSize + 1
	add        = '+'
	remove     = '-'
)

// List is safe for concurrent use.
type List struct {
	rows []byte
	// starts[p] is the first row whose hash begins with the bits p. Hashes are
	// uniform, so that leaves a lookup a handful of neighbouring rows to compare.
	starts []uint32
	// marks[p] has one bit, chosen by its last byte, for each listed hash that begins with p.
	// Few numbers are listed, and it rules out nine in ten of the rest without reading a row.
	marks []uint64
	shift int
}

// New returns the list whose Bytes are rows. With none, it is empty.
func New(rows []byte) *List {
	const rowsPerPrefixLog = 3
	width := max(0, bits.Len(uint(len(rows)/rowSize))-rowsPerPrefixLog)
	l := &List{rows: rows, starts: make([]uint32, 1<<width+1), marks: make([]uint64, 1<<width), shift: 64 - width}
	for at := 0; at+rowSize <= len(rows); at += rowSize {
		row := rows[at:]
		if l.starts[l.prefix(row)+1]++; listed(row) {
			l.marks[l.prefix(row)] |= mark(row)
		}
	}
	for p := 1; p < len(l.starts); p++ {
		l.starts[p] += l.starts[p-1]
	}
	return l
}

func (l *List) prefix(hash []byte) uint64 { return binary.BigEndian.Uint64(hash) >> l.shift }

func mark(hash []byte) uint64 { return 1 << (hash[hashSize-1] % 64) }

func listed(row []byte) bool { return binary.BigEndian.Uint32(row[hashSize:]) == 0 }

// Bytes returns the list as it is stored.
func (l *List) Bytes() []byte { return l.rows }

// Has reports whether a number is on the list.
func (l *List) Has(hash msisdn.Hash) bool {
	p := l.prefix(hash[:])
	if l.marks[p]&mark(hash[:]) == 0 {
		return false
	}
	for i := l.starts[p]; i < l.starts[p+1]; i++ {
		if row := l.rows[int(i)*rowSize:]; msisdn.Hash(row) == hash {
			return listed(row)
		}
	}
	return false
}

// Digest returns the SHA-256 of the listed hashes, in order.
func (l *List) Digest() consent.Digest {
	sum := sha256.New()
	for rows := l.rows; len(rows) > 0; rows = rows[rowSize:] {
		if listed(rows) {
			sum.Write(rows[:hashSize])
		}
	}
	return consent.Digest(sum.Sum(nil))
}

// DigestOf returns the Digest of a list of just these hashes, which must be in
// order and without repeats.
func DigestOf(sorted []msisdn.Hash) (consent.Digest, error) {
	sum := sha256.New()
	for i := range sorted {
		if i > 0 && bytes.Compare(sorted[i-1][:], sorted[i][:]) >= 0 {
			return consent.Digest{}, errors.New("the hashes are not in order, or have a repeat")
		}
		sum.Write(sorted[i][:])
	}
	return consent.Digest(sum.Sum(nil)), nil
}

// Part is a stretch of the changes between two lists.
type Part struct {
	Changes        []byte
	Added, Removed int
}

// Diff yields the changes that lead to a list of just these hashes, in order
// and in parts of at most size changes. A part is valid until the next.
func (l *List) Diff(sorted []msisdn.Hash, size int) iter.Seq[Part] {
	return func(yield func(Part) bool) {
		var part Part
		for rows, next := l.rows, sorted; len(rows) > 0 || len(next) > 0; {
			switch {
			case len(rows) > 0 && !listed(rows):
				rows = rows[rowSize:]
			case len(next) == 0 || len(rows) > 0 && bytes.Compare(rows[:hashSize], next[0][:]) < 0:
				part.Changes = append(append(part.Changes, rows[:hashSize]...), remove)
				part.Removed++
				rows = rows[rowSize:]
			case len(rows) > 0 && msisdn.Hash(rows) == next[0]:
				rows, next = rows[rowSize:], next[1:]
			default:
				part.Changes = append(append(part.Changes, next[0][:]...), add)
				part.Added++
				next = next[1:]
			}
			if part.Added+part.Removed == size {
				if !yield(part) {
					return
				}
				part = Part{Changes: part.Changes[:0]}
			}
		}
		if len(part.Changes) > 0 {
			yield(part)
		}
	}
}

// Builder makes the list that follows another.
type Builder struct {
	old, rows []byte
	day       uint32
}

// Next starts on the list that adds up to added numbers to l, at a given time.
func (l *List) Next(added int, at consent.Time) *Builder {
	const day = int64(24 * time.Hour / time.Second)
	return &Builder{old: l.rows, rows: make([]byte, 0, len(l.rows)+added*rowSize), day: uint32(max(1, at.Std().Unix()/day))}
}

// Apply takes the Changes of the next part. Whether they were the right ones
// shows in the Digest of the result.
func (b *Builder) Apply(changes []byte) {
	for ; len(changes) >= changeSize; changes = changes[changeSize:] {
		hash, kept := changes[:hashSize], 0
		for kept < len(b.old) && bytes.Compare(b.old[kept:kept+hashSize], hash) < 0 {
			kept += rowSize
		}
		b.rows, b.old = append(b.rows, b.old[:kept]...), b.old[kept:]
		if bytes.HasPrefix(b.old, hash) {
			b.old = b.old[rowSize:]
		}
		var removedOn uint32
		if changes[hashSize] == remove {
			removedOn = b.day
		}
		b.rows = binary.BigEndian.AppendUint32(append(b.rows, hash...), removedOn)
	}
}

// List returns the result.
func (b *Builder) List() *List { return New(append(b.rows, b.old...)) }
