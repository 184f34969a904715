package dnd

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ghasi/consentd/internal/consent"
)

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
