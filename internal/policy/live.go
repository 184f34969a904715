package policy

import (
	"sync"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/ledger"
)

// Live is the policy in force: that of the last good configuration, with the
// tenants that are registered on the ledger. It is safe for concurrent use.
type Live struct {
	ledger *ledger.Ledger
	log    zerolog.Logger

	mu                  sync.Mutex // guards the rest
	configured, current *Policy
	registrySeq         uint64 // the registry that current includes
}

// NewLive starts with a policy.
func NewLive(p *Policy, l *ledger.Ledger, log zerolog.Logger) *Live {
	return &Live{ledger: l, log: log, configured: p, current: p}
}

// Set puts a new configuration's policy in force.
func (l *Live) Set(p *Policy) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.configured, l.current, l.registrySeq = p, p, 0
}

// Get returns the policy, with every registration that this replica has applied.
func (l *Live) Get() *Policy {
	status, _ := l.ledger.Status()
	l.mu.Lock()
	defer l.mu.Unlock()
	if status.Global.RegistrySeq <= l.registrySeq {
		return l.current
	}
	err := l.ledger.View(func(tx *consent.Tx) error {
		registry, err := tx.Registry()
		if err == nil {
			l.current, l.registrySeq = l.configured.withRegistry(registry), tx.Global().RegistrySeq
		}
		return err
	})
	if err != nil {
		// STOPs to the senders that are missing are held meanwhile, and not lost.
		l.log.Error().Err(err).Msg("cannot read the registry of tenants")
	}
	return l.current
}
