package dnd

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/table"
)

const (
	// maxBadPercent of the rows may have no usable number.
	maxBadPercent = 5
	// maxRows is more than the country has subscribers, and bounds a run's memory.
	maxRows = 50_000_000
	// shownBadRows is how many bad rows a result lists.
	shownBadRows = 10
)

// BadRow is a row with no usable number.
type BadRow struct {
	// Row counts as a spreadsheet does.
	Row    int    `json:"row"`
	Reason string `json:"reason"`
}

// Tally is what a file was found to hold.
type Tally struct {
	// Format is such as "UTF-8 text, commas".
	Format string `json:"format,omitempty"`
	// Rows counts the rows of data, repeats and BadRows among them.
	Rows    int `json:"rows"`
	BadRows int `json:"badRows"`
	// FirstBadRows lists the first ten.
	FirstBadRows []BadRow `json:"firstBadRows,omitempty"`

	causes []cause
}

// cause counts the bad rows of one reason, of which there are only a few.
type cause struct {
	first BadRow
	rows  int
}

func (t *Tally) addBad(row BadRow) {
	if t.BadRows++; t.BadRows <= shownBadRows {
		t.FirstBadRows = append(t.FirstBadRows, row)
	}
	if i := slices.IndexFunc(t.causes, func(c cause) bool { return c.first.Reason == row.Reason }); i >= 0 {
		t.causes[i].rows++
	} else {
		t.causes = append(t.causes, cause{row, 1})
	}
}

// Check returns a *Refusal if more than 5% of the rows have no usable number.
func (t Tally) Check() error {
	if t.BadRows*100 <= t.Rows*maxBadPercent || len(t.causes) == 0 {
		return nil
	}
	main := slices.MaxFunc(t.causes, func(a, b cause) int { return a.rows - b.rows })
	return refuse(tooManyBadRows, "%d of %d rows have no usable number, more than %d%%; in %d of them, first in row %d, %s",
		t.BadRows, t.Rows, maxBadPercent, main.rows, main.first.Row, main.first.Reason)
}

// Parse reads a list without regard to any signature. In the file's order, it calls
// number for each usable number, repeats included, and bad for each other row.
//
// Only the number is read, so a date or a category that makes no sense never costs
// a subscriber their place on the list.
func Parse(ctx context.Context, list io.Reader, plan *msisdn.Plan, number func(msisdn.Number), bad func(BadRow)) (Tally, error) {
	var t Tally
	rows, err := table.Open(interruptible{ctx, list}, table.Numbers(plan))
	if err != nil {
		return t, unreadable(ctx, err)
	}
	defer rows.Close()
	for rows.Next() {
		if t.Rows++; t.Rows > maxRows {
			return t, refuse(listTooLarge, "the list has more than %d rows", maxRows)
		}
		if ctx.Err() != nil { // a workbook is read from its own copy
			return t, context.Cause(ctx)
		}
		n, err := plan.Parse(rows.Value(0))
		if err == nil {
			number(n)
			continue
		}
		row := BadRow{rows.Row(), err.Error()}
		t.addBad(row)
		bad(row)
	}
	t.Format = rows.Format()
	if err := rows.Err(); err != nil {
		return t, unreadable(ctx, err)
	}
	return t, nil
}

// unreadable blames the list only for what is in it.
func unreadable(ctx context.Context, err error) error {
	if errors.As(err, new(*fs.PathError)) {
		return err
	}
	return cmp.Or(context.Cause(ctx), refuse(listUnreadable, "the list cannot be read: %v", err))
}

type interruptible struct {
	ctx context.Context
	in  io.Reader
}

func (r interruptible) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, fmt.Errorf("interrupted: %w", err)
	}
	return r.in.Read(p)
}

// hashes returns the list's numbers as the ledger takes them: hashed, sorted and
// without repeats. They are all that a run keeps in memory.
func (d *download) hashes(ctx context.Context, plan *msisdn.Plan, hash func(msisdn.Number) msisdn.Hash, report func(Progress)) ([]msisdn.Hash, Tally, error) {
	const reportEvery = 1 << 14
	hashes := make([]msisdn.Hash, 0, min(d.lines+1, maxRows))
	tally, err := Parse(ctx, d.reader(), plan, func(n msisdn.Number) {
		if len(hashes)%reportEvery == 0 {
			report(Progress{Stage: "reading", Done: int64(len(hashes)), Total: int64(cap(hashes))})
		}
		hashes = append(hashes, hash(n))
	}, func(BadRow) {})
	if err != nil {
		return nil, tally, err
	}
	slices.SortFunc(hashes, func(a, b msisdn.Hash) int {
		if order := cmp.Compare(binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(b[:])); order != 0 {
			return order
		}
		return bytes.Compare(a[:], b[:])
	})
	return slices.Compact(hashes), tally, nil
}
