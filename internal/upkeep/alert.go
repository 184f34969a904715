package upkeep

import (
	"context"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/events"
	"github.com/ghasi/consentd/internal/wait"
	"github.com/ghasi/consentd/ledger"
)

// alertDelay outlasts the moment in which a deposed leader can give an old answer.
const alertDelay = time.Second

// alert publishes consent.audit.chain_broken.v1 while the replica cannot write.
// The entry, and the event from it, must then wait for the repair.
func (j *Jobs) alert(ctx context.Context) {
	var seen, told string
	for wait.For(ctx, alertDelay) {
		status, _ := j.opts.Ledger.Status()
		if status.Broken == nil {
			seen, told = "", ""
			continue
		}
		p := ledger.BreakPayload(status.Broken)
		if p.At = consent.At(time.Now()); p.Cause == seen && p.Cause != told && j.publish(ctx, &p) == nil {
			told = p.Cause
		}
		seen = p.Cause
	}
}

func (j *Jobs) publish(ctx context.Context, p *consent.Payload) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	m, err := events.Broken(p)
	if err == nil {
		_, err = j.opts.Bus.Public.PublishMsg(ctx, m)
	}
	return err
}
