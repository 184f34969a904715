package ratelimit

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestEachCallerHasItsOwnLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(10)
		expect := func(caller string, want int) {
			t.Helper()
			got := 0
			for range 100 {
				if l.Allow(caller) {
					got++
				}
			}
			if got != want {
				t.Errorf("%s made %d calls, want %d", caller, got, want)
			}
		}
		expect("a", 10)
		expect("b", 10)
		time.Sleep(time.Second / 2)
		expect("a", 5)
		time.Sleep(sweepEvery)
		expect("a", 10)
		if len(l.buckets) != 1 {
			t.Errorf("%d buckets are kept for one active caller", len(l.buckets))
		}
	})
}
