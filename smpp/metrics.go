package smpp

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	bound, notBound, incomplete  prometheus.Counter
	deliveries, submits, replies *prometheus.CounterVec
}

func (l *link) instrument() {
	auto := promauto.With(prometheus.WrapRegistererWith(prometheus.Labels{"link": l.settings.Name}, l.options.Metrics))
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return auto.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	binds := counters("consent_smpp_binds_total", "Attempts to connect and bind.", "result")
	l.metrics = metrics{
		bound:      binds.WithLabelValues("bound"),
		notBound:   binds.WithLabelValues("failed"),
		incomplete: counters("consent_smpp_incomplete_messages_total", "Long messages passed on with parts missing.").WithLabelValues(),
		deliveries: counters("consent_smpp_deliveries_total", "deliver_sm and data_sm received.", "result"),
		submits:    counters("consent_smpp_submits_total", "submit_sm sent, by the SMSC's answer.", "status"),
		replies:    counters("consent_smpp_replies_total", "Replies that the SMSC accepted, or that failed for good.", "result"),
	}
	auto.NewGaugeFunc(prometheus.GaugeOpts{Name: "consent_smpp_link_up", Help: "1 if this replica has the link bound."}, func() float64 {
		if l.status().State == stateBound {
			return 1
		}
		return 0
	})
	auto.NewGaugeFunc(prometheus.GaugeOpts{Name: "consent_smpp_replies_waiting", Help: "Replies queued for the link, on the replica that holds it."}, func() float64 {
		return float64(l.status().RepliesWaiting)
	})
}
