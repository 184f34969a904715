package dnd

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ghasi/consentd/internal/consent"
)

// staleAfter is how long the list may go without a successful run.
const staleAfter = 24 * time.Hour

// Status describes the list in force, and this replica's syncing of it.
type Status struct {
	// Source is the configured URL without its credentials, or empty.
	Source string `json:"source,omitempty"`
	// Present is false until the first list has been applied.
	Present bool `json:"present"`
	Total   int  `json:"total"`
	// These are of the last successful run.
	RunID    string    `json:"runId,omitempty"`
	Added    int       `json:"added"`
	Removed  int       `json:"removed"`
	SyncedAt time.Time `json:"syncedAt,omitzero"`
	SignedAt time.Time `json:"signedAt,omitzero"`
	Signer   string    `json:"signer,omitempty"`
	// Stale is set when no run has succeeded for 24 hours.
	Stale bool `json:"stale"`
	// RejectedAt and RejectedCause are of the last failed run since then.
	RejectedAt    time.Time `json:"rejectedAt,omitzero"`
	RejectedCause string    `json:"rejectedCause,omitempty"`

	Running   bool      `json:"running"`
	NextRunAt time.Time `json:"nextRunAt,omitzero"`
	Keys      []Key     `json:"keys,omitempty"`
	Warnings  []string  `json:"warnings,omitempty"`
}

// Status reads the keyring afresh, and does not contact the source.
func (s *Syncer) Status() Status {
	cfg, list, now := s.cfg.Load(), s.ledger.DND(), time.Now()
	status := Status{
		Present: list.Present, Total: list.Total, RunID: list.Run.ID, Added: list.Added, Removed: list.Removed,
		SyncedAt: orZero(list.SyncedAt), SignedAt: orZero(list.Run.SignedAt), Signer: list.Run.Signer,
		RejectedAt: orZero(list.RefusedAt), RejectedCause: list.RefusedCause, Running: s.running.Load(),
	}
	if cfg.URL == "" {
		return status
	}
	status.Source, status.Stale = describe(cfg.URL), s.age(list) > staleAfter
	if due, err := s.nextRun(); err == nil {
		status.NextRunAt = now.Add(max(due.Sub(now), 0)).UTC().Truncate(time.Second)
	}
	if keys, err := loadKeyring(cfg.Keyring, cfg.Fingerprints, now); err != nil {
		status.Warnings = []string{err.Error()}
	} else {
		status.Keys, status.Warnings = keys.trusted(), keys.warnings(now)
	}
	return status
}

func orZero(t consent.Time) time.Time {
	if t == 0 {
		return time.Time{}
	}
	return t.Std()
}

// age is the time since the last successful run or, before the first, since the start.
func (s *Syncer) age(list consent.DNDState) time.Duration {
	if !list.Present {
		return time.Since(s.started)
	}
	return time.Since(list.SyncedAt.Std())
}

const (
	outcomeApplied = "applied"
	outcomeRefused = "refused"
	outcomeFailed  = "failed"
)

type metrics struct {
	runs     *prometheus.CounterVec
	duration prometheus.Gauge
}

func newMetrics() metrics {
	m := metrics{
		runs: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "consent_dnd_sync_total", Help: "Runs of the do-not-disturb sync on this replica.",
		}, []string{"outcome"}),
		duration: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "consent_dnd_sync_duration_seconds", Help: "How long this replica's last run took.",
		}),
	}
	for _, outcome := range []string{outcomeApplied, outcomeRefused, outcomeFailed} {
		m.runs.WithLabelValues(outcome)
	}
	return m
}

// Register adds the list's metrics. With no source it adds none, so that no alert
// fires about a list that nobody expects.
func (s *Syncer) Register(registry prometheus.Registerer) {
	if s.cfg.Load().URL == "" {
		return
	}
	gauge := func(name, help string, read func(consent.DNDState) float64) {
		promauto.With(registry).NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return read(s.ledger.DND()) })
	}
	gauge("consent_dnd_numbers", "Numbers on the do-not-disturb list in force.",
		func(list consent.DNDState) float64 { return float64(list.Total) })
	gauge("consent_dnd_age_seconds", "Time since the last successful run or, before the first, since the start.",
		func(list consent.DNDState) float64 { return s.age(list).Seconds() })
	gauge("consent_dnd_signature_age_seconds", "Time since the list in force was signed, or 0 without one.",
		func(list consent.DNDState) float64 {
			if !list.Present {
				return 0
			}
			return time.Since(list.Run.SignedAt.Std()).Seconds()
		})
	registry.MustRegister(s.metrics.runs, s.metrics.duration, keyExpiries{s, prometheus.NewDesc(
		"consent_dnd_key_expiry_timestamp_seconds", "When each pinned signing key that is not revoked expires, if it does.", []string{"fingerprint"}, nil)})
}

// keyExpiries has a series for each key that the keyring holds when it is scraped.
type keyExpiries struct {
	syncer *Syncer
	desc   *prometheus.Desc
}

func (k keyExpiries) Describe(out chan<- *prometheus.Desc) { out <- k.desc }

func (k keyExpiries) Collect(out chan<- prometheus.Metric) {
	seen := map[string]bool{} // one subkey can be bound to two keys
	for _, key := range k.syncer.Status().Keys {
		if !key.Revoked && !key.ExpiresAt.IsZero() && !seen[key.Fingerprint] {
			seen[key.Fingerprint] = true
			out <- prometheus.MustNewConstMetric(k.desc, prometheus.GaugeValue, float64(key.ExpiresAt.Unix()), key.Fingerprint)
		}
	}
}
