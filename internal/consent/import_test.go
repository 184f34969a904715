package consent

import (
	"errors"
	"slices"
	"testing"
	"time"
)

// importOne imports a file of one row, and returns why that was refused.
func (w *world) importOne(file byte, status Status, row ImportRow) RefusalKind {
	w.t.Helper()
	row.Row, row.Number, row.Ref = 2, numberA, "paper form of 0701234567"
	imp := Import{Tenant: acme, ImportFile: ImportFile{ImportID: Digest{file}, Imported: status}}
	chunk := Chunk{From: 1, Through: 2, Rows: []ImportRow{row}, StartedAt: w.now}
	var tried, refused []Refusal
	types, err := w.do(func(tx *Tx) (err error) { tried, err = tx.TryChunk(imp, chunk); return err })
	w.must(err)
	_, err = w.do(func(tx *Tx) (err error) { refused, err = tx.ImportChunk(imp, chunk); return err })
	w.must(err)
	if len(types) > 0 || !slices.Equal(tried, refused) {
		w.t.Errorf("the dry run wrote %v and said %v; the import said %v", types, tried, refused)
	}
	if len(refused) == 0 {
		return ""
	}
	return refused[0].Ground
}

func TestWhatAnImportedRowMayChange(t *testing.T) {
	const day = 24 * time.Hour
	until := func(d time.Duration) func(*world) {
		return func(w *world) {
			_, err := w.choose((*Tx).Grant, Choice{Tenant: acme, Scope: Marketing, ValidUntil: w.now.Add(d)})
			w.must(err)
		}
	}
	receive := func(action Action) func(*world) {
		return func(w *world) {
			_, err := w.do(func(tx *Tx) error { _, err := tx.Receive(w.mo(action)); return err })
			w.must(err)
		}
	}
	for name, c := range map[string]struct {
		before  func(*world)
		status  Status
		age     time.Duration // of the row's evidence; before happened a day ago
		refusal RefusalKind
		verdict Reason
	}{
		"a new opt-in":                    {func(*world) {}, OptIn, 0, "", AllowedTenantRecord},
		"today's date after a STOP":       {receive(Stop), OptIn, 0, OptOutInForce, BlockedOptOut},
		"today's date after a STOPALL":    {receive(StopAll), OptIn, 0, OptOutInForce, BlockedOptOut},
		"today's date after a revocation": {func(w *world) { w.revoke(acme, Marketing) }, OptIn, 0, OptOutInForce, BlockedOptOut},
		"another tenant's opt-out":        {func(w *world) { w.revoke(bank, Marketing) }, OptIn, 0, "", AllowedTenantRecord},
		"old evidence after an expiry":    {until(time.Hour), OptIn, 2 * day, AlreadyExpired, BlockedExpired},
		"new evidence after an expiry":    {until(time.Hour), OptIn, 0, "", AllowedTenantRecord},
		"old evidence does not prolong":   {until(day + time.Hour), OptIn, 2 * day, "", BlockedExpired},
		"an opt-out after an opt-in":      {until(9 * day), OptOut, 0, "", BlockedOptOut},
		"an opt-out before an opt-in":     {until(9 * day), OptOut, 2 * day, NewerOptIn, AllowedTenantRecord},
		"an opt-out before an imported opt-in": {
			func(w *world) { w.importOne(9, OptIn, ImportRow{Scope: Marketing, CapturedAt: w.now}) }, OptOut, 2 * day, "", BlockedOptOut,
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			c.before(w)
			w.now = w.now.Add(day)
			if got := w.importOne(1, c.status, ImportRow{Scope: Marketing, CapturedAt: w.now.Add(-c.age)}); got != c.refusal {
				t.Errorf("refused as %q, want %q", got, c.refusal)
			}
			w.now = w.now.Add(day)
			w.expect(acme, Marketing, c.verdict)
		})
	}
}

func TestAChunkThatComesAgainChangesNothing(t *testing.T) {
	w := newWorld(t)
	w.importOne(1, OptOut, ImportRow{})
	for _, scope := range Scopes() {
		w.expect(acme, scope, BlockedOptOut)
	}
	row := ImportRow{Scope: Marketing, CapturedAt: w.now}
	w.importOne(2, OptIn, row)
	w.grant(acme, Marketing)
	entries := len(w.log)
	if w.importOne(1, OptOut, ImportRow{}) != "" || w.importOne(2, OptIn, row) != OptOutInForce || len(w.log) != entries {
		t.Error("a repeated chunk got another answer, or wrote something")
	}
	w.expect(acme, Marketing, AllowedTenantRecord)
}

func TestAnImportedRowKeepsItsEvidenceSealed(t *testing.T) {
	w := newWorld(t)
	w.importOne(1, OptIn, ImportRow{Scope: Marketing, CapturedAt: w.now})
	if e := w.log[0]; e.Source.Ref != (Digest{1}).String()+":row2" || e.Private.Ref != "paper form of 0701234567" || e.Method != Attestation {
		t.Errorf("got %s with %+v", e.Raw, e.Private)
	}
}

func TestASuspendedTenantImportsOnlyOptOuts(t *testing.T) {
	w := newWorld(t)
	_, err := w.do(func(tx *Tx) error { return tx.SetSuspended(Author{}, acme, true, w.now) })
	w.must(err)
	w.importOne(1, OptOut, ImportRow{Scope: OTP})
	w.expect(acme, OTP, BlockedOptOut)
	if _, err := w.begin().ImportChunk(Import{Tenant: acme, ImportFile: ImportFile{Imported: OptIn}}, Chunk{Through: 1}); !errors.Is(err, ErrSuspended) {
		t.Errorf("got %v", err)
	}
}
