// Package ratelimit gives each caller a token bucket of its own.
package ratelimit

import (
	"maps"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// sweepEvery bounds memory by the callers whose buckets are not full again.
const sweepEvery = time.Minute

// Limiter is safe for concurrent use.
type Limiter struct {
	calls int
	rate  rate.Limit

	mu      sync.Mutex // guards the fields below
	buckets map[string]*rate.Limiter
	swept   time.Time
}

// New allows each caller perSecond calls a second, which may all come at once.
func New(perSecond int) *Limiter { return Per(time.Second, perSecond) }

// Per is New for a period of any length.
func Per(period time.Duration, calls int) *Limiter {
	return &Limiter{calls: calls, rate: rate.Limit(float64(calls) / period.Seconds()), buckets: map[string]*rate.Limiter{}}
}

// Allow counts one call, and reports whether it is within the caller's limit.
func (l *Limiter) Allow(caller string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if now.Sub(l.swept) >= sweepEvery {
		l.swept = now
		maps.DeleteFunc(l.buckets, func(_ string, b *rate.Limiter) bool { return b.TokensAt(now) >= float64(l.calls) })
	}
	bucket := l.buckets[caller]
	if bucket == nil {
		bucket = rate.NewLimiter(l.rate, l.calls)
		l.buckets[caller] = bucket
	}
	return bucket.AllowN(now, 1)
}
