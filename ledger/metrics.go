package ledger

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ghasi/consentd/internal/consent"
)

// Register adds the ledger's and the veto's metrics. They are read from the
// ledger's own counters when scraped, so a check pays for one addition.
func (l *Ledger) Register(registry prometheus.Registerer) {
	with := promauto.With(registry)
	counter := func(name, help string, labels prometheus.Labels, match func(consent.Reason, consent.Scope) bool) {
		with.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help, ConstLabels: labels}, func() (sum float64) {
			for reason := range consent.Reasons {
				for _, scope := range consent.Scopes() {
					if match(reason, scope) {
						sum += float64(l.checks[reason][scope].Load())
					}
				}
			}
			return sum
		})
	}
	for reason := range consent.Reasons {
		counter("consent_check_total", "Verdicts given.", prometheus.Labels{"reason": reason.String()},
			func(r consent.Reason, _ consent.Scope) bool { return r == reason })
	}
	for _, scope := range consent.Scopes() {
		counter("consent_check_dnd_block_total", "Checks that the do-not-disturb list blocked.", prometheus.Labels{"scope": scope.String()},
			func(r consent.Reason, s consent.Scope) bool { return r == consent.BlockedNationalDND && s == scope })
	}
	counter("consent_check_cache_hits_total", "Checks answered from memory without failing closed.", nil,
		func(r consent.Reason, _ consent.Scope) bool { return r != consent.ConsentUnknown })
	counter("consent_check_failclosed_total", "Checks refused because the replica was in doubt.", nil,
		func(r consent.Reason, _ consent.Scope) bool { return r == consent.ConsentUnknown })

	gauge := func(name, help string, read func(Status) float64) {
		with.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			s, _ := l.Status()
			return read(s)
		})
	}
	gauge("consent_ledger_seq", "The last entry applied.", func(s Status) float64 { return float64(s.Head.Seq) })
	gauge("consent_ledger_blocks", "The last block applied.", func(s Status) float64 { return float64(s.Head.Block) })
	gauge("consent_ledger_behind_blocks", "Blocks known of and not yet applied.", func(s Status) float64 { return float64(s.Behind) })
	gauge("consent_ledger_records", "Current records and global STOPs in memory.", func(Status) float64 { return float64(l.Records()) })
	gauge("consent_stop_held", "STOPs that wait for their sender to be registered.", func(s Status) float64 { return float64(s.Global.HeldStops) })
	gauge("consent_ledger_staleness_seconds", "Time since the replica last knew that it was current.", func(s Status) float64 {
		return min(time.Since(s.ConfirmedAt), time.Since(l.opened)).Seconds()
	})
	gauge("consent_audit_chain_broken", "1 while the replica finds the log broken.", func(s Status) float64 {
		if s.Broken != nil {
			return 1
		}
		return 0
	})
}

// Records returns how many current records and global STOPs the veto holds.
func (l *Ledger) Records() int { return l.index.Load().Len() }
