package consent

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"
)

// Happening is a kind of thing that statistics count.
type Happening uint8

// The happenings. The values are stored.
const (
	// Grants, Revocations and Expiries count records, by scope and source type.
	Grants Happening = iota + 1
	Revocations
	Expiries
	// Stops and Starts count subscribers' messages, by language, whether or not
	// they changed a record. One to an unknown sender has no tenant.
	Stops
	Starts
)

const (
	// maxTallies bounds what one tenant's day takes, for callers choose source types.
	maxTallies = 200
	// OtherSource stands for the source types that a day had no more room for.
	OtherSource = "OTHER"
)

var errTallies = errors.New("the stored statistics are damaged; rebuild this replica's store")

// Kind is what one counter counts. Fields that its Happening lacks are zero.
type Kind struct {
	What     Happening
	Scope    Scope
	Source   string
	Language string
}

// Tally is one counter.
type Tally struct {
	Kind
	Count uint64
}

// Daily is a tenant's counters for one day, which begins at midnight UTC.
type Daily struct {
	Day     Time
	Tenant  TenantID
	Tallies []Tally
}

// Midnight returns the start of t's day in UTC.
func (t Time) Midnight() Time { return t - t%Time(Day/time.Microsecond) }

type tenantDay struct {
	day    Time
	tenant TenantID
}

func (d tenantDay) key() []byte { return append(seqKey(tallyTag, uint64(d.day)), d.tenant[:]...) }

func kindOf(e *Entry) Kind {
	switch {
	case e.Type == StopReceived:
		return Kind{What: Stops, Language: e.Language}
	case e.Type == StartReceived:
		return Kind{What: Starts, Language: e.Language}
	case e.Type == RecordCreated && e.Status == OptIn:
		return Kind{What: Grants, Scope: e.Scope, Source: e.Source.Type}
	case e.Type == RecordRevoked:
		return Kind{What: Revocations, Scope: e.Scope, Source: e.Source.Type}
	case e.Type == RecordExpired:
		return Kind{What: Expiries, Scope: e.Scope, Source: e.Source.Type}
	}
	return Kind{}
}

// count is for Apply alone. A tenant's day is read once in a Tx, and written once.
func (tx *Tx) count(e *Entry) error {
	kind := kindOf(e)
	if kind.What == 0 {
		return nil
	}
	at := tenantDay{e.At.Midnight(), e.Tenant}
	d := tx.memo.days[at]
	if d == nil {
		value, err := tx.store.Get(at.key())
		if err != nil {
			return err
		}
		d = &Daily{Day: at.day, Tenant: at.tenant}
		if d.Tallies, err = readTallies(value); err != nil {
			return err
		}
		if tx.memo.days == nil {
			tx.memo.days = map[tenantDay]*Daily{}
		}
		tx.memo.days[at] = d
	}
	d.add(kind)
	return nil
}

func (d *Daily) add(kind Kind) {
	switch i := slices.IndexFunc(d.Tallies, func(t Tally) bool { return t.Kind == kind }); {
	case i >= 0:
		d.Tallies[i].Count++
	case len(d.Tallies) >= maxTallies && kind.Source != "" && kind.Source != OtherSource:
		kind.Source = OtherSource
		d.add(kind)
	default:
		d.Tallies = append(d.Tallies, Tally{kind, 1})
	}
}

// putTallies is for Writes alone.
func (tx *Tx) putTallies() {
	for at, d := range tx.memo.days {
		var w writer
		for _, t := range d.Tallies {
			w.uints(uint64(t.What), uint64(t.Scope), t.Count)
			w.text(t.Source)
			w.text(t.Language)
		}
		tx.put(at.key(), Write{Value: w})
	}
}

func readTallies(value []byte) (tallies []Tally, err error) {
	for r := (reader{rest: value}); len(r.rest) > 0; {
		var t Tally
		t.What, t.Scope, t.Count, t.Source, t.Language = Happening(r.uint()), Scope(r.uint()), r.uint(), r.text(), r.text()
		if r.bad || t.Scope > Emergency {
			return nil, errTallies
		}
		tallies = append(tallies, t)
	}
	return tallies, nil
}

// Statistics returns the committed counters of the days that hold from through
// to, in order of day: those of one tenant or, given none, of each.
func (tx *Tx) Statistics(tenant TenantID, from, to Time) (days []Daily, err error) {
	var bad error
	take := func(k, value []byte) bool {
		d := Daily{Day: Time(binary.BigEndian.Uint64(k[1:])), Tenant: TenantID(k[9:])}
		if d.Day > to {
			return false
		}
		if d.Tallies, bad = readTallies(value); len(d.Tallies) > 0 {
			days = append(days, d)
		}
		return bad == nil
	}
	at := tenantDay{from.Midnight(), tenant}
	if tenant.IsZero() {
		err = tx.store.Scan([]byte{tallyTag}, at.key(), take)
		return days, errors.Join(err, bad)
	}
	for ; ; at.day = at.day.Add(Day) {
		if value, err := tx.store.Get(at.key()); err != nil || !take(at.key(), value) {
			return days, errors.Join(err, bad)
		}
	}
}
