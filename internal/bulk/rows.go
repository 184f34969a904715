package bulk

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/dates"
	"github.com/ghasi/consentd/internal/table"
)

// maxAgeYears is how old the evidence for an imported opt-in may be.
const maxAgeYears = 5

// The columns, in the order in which they are asked for.
const (
	numberColumn = iota
	scopeColumn
	refColumn
	capturedColumn
	untilColumn
	statusColumn
)

func (f *File) columns() []table.Column {
	optIns := f.Status == consent.OptIn
	captured := []string{"captured", "capture date", "consent date", "consented at", "opt in date", "opted in at"}
	if !optIns {
		captured = []string{"captured", "opt out date", "opted out at", "unsubscribed at", "revoked at"}
	}
	return []table.Column{
		numberColumn:   table.Numbers(f.Plan),
		scopeColumn:    {Name: "scope", Required: optIns && f.Scope == 0},
		refColumn:      {Name: "source_ref", Aliases: []string{"source reference", "reference", "ref"}, Required: optIns},
		capturedColumn: {Name: "captured_at", Aliases: append(captured, "date", "timestamp", "تاریخ", "نېټه"), Required: optIns},
		untilColumn:    {Name: "valid_until"},
		statusColumn:   {Name: "status"},
	}
}

// readRow returns the current row, or why it cannot be imported. The reason never quotes a cell.
func (f *File) readRow(r *table.Reader, now time.Time) (row consent.ImportRow, err error) {
	row = consent.ImportRow{Row: r.Row(), Scope: f.Scope, Ref: r.Value(refColumn)}
	optIn := f.Status == consent.OptIn
	if row.Number, err = f.Plan.Parse(r.Value(numberColumn)); err != nil {
		return row, fmt.Errorf("msisdn: %w", err)
	}
	if says := statusOf(r.Value(statusColumn)); says != consent.NoRecord && says != f.Status {
		return row, fmt.Errorf("status: the row says %s, and this is an import of %s", says, f.Status)
	}
	if text := r.Value(scopeColumn); text != "" || optIn && f.Scope == 0 {
		if row.Scope, err = consent.ParseScope([]byte(text)); err != nil {
			return row, fmt.Errorf("scope: %w", err)
		}
	}
	switch {
	case row.Ref == "" && optIn:
		return row, errors.New("source_ref: it is empty; an opt-in needs a reference to its evidence")
	case len(row.Ref) > consent.MaxRef:
		return row, fmt.Errorf("source_ref: it is longer than %d bytes", consent.MaxRef)
	}
	if text := r.Value(capturedColumn); text != "" || optIn {
		at, err := dates.Parse(text, f.Order, f.Zone)
		switch {
		case err != nil:
			return row, fmt.Errorf("captured_at: %w", err)
		case at.After(now):
			return row, errors.New("captured_at: it is in the future")
		case optIn && at.Before(now.AddDate(-maxAgeYears, 0, 0)):
			return row, fmt.Errorf("captured_at: it is over %d years old", maxAgeYears)
		}
		row.CapturedAt = consent.At(at)
	}
	if text := r.Value(untilColumn); text != "" && optIn {
		until, err := dates.Parse(text, f.Order, f.Zone)
		if err != nil {
			return row, fmt.Errorf("valid_until: %w", err)
		}
		if row.ValidUntil = consent.At(until); row.ValidUntil <= row.CapturedAt {
			return row, errors.New("valid_until: it is not after captured_at")
		}
	}
	return row, nil
}

// statusOf keeps a file that mixes opt-ins and opt-outs, such as an export,
// from being taken for all of one kind. Other words in the column mean nothing to us.
func statusOf(cell string) consent.Status {
	word := strings.Map(func(r rune) rune {
		if strings.ContainsRune(" _-", r) {
			return -1
		}
		return r
	}, strings.ToUpper(cell))
	switch word {
	case "OPTIN", "OPTEDIN", "SUBSCRIBED", "GRANTED":
		return consent.OptIn
	case "OPTOUT", "OPTEDOUT", "UNSUBSCRIBED", "REVOKED", "DECLINED", "STOP", "STOPPED", "BLOCKED":
		return consent.OptOut
	case "EXPIRED":
		return consent.Expired
	case "CLEARED":
		return consent.Cleared
	}
	return consent.NoRecord
}

func explain(ground consent.RefusalKind) string {
	switch ground {
	case consent.OptOutInForce:
		return "the subscriber has opted out, and an import never lifts an opt-out"
	case consent.StaleEvidence:
		return "captured_at: the subscriber opted out after this date"
	case consent.AlreadyExpired:
		return "captured_at: the consent given then has expired; only newer evidence renews it"
	case consent.ErasedSince:
		return "captured_at: the subscriber had their consent erased after this date; remove them from your list"
	case consent.NewerOptIn:
		return "captured_at: the subscriber opted in after this date, and that opt-in stays"
	}
	return string(ground)
}
