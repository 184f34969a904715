package console

import (
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/consent"
)

// explain puts the veto's reason into words. It decides nothing: the record only supplies dates and sources.
func explain(reason consent.Reason, sub *consent.Subscriber, r consent.Record, doubt error, now time.Time) string {
	on := func(t consent.Time) string { return t.Std().In(now.Location()).Format("2 Jan 2006, 15:04") }
	switch reason {
	case consent.BlockedNationalDND:
		return "The number is on the regulator's do-not-disturb list, which outranks any consent. Only the regulator can take it off."
	case consent.BlockedOptOut:
		switch {
		case r.Status == consent.NoRecord:
			return "The subscriber stopped all messages on " + on(sub.GlobalStopAt) + ". START to a tenant's sender, or a newer opt-in, lifts that for that tenant."
		case r.Status != consent.OptOut:
			return "The record has a status that this version does not know, which blocks. Upgrade this replica."
		case r.SourceType == consent.SourceStopMO:
			return "The subscriber opted out by SMS on " + on(r.CapturedAt) + ". A newer opt-in lifts that, and so does START unless it was also revoked another way."
		}
		return "Consent was revoked or declined on " + on(r.CapturedAt) + ", through " + r.SourceType + ". Only a newer opt-in lifts that; START does not."
	case consent.BlockedExpired:
		if r.ValidUntil != 0 && r.ValidUntil <= consent.At(now) {
			return "The opt-in ran out on " + on(r.ValidUntil) + ". The tenant must ask again."
		}
		return "The opt-in agreed to a notice that the tenant has since replaced. The tenant must ask again."
	case consent.AllowedTenantRecord:
		text := "The subscriber opted in on " + on(r.CapturedAt) + ", through " + r.SourceType
		if r.SourceType == consent.SourceStartMO {
			text = "The subscriber's START put back an earlier opt-in on " + on(r.ID.CreatedAt())
		}
		if r.ValidUntil != 0 {
			text += ". It lasts until " + on(r.ValidUntil)
		}
		return text + "."
	case consent.AllowedDefaultTransactional:
		return "Transactional messages need no opt-in, and no opt-out is in force."
	case consent.BlockedNoRecord:
		if r.Erased() {
			return "This scope needs an opt-in, and the one that there was went with the subscriber's erasure."
		}
		return "This scope needs an opt-in, and there is none."
	}
	if doubt == nil {
		return "This replica could not be sure that it was current, and in doubt it says no."
	}
	return "In doubt this replica says no: " + strings.ReplaceAll(doubt.Error(), "\n", ": ") + "."
}

var plainEntries = map[consent.Type]string{
	consent.HeldReleased:          "A held message took effect, now that its sender has a tenant.",
	consent.ReplyRefused:          "The SMSC refused a reply.",
	consent.RecordExpired:         "The opt-in expired.",
	consent.ExpiryReminded:        "The tenant was reminded that the opt-in ends soon.",
	consent.RevocationRepeated:    "Revoked again, while already opted out.",
	consent.RevocationSuperseded:  "A no from an app arrived after a later opt-in, which stands.",
	consent.InstallationLinked:    "An installation of the tenant's app was linked to the number.",
	consent.InstallationUnlinked:  "An installation of the tenant's app was unlinked.",
	consent.DNDBypass:             "An emergency message was checked past the do-not-disturb list.",
	consent.OptInInitiated:        "Invited by SMS to opt in.",
	consent.OptInConfirmed:        "The subscriber confirmed the invitation.",
	consent.OptInExpired:          "The invitation lapsed unanswered.",
	consent.InspectionViewed:      "The subscriber looked at their own data.",
	consent.OperatorViewed:        "An operator looked at this number.",
	consent.ErasureRequested:      "Erasure was requested.",
	consent.ErasureCompleted:      "The number and all free text were erased. Opt-outs stay in force.",
	consent.ErasureStreamsCleared: "The copies in the message streams were erased.",
}

// narrate says what an entry records, from its public part alone. It has no words for a type that it does not know.
func narrate(e *consent.Payload, zone *time.Location) string {
	switch {
	case (e.Type == consent.StopReceived || e.Type == consent.StartReceived) && e.Message != nil && e.Receipt != nil:
		text := "A message"
		if e.Sender != "" {
			text += " to " + isolated(e.Sender)
		}
		text += " matched \u201c" + isolated(e.Keyword) + "\u201d"
		text += map[consent.Action]string{consent.Stop: ", and was read as STOP.", consent.StopAll: ", and was read as a STOP to every tenant.", consent.Start: ", and was read as START."}[e.Action]
		if e.Tenant.IsZero() && e.Action != consent.StopAll {
			text += " No tenant owned that sender, so it was held."
		}
		return text
	case e.Type == consent.ReplySent && e.Message != nil:
		return "A reply was queued, in " + languageName(e.Language) + "."
	case e.Type == consent.RecordRevoked && e.Change != nil:
		if e.Source.Type == consent.SourceStopMO {
			return "Opted out, by SMS."
		}
		return "Opted out, through " + e.Source.Type + "."
	case e.Type == consent.RecordCreated && e.Change != nil:
		switch {
		case e.Source.Type == consent.SourceStartMO:
			return "START put back what stood before: " + e.Status.String() + "."
		case e.Status != consent.OptIn:
			return "The record became " + e.Status.String() + ", through " + e.Source.Type + "."
		}
		return "Opted in, through " + e.Source.Type + ", on evidence of " + e.Source.CapturedAt.Std().In(zone).Format(timeLayout) + "."
	}
	return plainEntries[e.Type]
}
