package api

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ghasi/consentd/internal/wire"
)

type metrics struct {
	calls, failures *prometheus.CounterVec
	seconds         *prometheus.HistogramVec
}

func newMetrics(r prometheus.Registerer) metrics {
	m := metrics{
		calls: promauto.With(r).NewCounterVec(prometheus.CounterOpts{
			Name: "consent_api_calls_total", Help: "REST and gRPC calls, by error code or OK.",
		}, []string{"transport", "operation", "code"}),
		failures: promauto.With(r).NewCounterVec(prometheus.CounterOpts{
			Name: "consent_api_failures_total", Help: "Calls that failed through no fault of the caller.",
		}, []string{"transport"}),
		seconds: promauto.With(r).NewHistogramVec(prometheus.HistogramOpts{
			Name: "consent_api_call_seconds", Help: "How long REST and gRPC calls took.",
			Buckets: []float64{.0005, .001, .005, .01, .025, .08, .25, 1, 5, 60},
		}, []string{"transport", "operation"}),
	}
	m.failures.WithLabelValues("rest")
	m.failures.WithLabelValues("grpc")
	return m
}

// expect starts an operation's series at 0, so that its first call shows in a rate.
func (m metrics) expect(transport, operation string) {
	m.calls.WithLabelValues(transport, operation, "OK")
	m.seconds.WithLabelValues(transport, operation)
}

func (m metrics) count(transport, operation string, failure *wire.Error, start time.Time) {
	code := "OK"
	if failure != nil {
		code = string(failure.Code)
		if failure.Code == wire.Internal || failure.Code == wire.Unavailable {
			m.failures.WithLabelValues(transport).Inc()
		}
	}
	m.calls.WithLabelValues(transport, operation, code).Inc()
	m.seconds.WithLabelValues(transport, operation).Observe(time.Since(start).Seconds())
}
