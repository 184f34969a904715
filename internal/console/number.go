package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/ledger"
)

const (
	// looksPerMinute is more than a person can read, and too few to trawl with.
	looksPerMinute = 60
	eventsPerPage  = 50
)

// numberPage never holds a whole number: whoever typed it knows it, and whoever looks over their shoulder need not.
type numberPage struct {
	Tenant  string
	Problem error
	// Masked is empty until a number has been looked up. Sealed stands for it in the form of the next page.
	Masked, Sealed string
	Verdicts       []verdict
	Events         []event
	// Older is the entry that the next page begins at, or zero.
	Older uint64
}

type verdict struct {
	consent.Verdict
	Tenant, Scope, Why string
}

type event struct {
	*consent.Payload
	Tenant, What string
}

func (v *visit) askNumber() error { return render(v, "number", "Number", numberPage{}) }

func (v *visit) lookUp() error {
	p, rules := numberPage{Tenant: strings.TrimSpace(v.r.PostFormValue("tenant"))}, v.Policy.Get()
	number, tenant, err := v.readLookUp(rules, p.Tenant)
	if err != nil {
		v.status = http.StatusBadRequest
		return render(v, "number", "Number", numberPage{Problem: err})
	}
	sub, err := v.look(number)
	if err != nil {
		return err
	}
	p.Masked, p.Sealed = number.String(), v.seal(sealedNumber, number.E164(), time.Now())
	p.Verdicts = v.verdicts(rules, &sub, number, tenant)
	// Walking from the newest entry is what keeps a made-up from out of anyone else's history.
	from, _ := strconv.ParseUint(v.r.PostFormValue("from"), 10, 64)
	err = v.Ledger.History().Back(sub.LastSeq, func(e *consent.Entry) bool {
		switch {
		case from != 0 && e.Seq > from, !tenant.IsZero() && !e.Tenant.IsZero() && e.Tenant != tenant && (e.Message == nil || e.Action != consent.StopAll):
		case len(p.Events) == eventsPerPage:
			p.Older = e.Seq
		default:
			shown := event{Payload: &e.Payload, What: narrate(&e.Payload, v.zone)}
			if !e.Tenant.IsZero() {
				shown.Tenant = rules.TenantName(e.Tenant)
			}
			p.Events = append(p.Events, shown)
		}
		return p.Older == 0 && v.ctx.Err() == nil
	})
	if err = cmp.Or(err, v.ctx.Err()); err != nil {
		return err
	}
	return render(v, "number", "Number", p)
}

// readLookUp gives no tenant where the form names none.
func (v *visit) readLookUp(rules *policy.Policy, name string) (number msisdn.Number, tenant consent.TenantID, err error) {
	written := v.r.PostFormValue("msisdn")
	if sealed := v.r.PostFormValue("sealed"); sealed != "" {
		var ok bool
		if written, ok = v.unseal(sealedNumber, sealed); !ok {
			return 0, tenant, errors.New("that page is too old; type the number again")
		}
	}
	if number, err = v.Plan.Parse(written); err != nil || name == "" {
		return number, tenant, err
	}
	// A subscriber knows a business by its sender.
	tenant, err = rules.FindTenant(name)
	if owner := rules.Sender(name).Tenant; err != nil && owner != nil {
		return number, owner.ID, nil
	} else if err != nil {
		err = errors.New("no one tenant has that name, id or sender") // without quoting what may be a number
	}
	return number, tenant, err
}

// look shows nothing until the log says that it was shown.
func (v *visit) look(number msisdn.Number) (sub consent.Subscriber, err error) {
	if !v.looks.Allow(v.Actor) {
		return sub, refusal{http.StatusTooManyRequests, "Too many looks", "Each operator has 60 a minute. Wait a moment."}
	}
	ctx, cancel := context.WithTimeout(v.ctx, patience)
	defer cancel()
	err = v.Ledger.Do(ctx, func(tx *consent.Tx) (err error) {
		sub, err = tx.Look(consent.Author{Actor: v.Actor}, number)
		return err
	})
	if errors.Is(err, ledger.ErrUnavailable) {
		err = refusal{http.StatusServiceUnavailable, "The number cannot be shown", "Each look must first be written to the ledger, which cannot be reached. " +
			"The Health page says why. `consentd check` still gives the verdict."}
	}
	return sub, err
}

// verdicts asks the veto about one tenant in every scope or, with none, about
// each record and then about a tenant that the subscriber has never dealt with.
func (v *visit) verdicts(rules *policy.Policy, sub *consent.Subscriber, number msisdn.Number, tenant consent.TenantID) (all []verdict) {
	now, doubt := time.Now(), v.Ledger.Ready()
	add := func(id consent.TenantID, name string, scope consent.Scope, scopeName string) {
		answer := v.Ledger.Check(consent.Query{Tenant: id, Number: number, Scope: scope}, now)
		all = append(all, verdict{answer, name, scopeName, explain(answer.Reason, sub, sub.Slot(id, scope).Record, doubt, now.In(v.zone))})
	}
	if !tenant.IsZero() {
		for _, scope := range consent.Scopes() {
			add(tenant, rules.TenantName(tenant), scope, scope.String())
		}
		return all
	}
	for _, slot := range sub.Slots {
		if slot.Record.Status != consent.NoRecord {
			add(slot.Tenant, rules.TenantName(slot.Tenant), slot.Scope, slot.Scope.String())
		}
	}
	slices.SortFunc(all, func(a, b verdict) int { return cmp.Or(cmp.Compare(a.Tenant, b.Tenant), cmp.Compare(a.Scope, b.Scope)) })
	stranger, others := consent.TenantID(uuid.New()), "Any tenant"
	if len(all) > 0 {
		others = "Where there is no record"
	}
	add(stranger, others, consent.Transactional, consent.Transactional.String())
	add(stranger, others, consent.Marketing, "Other scopes")
	return all
}
