// Package ratelimit gives each caller a token bucket of its own.
package ratelimit

import (
	"maps"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// sweepEvery bounds memory by the callers of the last minute.
const sweepEvery = time.Minute

// Limiter is safe for concurrent use.
type Limiter struct {
	perSecond int

	mu      sync.Mutex // guards the fields below
	buckets map[string]*rate.Limiter
	swept   time.Time
}

// New allows each caller perSecond calls a second, which may all come at once.
func New(perSecond int) *Limiter {
	return &Limiter{perSecond: perSecond, buckets: map[string]*rate.Limiter{}}
}

// Allow counts one call, and reports whether it is within the caller's limit.
func (l *Limiter) Allow(caller string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if now.Sub(l.swept) >= sweepEvery {
		l.swept = now
		maps.DeleteFunc(l.buckets, func(_ string, b *rate.Limiter) bool { return b.TokensAt(now) >= float64(l.perSecond) })
	}
	bucket := l.buckets[caller]
	if bucket == nil {
		bucket = rate.NewLimiter(rate.Limit(l.perSecond), l.perSecond)
		l.buckets[caller] = bucket
	}
	return bucket.AllowN(now, 1)
}
