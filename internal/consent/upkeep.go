package consent

import (
	"bytes"
	"encoding/binary"

	"github.com/ghasi/consentd/internal/msisdn"
)

// What the ledger records about its own upkeep: verifying, archiving, and
// dropping the sealed parts of those who have been erased.

// Segment is a run of whole blocks in the archive.
type Segment struct{ FromSeq, ToSeq uint64 }

func seqKey(tag byte, seq uint64) []byte { return binary.BigEndian.AppendUint64([]byte{tag}, seq) }

func (tx *Tx) applyUpkeep(e *Entry) error {
	if e.Span == nil {
		return errIncomplete
	}
	switch g := tx.editGlobal(); e.Type {
	case ChainVerified, ChainBroken:
		g.VerifiedAt = e.At
	case HistoryArchived:
		g.ArchivedSeq = e.ToSeq
		tx.put(seqKey(segmentTag, e.ToSeq), Write{Value: binary.BigEndian.AppendUint64(nil, e.FromSeq)})
	case Reseeded:
		g.RepairedAt, g.RepairedFrom = e.At, e.FromSeq
	case ArchiveScrubbed:
		g.ScrubbedSeq = max(g.ScrubbedSeq, e.ToSeq)
	}
	return nil
}

// SegmentOf returns the archived segment that holds an entry, if one does.
func SegmentOf(store Store, seq uint64) (s Segment, found bool, err error) {
	err = store.Scan([]byte{segmentTag}, seqKey(segmentTag, seq), func(k, value []byte) bool {
		s, found = Segment{binary.BigEndian.Uint64(value), binary.BigEndian.Uint64(k[1:])}, true
		return false
	})
	return s, found, err
}

// applyErasure forgets the number and its installations, and marks every sealed part of the
// subscriber's entries so far as one to drop.
func (tx *Tx) applyErasure(e *Entry, s *Subscriber) error {
	if s == nil {
		return errIncomplete
	}
	s.Number = 0
	for i := range s.Slots {
		// A START must not bring an erased opt-in back.
		if before := s.Slots[i].beforeStop; before != nil && before.Status == OptIn {
			s.Slots[i].RevokedAt = max(s.Slots[i].RevokedAt, before.CapturedAt)
			s.Slots[i].beforeStop = &Record{Standing: Standing{ID: before.ID, Status: Cleared}, CapturedAt: before.CapturedAt}
		}
	}
	tx.put(key(erasedTag, s.Hash[:]), Write{Value: binary.BigEndian.AppendUint64(nil, e.Seq)})
	tx.editGlobal().ErasedSeq = e.Seq
	return tx.forgetInstallations(s.Hash)
}

// Erased returns the entry at which each erased subscriber was last erased.
func Erased(store Store) (map[msisdn.Hash]uint64, error) {
	erased := map[msisdn.Hash]uint64{}
	err := store.Scan([]byte{erasedTag}, nil, func(k, value []byte) bool {
		erased[msisdn.Hash(k[1:])] = binary.BigEndian.Uint64(value)
		return true
	})
	return erased, err
}

// Derived reports whether a key is one that the rules store.
func Derived(key []byte) bool { return 'a' <= key[0] && key[0] <= 'z' }

// Agree reports whether a stored value is the one that replaying the entries
// gives. The replay may lack a number that the store has: a backup can be older
// than an erasure that has since reached the archive.
func Agree(k, stored, replayed []byte) bool {
	if same := bytes.Equal(stored, replayed); same || k[0] != subscriberTag {
		return same
	}
	var s Subscriber
	return s.unmarshal(msisdn.Hash(k[1:]), stored, nil) == nil && bytes.Equal(s.marshal(nil), replayed)
}
