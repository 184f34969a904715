package webhook

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type counters struct{ attempts, givenUp *prometheus.CounterVec }

func newCounters(metrics prometheus.Registerer) counters {
	with := promauto.With(metrics)
	return counters{
		attempts: with.NewCounterVec(prometheus.CounterOpts{
			Name: "consent_webhook_attempts_total", Help: "Requests to webhook endpoints: accepted, refused, unavailable or throttled.",
		}, []string{"tenant", "endpoint", "result"}),
		givenUp: with.NewCounterVec(prometheus.CounterOpts{
			Name: "consent_webhook_given_up_total", Help: "Messages that an endpoint refused until give_up_after had passed.",
		}, []string{"tenant", "endpoint"}),
	}
}

// backlog reports the endpoints that this replica sends to, and no others.
type backlog struct{ sender *Sender }

func (backlog) desc() *prometheus.Desc {
	return prometheus.NewDesc("consent_webhook_oldest_seconds", "Age of the oldest message that an endpoint has yet to accept, on the replica that sends to it.",
		[]string{"tenant", "endpoint"}, nil)
}

func (b backlog) Describe(descs chan<- *prometheus.Desc) { descs <- b.desc() }

func (b backlog) Collect(metrics chan<- prometheus.Metric) {
	desc := b.desc()
	for _, s := range b.sender.Status() {
		if s.Here {
			metrics <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, s.Delay().Seconds(), s.Tenant.String(), s.Name)
		}
	}
}
