package api

import (
	"cmp"
	"strconv"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
)

// The days that a report covers: by default, and at most.
const (
	defaultDays = 30
	maxDays     = 366
)

func (f *fields) days(text string) time.Duration {
	n, err := strconv.Atoi(cmp.Or(text, strconv.Itoa(defaultDays)))
	if err != nil || n < 1 || n > maxDays {
		f.fail("days", "it is not a number from 1 to %d", maxDays)
	}
	return time.Duration(n) * consent.Day
}

// date reads no text as another time's day.
func (f *fields) date(field, text string, otherwise consent.Time) consent.Time {
	if text == "" {
		return otherwise.Midnight()
	}
	day, err := time.Parse(time.DateOnly, text)
	if err != nil || day.Year() <= 1970 {
		f.fail(field, "it is not a date after 1970, such as 2026-04-21")
		return otherwise.Midnight()
	}
	return consent.At(day)
}

func (s *Server) getExpiring(x *exchange) error {
	tenant, err := x.tenant(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	f := fields{location: inQuery}
	wanted, within, p := readFilter(x, &f, tenant), f.days(x.query.Get("days")), newPager[wire.Record](s, x, &f)
	if err := f.err(); err != nil {
		return err
	}
	var unread error
	err = s.Ledger.View(func(tx *consent.Tx) error {
		// Here a position's Seq holds a validUntil.
		last := position{Seq: p.from.Seq, Hash: p.from.Hash}
		from := consent.Due{At: max(consent.Time(p.from.Seq), tx.Now), Hash: p.from.Hash, Topic: consent.Topic{Tenant: tenant, Scope: p.from.Scope}}
		return tx.EachEnding(from, func(d consent.Due) bool {
			at := position{Seq: uint64(d.At), Hash: d.Hash}
			// A page that is out of time ends between subscribers, because a position names no tenant.
			if d.At > tx.Now.Add(within) || at != last && !p.inTime(at) {
				return false
			}
			if last = at; !wanted.matches(d.Tenant, d.Scope, consent.OptIn) {
				return true
			}
			var sub *consent.Subscriber
			var r wire.Record
			if sub, unread = tx.Subscriber(d.Hash); unread == nil {
				r, unread = s.currentRecord(current{sub.Slot(tenant, d.Scope).Record.Seq, sub.Number})
			}
			at.Scope = d.Scope
			return unread == nil && p.add(r, at)
		})
	})
	return reply(x, p.page, cmp.Or(err, unread))
}

func (s *Server) getStatistics(x *exchange) error {
	tenant, err := x.tenantOrAll(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	f := fields{location: inQuery}
	to := f.date("to", x.query.Get("to"), consent.At(time.Now()))
	from := f.date("from", x.query.Get("from"), to.Add(-(defaultDays-1)*consent.Day))
	if from > to || from.Add(maxDays*consent.Day) <= to {
		f.fail("from", "it is after the date in to, or the period is longer than %d days", maxDays)
	}
	if err := f.err(); err != nil {
		return err
	}
	date := func(t consent.Time) string { return t.Std().Format(time.DateOnly) }
	stats := wire.Statistics{From: date(from), To: date(to), ByScope: wire.Breakdown{}, BySource: wire.Breakdown{}, ByLanguage: wire.Breakdown{}, ByDay: wire.Breakdown{}}
	// A day at a time, for all tenants' days together would be much to hold.
	for day := from; day <= to && err == nil; day = day.Add(consent.Day) {
		stats.ByDay[date(day)] = wire.Counts{}
		err = s.Ledger.View(func(tx *consent.Tx) error {
			dailies, err := tx.Statistics(tenant, day, day)
			for _, d := range dailies {
				tally(&stats, date(day), d.Tallies)
			}
			return cmp.Or(err, x.ctx.Err())
		})
	}
	return reply(x, stats, err)
}

func tally(stats *wire.Statistics, day string, tallies []consent.Tally) {
	for _, t := range tallies {
		add := func(b wire.Breakdown, key string) {
			if key != "" {
				b[key] = plus(b[key], t)
			}
		}
		stats.Total = plus(stats.Total, t)
		add(stats.ByDay, day)
		add(stats.ByScope, t.Scope.String())
		add(stats.BySource, t.Source)
		add(stats.ByLanguage, t.Language)
	}
}

func plus(c wire.Counts, t consent.Tally) wire.Counts {
	switch t.What {
	case consent.Grants:
		c.Granted += t.Count
	case consent.Revocations:
		c.Revoked += t.Count
	case consent.Expiries:
		c.Expired += t.Count
	case consent.Stops:
		c.Stops += t.Count
	case consent.Starts:
		c.Starts += t.Count
	}
	return c
}
