// Package bulk imports a tenant's list of opt-ins or opt-outs.
//
// A file is read twice, in memory that does not grow with it. The first pass
// finds all that would refuse it whole, before anything is written. The second
// hands the ledger a block of rows at a time, so that STOPs never queue behind it.
package bulk

import (
	"cmp"
	"context"
	"io"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/dates"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/table"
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
