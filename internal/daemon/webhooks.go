package daemon

import (
	"fmt"
	"time"

	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/webhook"
)

// lateWebhooks is longer than a receiver takes to restart.
const lateWebhooks = 15 * time.Minute

func (d *daemon) wireWebhooks() error {
	d.webhooks = webhook.New(webhook.Options{Ledger: d.ledger, Bus: d.bus, Leases: d.leases, Log: d.Log, Metrics: d.metrics})
	d.webhooks.Configure(d.policy.Get().Webhooks)
	d.start(relaying, d.webhooks.Run)
	d.reporters = append(d.reporters, func(s *control.Status) {
		s.Webhooks = d.webhooks.Status()
		for _, w := range s.Webhooks {
			if w.Error != "" && w.Delay() > lateWebhooks {
				s.Warnings = append(s.Warnings, fmt.Sprintf("the webhook %s of %s has %s", w.Name, d.policy.Get().TenantName(w.Tenant), w.Summary()))
			}
		}
	})
	return nil
}
