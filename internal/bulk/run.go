package bulk

import (
	"cmp"
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
	"github.com/ghasi/consentd/ledger"
)

// chunksPerCommit of ordinary rows fill one block, and so share its syncs.
const chunksPerCommit = 3

// Run is one attempt at importing a File.
type Run struct {
	Tenant consent.TenantID
	By     consent.Author
	DryRun bool
	// View runs a rule that only reads. Do commits rules in order, and returns the first error.
	View func(ledger.Rule) error
	Do   func(context.Context, ...ledger.Rule) error
	// Report hears of each chunk, with all of its rejected rows. Its error ends the run.
	Report func(wire.ImportUpdate) error
}

// A part is a chunk on its way from the file to the report.
type part struct {
	consent.Chunk
	rejected []wire.RowError
	refusals []consent.Refusal
}

// Import makes the second pass. After an error, what was committed stays, and
// importing the same file again goes on from there.
func (f *File) Import(ctx context.Context, run Run) (wire.ImportResult, error) {
	p := pass{Run: run, imp: consent.Import{Tenant: run.Tenant, ImportFile: f.Identity(), By: run.By}, total: f.rows}
	err := run.View(func(tx *consent.Tx) (err error) {
		p.before, err = tx.ImportProgress(p.imp)
		return err
	})
	if err != nil {
		return wire.ImportResult{}, err
	}
	p.result = wire.ImportResult{ImportID: f.id, Errors: []wire.RowError{}, Format: f.format, DryRun: run.DryRun, Repeated: p.before.Complete}

	// The next parts are read while the last are committed.
	group, running := errgroup.WithContext(ctx)
	parts := make(chan *part, chunksPerCommit)
	group.Go(func() error {
		defer close(parts)
		return f.cut(running, cmp.Or(p.before.StartedAt, consent.At(time.Now())), parts)
	})
	group.Go(func() error {
		for first := range parts {
			waiting := []*part{first}
			for len(waiting) < chunksPerCommit && len(parts) > 0 {
				waiting = append(waiting, <-parts)
			}
			if err := p.apply(running, waiting); err != nil {
				return err
			}
		}
		return nil
	})
	if err := group.Wait(); err != nil || run.DryRun || p.before.Complete {
		return p.result, err
	}
	return p.result, run.Do(ctx, func(tx *consent.Tx) error { return tx.CompleteImport(p.imp) })
}

// cut reads the file into parts, which are the same each time for one start.
func (f *File) cut(ctx context.Context, start consent.Time, parts chan<- *part) error {
	r, err := f.open()
	if err != nil {
		return err
	}
	defer r.Close()
	p, load := &part{Chunk: consent.Chunk{From: 1, StartedAt: start}}, 0
	send := func() {
		next := &part{Chunk: consent.Chunk{From: p.Through + 1, StartedAt: start, Rows: make([]consent.ImportRow, 0, len(p.Rows))}}
		select {
		case parts <- p:
		case <-ctx.Done():
		}
		p, load = next, 0
	}
	for now := start.Std(); ctx.Err() == nil && r.Next(); {
		row, unreadable := f.readRow(r, now)
		weight := consent.Weight(row.Ref)
		if unreadable != nil {
			weight = consent.Weight("")
		} else if row.Scope == 0 {
			weight *= len(consent.Scopes())
		}
		if load+weight > consent.MaxWeight {
			send()
		}
		load, p.Through = load+weight, row.Row
		if unreadable != nil {
			p.rejected = append(p.rejected, wire.RowError{Row: row.Row, Reason: unreadable.Error()})
			p.Unreadable++
		} else {
			p.Rows = append(p.Rows, row)
		}
	}
	if err := cmp.Or(r.Err(), ctx.Err()); err != nil || load == 0 {
		return err
	}
	send()
	return ctx.Err()
}

// pass is the state of the second pass.
type pass struct {
	Run
	imp    consent.Import
	before consent.ImportProgress
	total  int
	result wire.ImportResult
}

func (p *pass) apply(ctx context.Context, parts []*part) (err error) {
	var rules []ledger.Rule
	for _, c := range parts {
		if p.DryRun || c.Through <= p.before.ThroughRow {
			err = cmp.Or(err, p.View(func(tx *consent.Tx) (err error) { c.refusals, err = tx.TryChunk(p.imp, c.Chunk); return err }))
		} else {
			rules = append(rules, func(tx *consent.Tx) (err error) { c.refusals, err = tx.ImportChunk(p.imp, c.Chunk); return err })
		}
	}
	if err == nil {
		err = p.Do(ctx, rules...)
	}
	for i := 0; i < len(parts) && err == nil; i++ {
		err = p.report(parts[i])
	}
	return err
}

func (p *pass) report(c *part) error {
	for _, refusal := range c.refusals {
		c.rejected = append(c.rejected, wire.RowError{Row: refusal.Row, Reason: explain(refusal.Ground)})
	}
	slices.SortFunc(c.rejected, func(a, b wire.RowError) int { return a.Row - b.Row })
	p.result.Accepted += len(c.Rows) - len(c.refusals)
	p.result.Rejected += len(c.rejected)
	p.result.Errors = append(p.result.Errors, c.rejected[:min(len(c.rejected), wire.MaxRowErrors-len(p.result.Errors))]...)
	return p.Report(wire.ImportUpdate{Done: p.result.Accepted + p.result.Rejected, Total: p.total, Errors: c.rejected})
}
