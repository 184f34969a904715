package consent

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	// moMemory is how long an moId is remembered: well past the week for which
	// the MO stream can deliver it again.
	moMemory = 30 * 24 * time.Hour
	// replyInterval is the least time between two replies of one kind, which
	// ends any exchange with a robot.
	replyInterval = 24 * time.Hour
)

var errIncomplete = errors.New("it lacks a field that its type needs")

// Apply changes the state as the next entry says. It reads no clock and no
// setting, and makes no choice. After an error the Tx must be dropped.
func (tx *Tx) Apply(e *Entry) error {
	if e.Seq != tx.next {
		return fmt.Errorf("entry %d stands where %d belongs", e.Seq, tx.next)
	}
	s, err := tx.applySubject(e)
	if err == nil {
		err = tx.applyType(e, s)
	}
	if err == nil {
		err = tx.count(e)
	}
	if err != nil {
		tx.err = fmt.Errorf("apply %s: %w", e.Type, err)
		return tx.err
	}
	tx.next++
	tx.entries = append(tx.entries, e)
	tx.size += len(e.Raw) + len(e.Sealed)
	return nil
}

// applySubject extends the history of the entry's subscriber, if it has one.
func (tx *Tx) applySubject(e *Entry) (*Subscriber, error) {
	if e.Hash == (msisdn.Hash{}) {
		return nil, nil
	}
	s, err := tx.Subscriber(e.Hash)
	if err != nil {
		return nil, err
	}
	if e.PreviousSeq != s.LastSeq {
		return nil, fmt.Errorf("it follows entry %d of its subscriber, but the store has %d as their last", e.PreviousSeq, s.LastSeq)
	}
	if first := tx.next - uint64(len(tx.entries)); s.LastSeq < first {
		tx.changed = append(tx.changed, s)
	}
	s.LastSeq = e.Seq
	if e.Private.Number != 0 {
		s.Number = e.Private.Number
	}
	return s, nil
}

func (tx *Tx) applyType(e *Entry, s *Subscriber) error {
	switch e.Type {
	case StopReceived, StartReceived, HeldReleased:
		return tx.applyReceipt(e, s)
	case ReplySent:
		return tx.applyReply(e, s)
	case RecordCreated, RecordRevoked, RecordExpired, RevocationRepeated:
		return tx.applyChange(e, s)
	case ExpiryReminded:
		return tx.applyReminder(e, s)
	case DNDStaged, DNDApplied, DNDRejected:
		return tx.applyDND(e)
	case ImportAdvanced, ImportCompleted:
		return tx.applyImport(e)
	case NoticePublished:
		return tx.applyNotice(e)
	case TenantRegistered, TenantRemoved:
		return tx.applyRegistration(e)
	case TenantSuspended, TenantReinstated:
		return putJSON(tx, suspensionKey(e.Tenant), Suspension{InForce: e.Type == TenantSuspended, Since: e.At}, 0)
	case RequestRemembered:
		return tx.applyRequest(e)
	case ChainVerified, ChainBroken, HistoryArchived, ArchiveScrubbed, Reseeded:
		return tx.applyUpkeep(e)
	case ErasureRequested, ErasureCompleted, ErasureStreamsCleared:
		return tx.applyErasureStep(e, s)
	case OptInInitiated, OptInConfirmed, OptInExpired:
		return tx.applyInvitation(e, s)
	case InstallationChose, InstallationLinked, InstallationUnlinked:
		return tx.applyInstallation(e, s)
	case RevocationSuperseded:
		return applySuperseded(e, s)
	case LedgerCreated:
		tx.editGlobal().CreatedAt = e.At
	case SnapshotBegun:
		tx.editGlobal().SnapshotAt = e.At
	case LogPadded, ReplyRefused, DNDBypass, DNDBypassOverflow, RecordsExported, OperatorViewed, InspectionViewed:
	default:
		return ErrNewerFormat
	}
	return nil
}

func (tx *Tx) markSeen(e *Entry) {
	tx.put(seenKey(e.Hash, e.MOID), Write{Value: []byte{}, Forget: e.At.Add(moMemory)})
}

func (tx *Tx) applyReceipt(e *Entry, s *Subscriber) error {
	if s == nil || e.Message == nil || e.Receipt == nil {
		return errIncomplete
	}
	tx.markSeen(e)
	switch {
	case e.Action == StopAll:
		s.GlobalStopAt = max(s.GlobalStopAt, e.ReceivedAt)
		return nil
	case e.Tenant.IsZero():
		return tx.applyHold(e)
	case e.Type == HeldReleased:
		tx.applyRelease(e)
	}
	for _, scope := range e.Scopes {
		if slot := s.edit(e.Tenant, scope); e.Action == Start {
			slot.StartedAt = max(slot.StartedAt, e.ReceivedAt)
		} else {
			slot.StoppedAt = max(slot.StoppedAt, e.ReceivedAt)
		}
	}
	return nil
}

func (tx *Tx) applyReply(e *Entry, s *Subscriber) error {
	if s == nil || e.Message == nil || e.Reply == nil {
		return errIncomplete
	}
	tx.markSeen(e)
	s.replies = slices.DeleteFunc(s.replies, func(r sentReply) bool { return r.at.Add(replyInterval) <= e.At })
	s.replies = append(s.replies, sentReply{SenderKey(e.Sender), e.Action, e.At})
	return nil
}

func (tx *Tx) applyChange(e *Entry, s *Subscriber) error {
	if s == nil || e.Change == nil || e.Scope == 0 || e.Tenant.IsZero() {
		return errIncomplete
	}
	slot := s.edit(e.Tenant, e.Scope)
	old := slot.Record
	record := Record{
		Standing:   Standing{ID: e.NewID, Status: e.Status, Major: e.Major, ValidUntil: e.ValidUntil},
		CapturedAt: e.Source.CapturedAt, Method: e.Method, SourceType: e.Source.Type, Seq: e.Seq, Notice: e.Notice, DetailsSeq: e.DetailsSeq,
	}
	switch {
	case record.Erased():
		slot.RevokedAt = max(slot.RevokedAt, old.CapturedAt) // erased evidence does not count again
	case e.Type == RecordExpired:
		record.GrantSeq, record.restoredFrom = old.GrantSeq, old.restoredFrom
	case e.Source.Type == SourceStartMO && slot.beforeStop != nil:
		record.GrantSeq, record.reminded = slot.beforeStop.GrantSeq, slot.beforeStop.reminded
		record.restoredFrom = slot.beforeStop.chosenAt()
	case e.Status == OptIn:
		record.GrantSeq = e.Seq
	case e.Status == OptOut && e.Source.Type != SourceStopMO:
		if e.Source.CapturedAt >= slot.RevokedAt {
			slot.declined = e.Declined
		}
		slot.RevokedAt = max(s.revokedAt(*slot), e.Source.CapturedAt, old.CapturedAt)
	}
	slot.beforeStop = nil
	if e.Type == RevocationRepeated {
		return nil
	}
	if e.Source.Type == SourceStopMO {
		slot.beforeStop = &old
	}
	if old.Status == NoRecord {
		tx.put(key(tenantTag, e.Tenant[:], e.Hash[:]), Write{Value: []byte{}})
	}
	tx.setRecord(s, slot, record)
	return nil
}
