// Package backoff spaces out retries.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/ghasi/consentd/internal/wait"
)

// Backoff is a wait that doubles from First up to Limit.
type Backoff struct {
	First, Limit time.Duration
	last         time.Duration
}

// Wait sleeps for the next wait, less up to a quarter so that retries spread
// out. It reports false if ctx ends first.
func (b *Backoff) Wait(ctx context.Context) bool {
	b.last = min(max(2*b.last, b.First), b.Limit)
	return wait.For(ctx, b.last-rand.N(b.last/4))
}

// Reset makes the next wait the first again.
func (b *Backoff) Reset() { b.last = 0 }
