package api

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ghasi/consentd/internal/wire"
)

type metrics struct {
	calls   *prometheus.CounterVec
	seconds *prometheus.HistogramVec
}

func newMetrics(r prometheus.Registerer) metrics {
	return metrics{
		calls: promauto.With(r).NewCounterVec(prometheus.CounterOpts{
			Name: "consent_api_calls_total", Help: "REST and gRPC calls, by error code or OK.",
		}, []string{"transport", "operation", "code"}),
		seconds: promauto.With(r).NewHistogramVec(prometheus.HistogramOpts{
			Name: "consent_api_call_seconds", Help: "How long REST and gRPC calls took.",
			Buckets: []float64{.0005, .001, .005, .01, .025, .08, .25, 1, 5, 60},
		}, []string{"transport", "operation"}),
	}
}

func (m metrics) count(transport, operation string, failure *wire.Error, start time.Time) {
	code := "OK"
	if failure != nil {
		code = string(failure.Code)
	}
	m.calls.WithLabelValues(transport, operation, code).Inc()
	m.seconds.WithLabelValues(transport, operation).Observe(time.Since(start).Seconds())
}
