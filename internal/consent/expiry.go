package consent

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/ghasi/consentd/internal/msisdn"
)

// Day is the unit of reminders and statistics.
const Day = 24 * time.Hour

// reminderDays are how long before its end an opt-in is reminded of, in order.
var reminderDays = [...]uint8{30, 15, 7}

// Due is a record's place in a queue: when something is to happen to it.
type Due struct {
	At   Time
	Hash msisdn.Hash
	Topic
}

func (d Due) key(tag byte) []byte {
	return key(tag, binary.BigEndian.AppendUint64(nil, uint64(d.At)), d.Hash[:], d.Tenant[:], []byte{byte(d.Scope)})
}

func dueOf(k []byte) Due {
	return Due{Time(binary.BigEndian.Uint64(k[1:])), msisdn.Hash(k[9:]), Topic{TenantID(k[25:]), Scope(k[41])}}
}

func (r Record) ends() bool { return r.Status == OptIn && r.ValidUntil != 0 }

func (r Record) before(days uint8) Time { return max(r.ValidUntil.Add(-Day*time.Duration(days)), 1) }

// nextReminder returns when the record's next reminder is due, or zero if it has had the last.
func (r Record) nextReminder() Time {
	for _, days := range reminderDays {
		if r.reminded == 0 || days < r.reminded {
			return r.before(days)
		}
	}
	return 0
}

// setRecord keeps the queues in step with a slot's record. It is for Apply alone.
func (tx *Tx) setRecord(s *Subscriber, slot *Slot, r Record) {
	tx.queue(s.Hash, slot, Write{})
	slot.Record = r
	tx.queue(s.Hash, slot, Write{Value: []byte{}})
}

func (tx *Tx) queue(hash msisdn.Hash, slot *Slot, w Write) {
	if r := slot.Record; r.ends() {
		d := Due{r.ValidUntil, hash, Topic{slot.Tenant, slot.Scope}}
		tx.put(d.key(expiryTag), w)
		if d.At = r.nextReminder(); d.At != 0 {
			tx.put(d.key(reminderTag), w)
		}
	}
}

func (tx *Tx) applyReminder(e *Entry, s *Subscriber) error {
	if s == nil || e.Change == nil {
		return errIncomplete
	}
	slot := s.find(e.Tenant, e.Scope)
	if slot == nil || slot.Record.ID != e.PreviousID {
		return errors.New("it reminds of a record that is not current")
	}
	r := slot.Record
	r.reminded = e.DaysBefore
	tx.setRecord(s, slot, r)
	return nil
}

// ExpireDue marks up to limit opt-ins whose time has passed, and returns how
// many it looked at. The verdict does not wait for this.
func (tx *Tx) ExpireDue(limit int) (int, error) { return tx.work(expiryTag, limit) }

// RemindDue logs up to limit reminders, and returns how many records it looked
// at. Where several of one record's are due, only the nearest is logged.
func (tx *Tx) RemindDue(limit int) (int, error) { return tx.work(reminderTag, limit) }

func (tx *Tx) work(queue byte, limit int) (int, error) {
	var found []Due
	err := tx.store.Scan([]byte{queue}, nil, func(k, _ []byte) bool {
		d := dueOf(k)
		if d.At <= tx.Now {
			found = append(found, d)
		}
		return d.At <= tx.Now && len(found) < limit
	})
	for i := 0; err == nil && i < len(found); i++ {
		err = tx.attend(found[i])
	}
	return len(found), err
}

// attend goes by the record as it stands, which this Tx may have changed since the scan's view.
func (tx *Tx) attend(d Due) error {
	s, err := tx.Subscriber(d.Hash)
	if err != nil {
		return err
	}
	r := s.Slot(d.Tenant, d.Scope).Record
	p := Payload{Type: ExpiryReminded, Tenant: d.Tenant, Scope: d.Scope, Change: &Change{
		PreviousID: r.ID, Status: OptIn, ValidUntil: r.ValidUntil, Notice: r.Notice, Major: r.Major, DetailsSeq: r.DetailsSeq,
		Method: r.Method, Source: Source{Type: r.SourceType, CapturedAt: r.CapturedAt},
	}}
	switch next := r.nextReminder(); {
	case !r.ends():
		return nil
	case r.ValidUntil <= tx.Now:
		p.Type, p.NewID, p.Status = RecordExpired, newRecordID(tx.Now), Expired
	case next == 0 || next > tx.Now:
		return nil
	default:
		for _, days := range reminderDays {
			if r.before(days) <= tx.Now {
				p.DaysBefore = days
			}
		}
	}
	return tx.AppendAbout(s, 0, &Entry{Payload: p})
}

// EachEnding visits the committed opt-ins of every tenant that have a validUntil,
// soonest first and from one on, while visit returns true.
func (tx *Tx) EachEnding(from Due, visit func(Due) bool) error {
	return tx.store.Scan([]byte{expiryTag}, from.key(expiryTag), func(k, _ []byte) bool { return visit(dueOf(k)) })
}
