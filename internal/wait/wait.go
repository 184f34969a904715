// Package wait pauses a goroutine in a way that its context can end.
package wait

import (
	"context"
	"time"
)

// For waits, and reports whether ctx still lives.
func For(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
