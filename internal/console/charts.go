package console

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/ghasi/consentd/internal/consent"
)

const (
	recentDays = 30
	// topTenants are charted. The rest are a click away.
	topTenants = 5
)

type chartQuery struct {
	Days   int
	Tenant consent.TenantID
}

// Link returns the address of the query's page.
func (q chartQuery) Link() string {
	query := url.Values{"days": {strconv.Itoa(q.Days)}}
	if !q.Tenant.IsZero() {
		query.Set("tenant", q.Tenant.String())
	}
	return optOutsPath + "?" + query.Encode()
}

// bar is one count. Size is its length, in percent of the chart.
type bar struct {
	Label, Link string
	Count       uint64
	Size        float64
}

// column is a day's bar, with its place in percent of the chart's width.
type column struct {
	bar
	Left, Width, Top float64
}

type charts struct {
	chartQuery
	// TenantName is empty for all tenants.
	TenantName string
	// Total is the sum of each of the three charts, and Scale the top of the days' axis.
	Total, Scale              uint64
	ByDay                     []column
	Languages, Tenants, Other []bar
	// Whole is set on the charts' own page, which also gives every figure.
	Whole   bool
	Periods []int
}

// optOut reports whether a counter counts opt-outs. A STOP is one, however many records it revokes.
func optOut(k consent.Kind) bool {
	return k.What == consent.Stops || k.What == consent.Revocations && k.Source != consent.SourceStopMO
}

func (v *visit) charts(q chartQuery) (charts, error) {
	now := consent.At(time.Now())
	first := now.Midnight().Add(-time.Duration(q.Days-1) * consent.Day)
	var days []consent.Daily
	err := v.Ledger.View(func(tx *consent.Tx) (err error) {
		days, err = tx.Statistics(q.Tenant, first, now)
		return err
	})
	return draw(q, first, days, v.Policy.Get().TenantName), err
}

func draw(q chartQuery, first consent.Time, days []consent.Daily, nameOf func(consent.TenantID) string) charts {
	c := charts{chartQuery: q}
	byDay, byLanguage, byTenant := map[consent.Time]uint64{}, map[string]uint64{}, map[consent.TenantID]uint64{}
	var most uint64
	for _, d := range days {
		for _, t := range d.Tallies {
			if optOut(t.Kind) {
				c.Total += t.Count
				byDay[d.Day] += t.Count
				byLanguage[t.Language] += t.Count
				byTenant[d.Tenant] += t.Count
			}
		}
		most = max(most, byDay[d.Day])
	}
	const filled = 0.8 // of a day's width; the rest is the gap
	c.Scale = roundUp(most)
	for i := range q.Days {
		day, width := first.Add(time.Duration(i)*consent.Day), 100/float64(q.Days)
		b := bar{Label: day.Std().Format("2 Jan"), Count: byDay[day], Size: percent(byDay[day], c.Scale)}
		c.ByDay = append(c.ByDay, column{b, (float64(i) + (1-filled)/2) * width, filled * width, 100 - b.Size})
	}
	c.Languages = rank(byLanguage, func(code string) bar { return bar{Label: languageName(code)} })
	tenants := rank(byTenant, func(id consent.TenantID) bar {
		if id.IsZero() {
			return bar{Label: "Unknown senders"}
		}
		return bar{Label: nameOf(id), Link: chartQuery{q.Days, id}.Link()}
	})
	top := min(len(tenants), topTenants)
	c.Tenants, c.Other = tenants[:top], tenants[top:]
	if !q.Tenant.IsZero() {
		c.TenantName = nameOf(q.Tenant)
	}
	return c
}

// rank returns a bar for each count, the longest first.
func rank[K comparable](counts map[K]uint64, label func(K) bar) (bars []bar) {
	for key, n := range counts {
		b := label(key)
		b.Count = n
		bars = append(bars, b)
	}
	slices.SortFunc(bars, func(a, b bar) int { return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Label, b.Label)) })
	for i := range bars {
		bars[i].Size = percent(bars[i].Count, bars[0].Count)
	}
	return bars
}

// percent keeps a count that is not zero from drawing as nothing.
func percent(n, of uint64) float64 {
	const least = 1
	if n == 0 {
		return 0
	}
	return max(100*float64(n)/float64(of), least)
}

// roundUp returns the next number that has a single digit before its zeros.
func roundUp(n uint64) uint64 {
	step := uint64(1)
	for n/step >= 10 {
		step *= 10
	}
	return max((n+step-1)/step*step, 1)
}

func (v *visit) optOuts() error {
	query, periods := v.r.URL.Query(), []int{7, recentDays, 90, 365}
	q := chartQuery{Days: recentDays}
	if days, _ := strconv.Atoi(query.Get("days")); slices.Contains(periods, days) {
		q.Days = days
	}
	var err error
	if query.Has("tenant") {
		if q.Tenant, err = consent.ParseTenant([]byte(query.Get("tenant"))); err != nil {
			return refusal{http.StatusBadRequest, "No such tenant", sentence(err.Error())}
		}
	}
	c, err := v.charts(q)
	if err != nil {
		return fmt.Errorf("count opt-outs: %w", err)
	}
	c.Whole, c.Periods = true, periods
	return render(v, "opt-outs", "Opt-outs", c)
}

// Over returns the address of the same charts over another number of days.
func (c charts) Over(days int) string { return chartQuery{days, c.Tenant}.Link() }
