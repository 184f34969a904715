package pipeline

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/deadletter"
)

type metrics struct {
	noMatch, suspected prometheus.Counter
	matched, buried    *prometheus.CounterVec
	latency            prometheus.Histogram
}

func newMetrics(registry prometheus.Registerer, status func() Status) metrics {
	with := promauto.With(registry)
	gauge := func(name, help string, read func(Status) float64) {
		with.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return read(status()) })
	}
	gauge("consent_stop_consumer_lag_seconds", "Age of the oldest MO that is not settled.", Status.lag)
	gauge("consent_stop_consumer_waiting", "MOs that are not settled.", func(s Status) float64 { return float64(s.Waiting) })
	gauge("consent_stop_dead_letters", "Messages on sms.mo.deadletter.", func(s Status) float64 { return float64(s.DeadLetters) })
	with.NewCounterFunc(prometheus.CounterOpts{Name: "consent_stop_mo_dropped_total", Help: "MOs that the stream removed unread."},
		func() float64 { return float64(status().Dropped) })
	m := metrics{
		noMatch:   with.NewCounter(prometheus.CounterOpts{Name: "consent_stop_mo_no_match_total", Help: "MOs that asked for nothing."}),
		suspected: with.NewCounter(prometheus.CounterOpts{Name: "consent_stop_mo_suspected_total", Help: "MOs that held a stop word and did not match."}),
		matched: with.NewCounterVec(prometheus.CounterOpts{Name: "consent_stop_mo_matched_total", Help: "MOs that matched a keyword."},
			[]string{"action", "language", "outcome"}),
		buried: with.NewCounterVec(prometheus.CounterOpts{Name: "consent_stop_mo_deadlettered_total", Help: "MOs sent to the dead letters."},
			[]string{"reason"}),
		latency: with.NewHistogram(prometheus.HistogramOpts{
			Name: "consent_stop_mo_latency_seconds", Help: "From an MO's being stored to its effect's being in force.",
			Buckets: []float64{.002, .005, .01, .025, .05, .1, .25, .5, 1, 2, 5, 30, 300},
		}),
	}
	m.buried.WithLabelValues(deadletter.Failed)
	m.buried.WithLabelValues(deadletter.Unreadable)
	for _, action := range []consent.Action{consent.Stop, consent.StopAll, consent.Start, consent.Help} {
		for _, language := range []string{"en", "fa", "ps", "ar"} {
			m.matched.WithLabelValues(string(action), language, string(consent.Applied))
		}
	}
	return m
}

// lag keeps growing while the consumer cannot be seen, as the true lag does.
func (s Status) lag() float64 {
	if s.Problem != "" && !s.seen.IsZero() {
		return s.LagSeconds + time.Since(s.seen).Seconds()
	}
	return s.LagSeconds
}

func (m metrics) handled(d *delivery) {
	m.matched.WithLabelValues(string(d.mo.Action), d.mo.Language, string(d.outcome)).Inc()
	m.latency.Observe(time.Since(d.storedAt).Seconds())
}
