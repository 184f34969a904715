package portal

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/ghasi/consentd/internal/citizen"
	"github.com/ghasi/consentd/internal/consent"
)

// These many, with the longest names, keep a page under 30 KB.
const (
	recordsPerPage = 15
	eventsPerPage  = 30
)

type recordsPage struct {
	citizen.Standing
	// Next is the number of the next page, or zero.
	Next int
	// Any is set if there is something to withdraw, on any page, and Withdrawn if something just was.
	Any, Withdrawn bool
}

func (v *visit) records() error {
	standing, err := v.citizens.Inspect(v.ctx, *v.who)
	if err != nil {
		return err
	}
	all := slices.DeleteFunc(standing.Records, func(r citizen.Record) bool { return r.Erased })
	// What can be withdrawn comes first.
	slices.SortStableFunc(all, func(a, b citizen.Record) int {
		return cmp.Or(cmp.Compare(len(b.RevokeURL), len(a.RevokeURL)), strings.Compare(a.TenantName, b.TenantName))
	})
	last := max(len(all)-1, 0) / recordsPerPage
	n := int(min(v.number("page"), uint64(last)))
	p := recordsPage{Standing: standing, Any: len(all) > 0 && all[0].RevokeURL != "", Withdrawn: v.r.URL.Query().Has("withdrawn")}
	p.Records = all[n*recordsPerPage : min(len(all), (n+1)*recordsPerPage)]
	if n < last {
		p.Next = n + 1
	}
	return render(v, "records", "records", p)
}

// number reads a parameter of the page, which the language switch then keeps. A bad one is zero.
func (v *visit) number(name string) uint64 {
	n, err := strconv.ParseUint(v.r.URL.Query().Get(name), 10, 64)
	if err != nil {
		return 0
	}
	v.query.Set(name, strconv.FormatUint(n, 10))
	return n
}

func (v *visit) withdraw() (err error) {
	var id consent.RecordID
	switch record := v.r.PostFormValue("record"); {
	case record == "all":
		err = v.citizens.WithdrawAll(v.ctx, *v.who)
	case id.UnmarshalText([]byte(record)) != nil:
		err = consent.ErrNotCurrent
	default:
		_, err = v.citizens.Withdraw(v.ctx, v.who.Hash, id, true)
	}
	if err != nil {
		return err
	}
	return v.redirect(home + "?withdrawn")
}

type event struct {
	At consent.Time
	// What is a key of the words.
	What, Tenant string
	Scope        consent.Scope
}

type historyPage struct {
	Events []event
	// Older is the entry that the next page begins at, or zero.
	Older uint64
}

func (v *visit) history() error {
	v.here = historyPath
	var p historyPage
	err := v.citizens.History(v.ctx, *v.who, v.number("from"), func(e *consent.Entry) bool {
		shown := event{At: e.At, What: describe(e), Scope: e.Scope}
		if !e.Tenant.IsZero() && shown.What != "event.stopall" {
			shown.Tenant = v.citizens.TenantName(e.Tenant)
		}
		switch {
		case shown.What == "":
		case len(p.Events) == eventsPerPage:
			p.Older = e.Seq
		default:
			p.Events = append(p.Events, shown)
		}
		return p.Older == 0
	})
	if err != nil {
		return err
	}
	return render(v, "history", "history", p)
}

// describe returns no key for an entry that would tell a subscriber nothing new. The download has them all.
func describe(e *consent.Entry) string {
	switch {
	case e.Type == consent.StopReceived && e.Action == consent.StopAll:
		return "event.stopall"
	case e.Type == consent.RecordCreated && e.Source.Type == consent.SourceStartMO:
		return "event.restored"
	case e.Type == consent.RecordCreated && e.Method == consent.DoubleOptIn:
		return "event.confirmed"
	case e.Type == consent.RecordRevoked && e.Actor == consent.BySubscriber:
		return "event.withdrew"
	}
	return map[consent.Type]string{
		consent.StopReceived: "event.stop", consent.StartReceived: "event.start", consent.RecordCreated: "event.recorded",
		consent.RecordRevoked: "event.revoked", consent.RecordExpired: "event.expired", consent.OptInInitiated: "event.invited",
		consent.DNDBypass: "event.emergency", consent.ErasureRequested: "event.asked", consent.ErasureCompleted: "event.erased",
	}[e.Type]
}

type dataPage struct {
	consent.Erasure
	// Stale is set if the session may not ask for erasure, and Unsure if the box was not ticked.
	Stale, Unsure bool
}

func (v *visit) data() error {
	v.here = dataPath
	e, err := v.citizens.Erasure(v.ctx, *v.who)
	if err != nil {
		return err
	}
	return render(v, "data", "data", dataPage{e, v.who.MayErase() != nil, v.status == http.StatusBadRequest})
}

func (v *visit) askErasure() error {
	if v.r.PostFormValue("sure") == "" {
		v.status = http.StatusBadRequest
		return v.data()
	}
	_, err := v.citizens.AskErasure(v.ctx, *v.who)
	if errors.Is(err, citizen.ErrStale) {
		v.status = http.StatusForbidden
		return v.data()
	} else if err != nil {
		return err
	}
	return v.redirect(dataPath)
}

func (v *visit) downloadData() error {
	return v.download("consent-data.json", "application/json", v.citizens.WriteData)
}

func (v *visit) downloadProof() error {
	return v.download("consent-proof.jsonl", "application/jsonl", v.citizens.WriteProof)
}

// download makes the whole file first, so that a failure is a page and not half a file.
func (v *visit) download(name, contentType string, write func(context.Context, citizen.Session, io.Writer) error) error {
	var file bytes.Buffer
	if err := write(v.ctx, *v.who, &file); err != nil {
		return err
	}
	h := v.w.Header()
	h.Set("Content-Type", contentType)
	h.Set("Content-Disposition", `attachment; filename="`+name+`"`)
	h.Set("Content-Length", strconv.Itoa(file.Len()))
	_, _ = file.WriteTo(v.w) // a visitor who has left needs no answer
	return nil
}
