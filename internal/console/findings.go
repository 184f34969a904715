package console

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/roster"
)

const (
	// maxLag is the time within which a STOP is to be in force.
	maxLag = 2 * time.Second
	// namedSenders is how many unknown senders a finding names.
	namedSenders = 10
	// linkDown begins the one warning that holds up STOPs.
	linkDown = "the SMPP link"
)

// finding is something that needs an operator.
type finding struct {
	// Urgent is set if verdicts or STOPs are affected now.
	Urgent   bool
	What, Do string
	// Where names the replicas that it concerns, unless it concerns all alike.
	Where []string
	// Page leads to more about it.
	Page link
}

const (
	rebuild = "Stop this replica, move `<data_dir>/badger` away, and start it. It rebuilds from snapshot and log."
	reseed  = "Start every replica that you can, and run `consentd ledger reseed` on the one with the highest entry."
	keys    = "Put the regulator's current key in `dnd.keyring`, and its fingerprint in `dnd.fingerprints`. No sync succeeds without one."
	connect = "Restore the connection to NATS, or the cluster's quorum. The replica then recovers by itself."
)

// remedies is the runbook of docs/operations.md in brief: the first whose phrase is in a status's text applies.
var remedies = []struct{ phrase, do string }{
	{"the configuration was not reloaded", "The old settings stay in force. Mend the file; `consentd config check` tests it."},
	{"ConsentDndStale", "The old list stays in force. Press Resync now, and see what it says."},
	{"do-not-disturb sync failed", "The old list stays in force. Mend the cause, then press Resync now. Only `consentd dnd resync --force` takes a list that was refused for its bad rows or removals."},
	{"no do-not-disturb list yet", "Only emergency messages pass until there is one. Press Resync now, and see what it says."},
	{linkDown, "No STOP arrives by it meanwhile. Check the SMSC's address and credentials. The link binds again by itself, and replies wait for it."},
	{"a newer consentd wrote it", "Upgrade this replica."},
	{"this replica's store", rebuild},
	{"in the archive", "Verdicts are not affected. Put back the archive file that holds that entry, from your copy."},
	{"the log has forked", reseed + " It needs `--force`; read the runbook first."},
	{"the chain is broken", reseed},
	{"the ledger is loading", "Wait. If this lasts, check its connection to NATS."},
	{"last known to be current", connect},
	{"not connected to NATS", connect},
	{"blocks behind the log", "It catches up by itself. If it does not, check its disk and processor."},
	{"the daemon is stopping", "Start it again when it has stopped."},
	{"messages unread", "STOPs may be among them. Raise the MO stream's limits, and have the router publish that period again."},
	{"an erasure has waited", "The law allows 30 days. That command says what holds it up."},
	{"the MO consumer is starting", "Wait. If this lasts, check its connection to NATS."},
	{"are not all handled yet", "Wait while it works off the queue. No STOP is lost."},
	{" has failed: ", "It is tried again every 15 minutes. Mend the cause; `consentd ledger compact` tries it now."},
	{"its successor", keys},
	{"dnd.keyring", keys},
}

func remedy(text string) string {
	for _, r := range remedies {
		if strings.Contains(text, r.phrase) {
			return r.do
		}
	}
	return "Read this replica's log, and the runbook in `docs/operations.md`."
}

// diagnose returns what is wrong, the urgent first. The first replica is this
// one, and unseen is why the others could not be listed.
func diagnose(replicas []roster.Replica, unseen error) (all []finding) {
	// Replicas that say the same share a finding.
	add := func(r roster.Replica, f finding) {
		i := slices.IndexFunc(all, func(other finding) bool { return other.What == f.What })
		if i < 0 {
			i, all = len(all), append(all, f)
		}
		if len(replicas) > 1 {
			all[i].Where = append(all[i].Where, r.Name)
		}
	}
	own := replicas[0].Status
	for _, r := range replicas {
		switch {
		case r.Stopped:
			add(r, finding{What: "A replica has stopped.", Do: "Start it. If it is gone for good, an admin can press Forget."})
			continue
		case r.Away():
			add(r, finding{Urgent: true, What: "A replica has not reported for " + span(r.Age) + ".", Do: "It was killed, is paused, or is cut off from NATS, " +
				"so its firewall gets no \u201cyes\u201d. Start it, or restore its connection. Nothing that was acknowledged is lost."})
			continue
		case r.Status.Ledger.Seq == own.Ledger.Seq && r.Status.Ledger.Hash != own.Ledger.Hash:
			add(r, finding{Urgent: true, What: "A replica has another log than this one, at the same entry.", Do: remedy("the log has forked")})
		}
		for _, problem := range r.Status.Problems {
			add(r, finding{Urgent: true, What: "Not ready: " + problem + ".", Do: remedy(problem)})
		}
		for _, warning := range r.Status.Warnings {
			add(r, finding{Urgent: strings.HasPrefix(warning, linkDown), What: sentence(warning), Do: remedy(warning)})
		}
	}
	if unseen != nil {
		all = append(all, finding{Urgent: true, What: "Other replicas cannot be seen from here: " + unseen.Error() + ".", Do: connect})
	}
	if lag := time.Duration(own.MO.LagSeconds * float64(time.Second)); lag > maxLag {
		all = append(all, finding{
			Urgent: true, What: fmt.Sprintf("The queue holds %s from subscribers; the oldest has waited %s.", count(own.MO.Waiting, "message"), span(lag)),
			Do: "STOPs among them are not in force yet. If every replica is ready this is a burst, and passes; if it lasts, check the disks of NATS.",
		})
	}
	if n := own.MO.DeadLetters; n > 0 {
		all = append(all, finding{
			What: count(n, "incoming message") + " could not be handled.", Do: "A dead letter may be a STOP. Mend the cause, then replay it.",
			Page: link{Path: lettersPath, Name: "See the dead letters"},
		})
	}
	if own.HeldStops > 0 {
		all = append(all, finding{
			What: fmt.Sprintf("No tenant owns the sender of %s: %s.", count(own.HeldStops, "held STOP"), some(own.HeldSenders)),
			Do:   "Add each sender to its tenant, in the configuration or the registry. The STOPs then apply within seconds.",
		})
	}
	rank := map[bool]int{true: 0, false: 1}
	slices.SortStableFunc(all, func(a, b finding) int { return cmp.Compare(rank[a.Urgent], rank[b.Urgent]) })
	return all
}

func some(senders []string) string {
	var names []string
	for _, sender := range senders[:min(len(senders), namedSenders)] {
		names = append(names, isolated(sender))
	}
	if more := len(senders) - len(names); more > 0 {
		names = append(names, "and "+digits(more)+" more")
	}
	return strings.Join(names, ", ")
}
