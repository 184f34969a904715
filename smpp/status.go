package smpp

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

const (
	stateStandby = "standby"
	stateBinding = "binding"
	stateBound   = "bound"
)

// Status is one link, as this replica sees it.
type Status struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	// State is "bound", "binding", or "standby" without the link's lease.
	State string    `json:"state"`
	Since time.Time `json:"since,omitzero"`
	// Error says why the link is not bound.
	Error string `json:"error,omitempty"`
	// RepliesWaiting is known only to the replica that holds the lease.
	RepliesWaiting int `json:"repliesWaiting"`
}

func (l *link) status() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := Status{Name: l.settings.Name, Address: l.settings.Address, State: l.state(), Since: l.since, RepliesWaiting: l.waiting}
	for _, b := range l.binds {
		if b.failure != nil {
			s.Error = b.failure.Error()
		}
	}
	return s
}

// state needs l.mu.
func (l *link) state() string {
	if l.binds == nil {
		return stateStandby
	}
	for _, b := range l.binds {
		if b.session == nil {
			return stateBinding
		}
	}
	return stateBound
}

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
