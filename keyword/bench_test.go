package keyword

import (
	"fmt"
	"strings"
	"testing"
)

func benchmarkBodies(b *testing.B, bodies []string, match func(string) Action) {
	b.ReportAllocs()
	size := 0
	for i := 0; b.Loop(); i++ {
		body := bodies[i%len(bodies)]
		size += len(body)
		match(body)
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "msgs/s")
	b.ReportMetric(float64(size)/float64(b.N), "bytes/msg")
}

// BenchmarkMatch runs on one core. The simple first-word matcher is its peer.
func BenchmarkMatch(b *testing.B) {
	m := newMatcher(b, Options{})
	ours := func(body string) Action { return m.Match(Message{Body: body}).Action }
	_, firstWord := simpleMatchers(b)
	for _, language := range languageCodes {
		b.Run("ordinary-"+language, func(b *testing.B) { benchmarkBodies(b, ordinary(b, language), ours) })
		b.Run("peer-"+language, func(b *testing.B) { benchmarkBodies(b, ordinary(b, language), firstWord) })
	}
	var replies, optOuts []string
	for _, c := range readCases(b, ownCases+"/*.tsv") {
		if c.action == None {
			replies = append(replies, c.body)
		} else if c.action.optsOut() {
			optOuts = append(optOuts, c.body)
		}
	}
	b.Run("near-misses", func(b *testing.B) { benchmarkBodies(b, replies, ours) })
	b.Run("opt-outs", func(b *testing.B) { benchmarkBodies(b, optOuts, ours) })
	for _, size := range []int{windowBytes, 1 << 20} {
		const unit = "don't you x stop texts x me پیام بند "
		body := strings.Repeat(unit, size/len(unit)+1)
		b.Run(fmt.Sprintf("stop-words-%dKiB", size>>10), func(b *testing.B) { benchmarkBodies(b, []string{body}, ours) })
	}
}

// BenchmarkNew measures a reload.
func BenchmarkNew(b *testing.B) {
	tenants := map[string][]Keyword{}
	for i := range 5000 {
		tenants[fmt.Sprint(i)] = []Keyword{{Word: fmt.Sprint("leave ", i)}, {Word: fmt.Sprint("join ", i), Action: Start}}
	}
	for _, c := range []struct {
		name string
		opts Options
	}{{"5000-tenants", Options{Tenants: tenants}}, {"catalog-file", withCatalog(operatorsCatalog)}} {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				newMatcher(b, c.opts)
			}
		})
	}
}
