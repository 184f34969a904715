package scrub

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/safecsv"
	"github.com/ghasi/consentd/internal/table"
	"github.com/ghasi/consentd/internal/wire"
)

// Rejects copies the rows that an import rejected, each with its row number and
// reason, to a file that can be corrected and imported in turn.
type Rejects struct {
	list *table.Reader
	out  *safecsv.Writer
}

// NewRejects reads list alongside its import. The caller must close the result.
func NewRejects(list io.Reader, plan *msisdn.Plan, out io.Writer) (*Rejects, error) {
	r, err := table.Open(list, table.Numbers(plan))
	if err != nil {
		return nil, err
	}
	rejects := &Rejects{r, safecsv.NewWriter(out)}
	if header := r.Header(); header != nil {
		// An error in writing comes back with every later call.
		_ = rejects.out.Write(slices.Concat(header, []string{"rejected_row", "rejected_reason"})...)
	}
	return rejects, nil
}

// Add copies a row. Rows must come in order.
func (r *Rejects) Add(e wire.RowError) error {
	for r.list.Next() {
		if r.list.Row() == e.Row {
			return r.out.Write(withColumns(r.list.Cells(), len(r.list.Header()), strconv.Itoa(e.Row), e.Reason)...)
		}
	}
	return cmp.Or(r.list.Err(), fmt.Errorf("row %d is no longer in the file", e.Row))
}

// Close writes what is buffered.
func (r *Rejects) Close() error { return cmp.Or(r.out.Flush(), r.list.Close()) }
