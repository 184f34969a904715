package consent

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/secrets"
)

// A stored subscriber is a version byte, the fields in the order below as
// varints, and a CRC-32 of all that. Nothing above the store checks these bytes,
// and a flipped bit could turn an opt-out into an opt-in.
const subscriberVersion = 1

var errDamaged = errors.New("the stored state of a subscriber is damaged; rebuild this replica's store")

func (s *Subscriber) marshal(keys *secrets.Keys) []byte {
	w := append(make(writer, 0, 64+96*len(s.Slots)), subscriberVersion)
	var cloaked uint64
	if s.Number != 0 {
		cloaked = keys.Cloak(s.Hash, uint64(s.Number))
	}
	w.uints(cloaked, s.LastSeq, uint64(s.GlobalStopAt), uint64(len(s.Slots)), uint64(len(s.replies)))
	for i := range s.Slots {
		slot := &s.Slots[i]
		w = append(w, slot.Tenant[:]...)
		w.uints(uint64(slot.Scope), uint64(slot.StoppedAt), uint64(slot.StartedAt), uint64(slot.RevokedAt))
		w.record(&slot.Record)
		w.uints(bit(slot.beforeStop != nil, hasBeforeStop) | bit(slot.declined, isDeclined))
		if slot.beforeStop != nil {
			w.record(slot.beforeStop)
		}
	}
	for _, r := range s.replies {
		w.text(r.sender)
		w.text(string(r.kind))
		w.uints(uint64(r.at))
	}
	return binary.BigEndian.AppendUint32(w, crc32.ChecksumIEEE(w))
}

// unmarshal reuses the memory of s. With no keys it leaves out the number.
func (s *Subscriber) unmarshal(hash msisdn.Hash, value []byte, keys *secrets.Keys) error {
	end := len(value) - crc32.Size
	if end < 1 || crc32.ChecksumIEEE(value[:end]) != binary.BigEndian.Uint32(value[end:]) {
		return errDamaged
	}
	if value[0] != subscriberVersion {
		return fmt.Errorf("a subscriber is stored in format %d: %w", value[0], ErrNewerFormat)
	}
	r := reader{rest: value[1:end]}
	*s = Subscriber{Hash: hash, Slots: s.Slots[:0], replies: s.replies[:0]}
	if cloaked := r.uint(); cloaked != 0 && keys != nil {
		s.Number = msisdn.Number(keys.Cloak(hash, cloaked))
	}
	s.LastSeq, s.GlobalStopAt = r.uint(), r.time()
	slots, replies := r.uint(), r.uint()
	for ; slots > 0 && !r.bad; slots-- {
		slot := Slot{Tenant: r.id(), Scope: Scope(r.uint()), StoppedAt: r.time(), StartedAt: r.time(), RevokedAt: r.time(), Record: r.record()}
		parts := r.uint()
		slot.declined = parts&isDeclined != 0
		if parts&hasBeforeStop != 0 {
			slot.beforeStop = new(r.record())
		}
		r.bad = r.bad || slot.Scope < Transactional || slot.Scope > Emergency
		s.Slots = append(s.Slots, slot)
	}
	for ; replies > 0 && !r.bad; replies-- {
		s.replies = append(s.replies, sentReply{r.text(), Action(r.text()), r.time()})
	}
	if r.bad || len(r.rest) > 0 {
		return errDamaged
	}
	return nil
}

// commonTexts are stored as their position here, so the list only ever grows.
var commonTexts = [...]string{
	"", string(TenantAPI), string(DoubleOptIn), string(Attestation), string(SubscriberMO),
	SourceStopMO, SourceStartMO, SourceBulkImport, string(Stop), string(StopAll), string(Start), string(Help),
}

type writer []byte

func (w *writer) uints(values ...uint64) {
	for _, v := range values {
		*w = binary.AppendUvarint(*w, v)
	}
}

// text writes twice the position of a common text, or twice the length of any
// other, plus one, and then its bytes.
func (w *writer) text(s string) {
	for i, common := range commonTexts {
		if s == common {
			w.uints(uint64(2 * i))
			return
		}
	}
	w.uints(uint64(2*len(s) + 1))
	*w = append(*w, s...)
}

// The bits of a slot's last varint.
const (
	hasBeforeStop = 1 << iota
	isDeclined
)

func bit(on bool, value uint64) uint64 {
	if on {
		return value
	}
	return 0
}

// One varint has a record's major, above a bit for each optional part that follows.
const (
	hasNotice = 1 << iota
	hasExtras
	partBits = iota
)

func (w *writer) record(r *Record) {
	w.uints(uint64(r.Status))
	if r.Status == NoRecord {
		return
	}
	*w = append(*w, r.ID[:]...)
	w.uints(uint64(r.ValidUntil), uint64(r.CapturedAt), r.Seq, r.GrantSeq)
	w.text(string(r.Method))
	w.text(r.SourceType)
	extras := r.reminded != 0 || r.DetailsSeq != 0 || r.restoredFrom != 0
	w.uints(uint64(r.Major)<<partBits | bit(r.Notice != nil, hasNotice) | bit(extras, hasExtras))
	if extras {
		w.uints(uint64(r.reminded), r.DetailsSeq, uint64(r.restoredFrom))
	}
	if n := r.Notice; n != nil {
		w.text(n.Version)
		w.text(n.Language)
		*w = append(*w, n.Hash[:]...)
	}
}

// reader yields zero values once it has gone bad.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) uint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.bad = true
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

func (r *reader) time() Time { return Time(r.uint()) }

func (r *reader) bytes(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.bad = true
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) id() (id [16]byte) {
	copy(id[:], r.bytes(uint64(len(id))))
	return id
}

func (r *reader) text() string {
	n := r.uint()
	if n%2 == 1 {
		return string(r.bytes(n / 2))
	}
	if n/2 >= uint64(len(commonTexts)) {
		r.bad = true
		return ""
	}
	return commonTexts[n/2]
}

func (r *reader) record() (rec Record) {
	if rec.Status = Status(r.uint()); rec.Status == NoRecord {
		return rec
	}
	rec.ID, rec.ValidUntil, rec.CapturedAt, rec.Seq, rec.GrantSeq = r.id(), r.time(), r.time(), r.uint(), r.uint()
	rec.Method, rec.SourceType = Method(r.text()), r.text()
	parts := r.uint()
	rec.Major = Major(parts >> partBits)
	if parts&hasExtras != 0 {
		rec.reminded, rec.DetailsSeq, rec.restoredFrom = uint8(r.uint()), r.uint(), r.time()
	}
	if parts&hasNotice != 0 {
		rec.Notice = &NoticeRef{Version: r.text(), Language: r.text()}
		copy(rec.Notice.Hash[:], r.bytes(uint64(len(Digest{}))))
	}
	return rec
}
