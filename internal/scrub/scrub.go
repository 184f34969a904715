// Package scrub sorts the rows of a user's list into files: a campaign's into
// allowed and blocked, and an import's rejected ones into a file to correct.
// The rows keep their own columns and their order.
package scrub

import (
	"context"
	"errors"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/safecsv"
	"github.com/ghasi/consentd/internal/table"
	"github.com/ghasi/consentd/internal/wire"
)

const (
	// batchesAhead keeps the daemon busy while the next batch is read and the last is written.
	batchesAhead = 2
	// batchBytes ends a batch of wide rows early.
	batchBytes = 8 << 20
)

// Tally counts the rows of a list.
type Tally struct {
	Allowed int `json:"allowed"`
	Blocked int `json:"blocked"`
	// Reasons counts the blocked rows.
	Reasons map[string]int `json:"reasons"`
	Format  string         `json:"format"`
}

// Check returns the verdicts on numbers in E.164, in order.
type Check func(ctx context.Context, numbers []string) ([]wire.Verdict, error)

type batch struct {
	rows     [][]string
	issues   []error // for each row, why it has no number
	numbers  []string
	bytes    int
	verdicts chan []wire.Verdict
}

// Split writes each row of list to allowed or, with its reason, to blocked.
// Numbers are rewritten in E.164. A row without a usable number is blocked.
func Split(ctx context.Context, list io.Reader, plan *msisdn.Plan, check Check, allowed, blocked io.Writer) (Tally, error) {
	r, err := table.Open(list, table.Numbers(plan))
	if err != nil {
		return Tally{}, err
	}
	defer r.Close()
	out := sorter{allowed: safecsv.NewWriter(allowed), blocked: safecsv.NewWriter(blocked), width: len(r.Header())}
	out.Reasons = map[string]int{}
	if header := r.Header(); header != nil {
		if err := errors.Join(out.allowed.Write(header...), out.blocked.Write(slices.Concat(header, []string{"reason"})...)); err != nil {
			return Tally{}, err
		}
	}

	group, ctx := errgroup.WithContext(ctx)
	batches := make(chan *batch, batchesAhead)
	group.Go(func() error {
		defer close(batches)
		for b := read(r, plan); len(b.rows) > 0; b = read(r, plan) {
			select {
			case batches <- b:
			case <-ctx.Done():
				return ctx.Err()
			}
			group.Go(func() error {
				verdicts, err := check(ctx, b.numbers)
				if err == nil {
					b.verdicts <- verdicts
				}
				return err
			})
		}
		return r.Err()
	})
	group.Go(func() error {
		for b := range batches {
			select {
			case verdicts := <-b.verdicts:
				if err := out.write(b, verdicts); err != nil {
					return err
				}
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return errors.Join(out.allowed.Flush(), out.blocked.Flush())
	})
	err = group.Wait()
	out.Format = r.Format()
	return out.Tally, err
}

func read(r *table.Reader, plan *msisdn.Plan) *batch {
	b := &batch{numbers: []string{}, verdicts: make(chan []wire.Verdict, 1)}
	for len(b.rows) < wire.MaxChecks && b.bytes < batchBytes && r.Next() {
		cells := slices.Clone(r.Cells())
		number, err := plan.Parse(r.Value(0))
		if err == nil {
			cells[r.Index(0)] = number.E164()
			b.numbers = append(b.numbers, cells[r.Index(0)])
		}
		b.rows, b.issues = append(b.rows, cells), append(b.issues, err)
		for _, cell := range cells {
			b.bytes += len(cell) + 1
		}
	}
	return b
}

type sorter struct {
	Tally
	allowed, blocked *safecsv.Writer
	width            int
}

func (s *sorter) write(b *batch, verdicts []wire.Verdict) (err error) {
	for i := 0; i < len(b.rows) && err == nil; i++ {
		v, detail := wire.Verdict{Reason: wire.InvalidArgument}, ""
		if b.issues[i] == nil {
			v, verdicts = verdicts[0], verdicts[1:]
		} else {
			detail = ": " + b.issues[i].Error()
		}
		if v.Allowed {
			s.Allowed++
			err = s.allowed.Write(withColumns(b.rows[i], s.width)...)
		} else {
			s.Blocked++
			s.Reasons[v.Reason]++
			err = s.blocked.Write(withColumns(b.rows[i], s.width, v.Reason+detail)...)
		}
	}
	return err
}

// withColumns puts added cells under their headings, however short or long the row is.
func withColumns(cells []string, width int, added ...string) []string {
	if width == 0 {
		width = len(cells)
	}
	if len(added) == 0 && len(cells) >= width {
		return cells
	}
	own := min(width, len(cells))
	return slices.Concat(cells[:own], make([]string, width-own), added, cells[own:])
}
