package inbound

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ghasi/consentd/internal/smstext"
)

// bench drives an assembly as an Inbox does, with a clock of its own.
type bench struct {
	*assembly
	now    time.Time
	count  int
	bodies []string
}

func newBench() *bench { return &bench{assembly: newAssembly(), now: time.Unix(0, 0)} }

func (b *bench) part(ref uint16, index, total byte, text string) {
	b.count++
	p := piece{ID: fmt.Sprint(b.count), At: b.now, From: "+93701234567", To: "7777", Ref: ref, Index: index, Total: total, Coding: smstext.ASCII, Data: []byte(text)}
	if b.place(&p) {
		b.add(p, 0, b.now)
	}
	if b.size > assemblyBytes {
		b.wait(0)
	}
}

func (b *bench) wait(d time.Duration) {
	b.now = b.now.Add(d)
	b.tidy(b.now, time.Minute)
	for _, m := range b.pending() {
		if !m.stray() {
			b.bodies = append(b.bodies, join("", m.parts...).Body)
		}
		b.pass(m.id)
	}
}

func TestAssembly(t *testing.T) {
	for name, tc := range map[string]struct {
		play func(*bench)
		want []string
	}{
		"a gap does not make a word": {func(b *bench) { b.part(1, 3, 3, "OP"); b.part(1, 1, 3, "ST") }, []string{"ST OP"}},
		"a slow part still joins":    {func(b *bench) { b.part(1, 1, 2, "a"); b.wait(59 * time.Second); b.part(1, 2, 2, "b") }, []string{"ab"}},
		"a late part goes alone":     {func(b *bench) { b.part(1, 1, 2, "a"); b.wait(time.Minute); b.part(1, 2, 2, "b") }, []string{"a", "b"}},
		"a reused reference": {func(b *bench) {
			b.part(1, 1, 2, "old")
			b.part(1, 1, 2, "ST")
			b.part(1, 2, 2, "OP")
		}, []string{"old", "STOP"}},
		"a resent tail is no STOP": {func(b *bench) {
			b.part(1, 1, 2, "meet me at the bus ")
			b.part(1, 2, 2, "stop")
			b.wait(5 * time.Minute)
			b.part(1, 2, 2, "stop")
		}, []string{"meet me at the bus stop"}},
		"the same STOP twice counts twice": {func(b *bench) {
			for range 2 {
				b.part(1, 1, 2, "ST")
				b.part(1, 2, 2, "OP")
			}
		}, []string{"STOP", "STOP"}},
	} {
		b := newBench()
		tc.play(b)
		b.wait(time.Minute)
		b.wait(repeatMemory)
		if !slices.Equal(b.bodies, tc.want) {
			t.Errorf("%s: got %q, want %q", name, b.bodies, tc.want)
		}
		if left := b.size + len(b.messages) + len(b.byID) + len(b.open) + len(b.seen) + len(b.due); left != 0 {
			t.Errorf("%s: something is still held: %+v", name, b.assembly)
		}
	}
}

func TestAnyOrderWithAnyRepeats(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			b     = newBench()
			plays []func()
			want  []string
		)
		for ref, total := range rapid.SliceOfN(rapid.ByteRange(2, 5), 1, 5).Draw(t, "totals") {
			whole := ""
			for i := range total {
				text := fmt.Sprintf("<%d.%d>", ref, i)
				whole += text
				for range rapid.IntRange(1, 2).Draw(t, "copies") {
					plays = append(plays, func() { b.part(uint16(ref), i+1, total, text) })
				}
			}
			want = append(want, whole)
		}
		for _, play := range rapid.Permutation(plays).Draw(t, "order") {
			play()
		}
		b.wait(time.Minute)
		slices.Sort(b.bodies)
		if got := slices.Compact(b.bodies); !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestMemoryIsBoundedAndNothingIsDropped(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	const flood = 120_000
	b, before, passed := newBench(), heap(), 0
	for i := range flood {
		b.part(uint16(i), 1, byte(2+i>>16), string(make([]byte, maxPartBytes)))
		passed, b.bodies = passed+len(b.bodies), nil
	}
	if used := heap() - before; used > assemblyBytes || b.size > assemblyBytes+assemblyBytes/100 {
		t.Errorf("holds %d bytes, counted as %d; the limit is %d", used, b.size, assemblyBytes)
	}
	if b.wait(time.Minute); passed+len(b.bodies) != flood {
		t.Errorf("%d of %d parts were passed on", passed+len(b.bodies), flood)
	}
}

func TestPartsAreRefusedWhenNoneCanBePassedOn(t *testing.T) {
	ps := parts{assembly: newAssembly()}
	for i := 0; ps.assembly.size < 2*assemblyBytes; i++ {
		ps.assembly.add(piece{Message: fmt.Sprint(i), Index: 1, Total: 2}, 0, time.Time{})
	}
	if _, err := ps.store(t.Context(), []piece{{Index: 1, Total: 2}}); !errors.Is(err, errFull) {
		t.Errorf("got %v, want a refusal", err)
	}
}
