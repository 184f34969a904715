package consent

import (
	"crypto/sha256"

	"github.com/ghasi/consentd/internal/msisdn"
)

// The first byte of every key that the rules store. They are lower-case letters;
// the ledger keeps its own keys under upper-case ones.
const (
	globalKey     = "g" // → Global, as JSON
	subscriberTag = 's' // hash → Subscriber
	seenTag       = 'm' // hash, digest of moId → nothing; forgotten after moMemory
	heldTag       = 'h' // sender key, 0, hash, action → the entry's payload
	tenantTag     = 't' // tenant, hash → nothing: who has a record with the tenant
	expiryTag     = 'x' // validUntil, hash, tenant, scope → nothing
	reminderTag   = 'p' // when the next reminder is due, hash, tenant, scope → nothing
	tallyTag      = 'k' // day, tenant → its counters
	segmentTag    = 'a' // Seq of its last entry → that of its first: a segment of the archive
	erasedTag     = 'e' // hash → Seq of the subscriber's latest erasure
	requestTag    = 'i' // digest of an idempotency key → Remembered; forgotten after requestMemory
	importTag     = 'b' // tenant, digest of file and options → ImportProgress; with a row added → the refusals from there
	noticeTag     = 'n' // tenant, scope, version → Notice
	seriesTag     = 'c' // tenant, scope → series
	registryTag   = 'r' // tenant → Registration
	ownerTag      = 'o' // sender key → tenant
	suspensionTag = 'u' // tenant → Suspension

	installationTag = 'f' // keyed hash of an installation → installation
	linksTag        = 'l' // hash → the installations that are linked to it

	invitationTag   = 'd' // opt-in id → Invitation; forgotten lapsedMemory after it lapses
	invitedTag      = 'v' // hash → the invitations within inviteWindow
	lapseTag        = 'w' // expiresAt, opt-in id → nothing: a pending invitation
	erasureTag      = 'y' // hash → Erasure
	erasureQueueTag = 'q' // hash → Erasure, while it has a step left
)

func key(tag byte, parts ...[]byte) []byte {
	k := append(make([]byte, 0, 48), tag)
	for _, part := range parts {
		k = append(k, part...)
	}
	return k
}

// seenKey includes the subscriber, so that a gateway which reuses an id for
// someone else does not lose that person's STOP.
func seenKey(hash msisdn.Hash, moID string) []byte {
	sum := sha256.Sum256([]byte(moID))
	return key(seenTag, hash[:], sum[:12])
}

func heldKey(sender string, hash msisdn.Hash, action Action) []byte {
	return key(heldTag, []byte(SenderKey(sender)), []byte{0}, hash[:], []byte(action))
}
