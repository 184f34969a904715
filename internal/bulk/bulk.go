// Package bulk imports a tenant's list of opt-ins or opt-outs.
//
// A file is read twice, in memory that does not grow with it. The first pass
// finds all that would refuse it whole, before anything is written. The second
// hands the ledger one small chunk at a time, so that STOPs never queue behind it.
package bulk

import (
	"cmp"
	"context"
	"io"
	"slices"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/dates"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/table"
	"github.com/ghasi/consentd/internal/wire"
	"github.com/ghasi/consentd/ledger"
)

// Options says how to read a file.
type Options struct {
	Plan *msisdn.Plan
	// Status is OptIn or OptOut.
	Status consent.Status
	// Scope, if set, is that of rows which name none.
	Scope consent.Scope
	// Order, if Unknown, is learned from the file.
	Order dates.Order
	Zone  *time.Location
}

// File is a list that can be read to its end.
type File struct {
	Options
	id     consent.Digest
	src    io.ReadSeeker
	rows   int
	format string
}

// Inspect makes the first pass over src, whose SHA-256 is id. Its errors say what is wrong with the file.
func Inspect(ctx context.Context, src io.ReadSeeker, id consent.Digest, options Options) (*File, error) {
	f := &File{Options: options, id: id, src: src}
	r, err := f.open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	var survey dates.Survey
	for ; r.Next() && ctx.Err() == nil; f.rows++ {
		for _, column := range [...]int{capturedColumn, untilColumn} {
			if text := r.Value(column); text != "" && f.Order == dates.Unknown {
				survey.Add(r.Row(), text)
			}
		}
	}
	if err := cmp.Or(r.Err(), ctx.Err()); err != nil {
		return nil, err
	}
	f.format = r.Format()
	if f.Order == dates.Unknown {
		f.Order, err = survey.Order()
	}
	return f, err
}

func (f *File) open() (*table.Reader, error) {
	if _, err := f.src.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	return table.Open(f.src, f.columns()...)
}

// Identity tells this import from a tenant's others.
func (f *File) Identity() consent.ImportFile {
	return consent.ImportFile{ImportID: f.id, Imported: f.Status, DefaultScope: f.Scope, DateOrder: string(f.Order), TimeZone: f.Zone.String()}
}

// Run is one attempt at importing a File.
type Run struct {
	Tenant consent.TenantID
	By     consent.Author
	DryRun bool
	// View runs a rule that only reads; Do commits one.
	View, Do func(ledger.Rule) error
	// Report hears of each chunk, with all of its rejected rows. Its error ends the run.
	Report func(wire.ImportUpdate) error
}

// Import makes the second pass. After an error, what was committed stays, and
// importing the same file again goes on from there.
func (f *File) Import(run Run) (wire.ImportResult, error) {
	p := pass{Run: run, imp: consent.Import{Tenant: run.Tenant, ImportFile: f.Identity(), By: run.By}, total: f.rows}
	err := run.View(func(tx *consent.Tx) (err error) {
		p.before, err = tx.ImportProgress(p.imp)
		return err
	})
	if err != nil {
		return wire.ImportResult{}, err
	}
	p.result = wire.ImportResult{ImportID: f.id, Errors: []wire.RowError{}, Format: f.format, DryRun: run.DryRun, Repeated: p.before.Complete}
	p.chunk = consent.Chunk{From: 1, StartedAt: cmp.Or(p.before.StartedAt, consent.At(time.Now()))}

	r, err := f.open()
	if err != nil {
		return p.result, err
	}
	defer r.Close()
	for now := p.chunk.StartedAt.Std(); r.Next(); {
		if err := p.add(f.readRow(r, now)); err != nil {
			return p.result, err
		}
	}
	if err := r.Err(); err != nil {
		return p.result, err
	}
	if err := p.flush(); err != nil || run.DryRun || p.before.Complete {
		return p.result, err
	}
	return p.result, run.Do(func(tx *consent.Tx) error { return tx.CompleteImport(p.imp) })
}

// pass is the state of the second pass.
type pass struct {
	Run
	imp        consent.Import
	before     consent.ImportProgress
	total      int
	chunk      consent.Chunk
	unreadable []wire.RowError
	weight     int
	result     wire.ImportResult
}

// add takes a row, or the reason why it is unreadable.
func (p *pass) add(row consent.ImportRow, unreadable error) error {
	weight := consent.Weight(row.Ref)
	if unreadable != nil {
		weight = consent.Weight("")
	} else if row.Scope == 0 {
		weight *= len(consent.Scopes())
	}
	if p.weight+weight > consent.MaxWeight {
		if err := p.flush(); err != nil {
			return err
		}
	}
	p.weight, p.chunk.Through = p.weight+weight, row.Row
	if unreadable != nil {
		p.unreadable = append(p.unreadable, wire.RowError{Row: row.Row, Reason: unreadable.Error()})
	} else {
		p.chunk.Rows = append(p.chunk.Rows, row)
	}
	return nil
}

func (p *pass) flush() error {
	chunk, rejected := p.chunk, p.unreadable
	if chunk.Through < chunk.From {
		return nil
	}
	chunk.Unreadable = len(rejected)
	p.chunk.From, p.chunk.Rows, p.unreadable, p.weight = chunk.Through+1, chunk.Rows[:0], nil, 0

	run, rule := p.Do, (*consent.Tx).ImportChunk
	if p.DryRun || chunk.Through <= p.before.ThroughRow {
		run, rule = p.View, (*consent.Tx).TryChunk
	}
	var refusals []consent.Refusal
	if err := run(func(tx *consent.Tx) (err error) { refusals, err = rule(tx, p.imp, chunk); return err }); err != nil {
		return err
	}
	for _, refusal := range refusals {
		rejected = append(rejected, wire.RowError{Row: refusal.Row, Reason: explain(refusal.Ground)})
	}
	slices.SortFunc(rejected, func(a, b wire.RowError) int { return a.Row - b.Row })
	p.result.Accepted += len(chunk.Rows) - len(refusals)
	p.result.Rejected += len(rejected)
	p.result.Errors = append(p.result.Errors, rejected[:min(len(rejected), wire.MaxRowErrors-len(p.result.Errors))]...)
	return p.Report(wire.ImportUpdate{Done: p.result.Accepted + p.result.Rejected, Total: p.total, Errors: rejected})
}
