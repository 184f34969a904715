package api

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/language"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
)

const (
	// maxTerms and maxTerm bound each list or map in a record's details, and each name in one.
	maxTerms = 64
	maxTerm  = 128
)

// term reads a name, without the space around it.
func (f *fields) term(field, text string) string {
	if text = strings.TrimSpace(text); text == "" {
		f.fail(field, "it has an empty name")
	}
	return f.text(field, text, maxTerm)
}

// terms reads a list whose order and repeats mean nothing.
func (f *fields) terms(field string, list []string) (terms []string) {
	if len(list) > maxTerms {
		f.fail(field, "it has more than %d items", maxTerms)
		return nil
	}
	for _, text := range list {
		terms = append(terms, f.term(field, text))
	}
	slices.Sort(terms)
	return slices.Compact(terms)
}

func (f *fields) countries(field string, list []string) (codes []string) {
	for _, code := range list {
		codes = append(codes, strings.ToUpper(code))
	}
	codes = f.terms(field, codes)
	for _, code := range codes {
		if region, err := language.ParseRegion(code); err != nil || len(code) != 2 || !region.IsCountry() || region.Canonicalize() != region {
			f.fail(field, "a country is an ISO 3166-1 code of two letters, such as AF")
		}
	}
	return codes
}

// recordDetails returns a record's details in one spelling, as JSON, or nil if they are empty.
func (f *fields) recordDetails(d *consent.Details) json.RawMessage {
	if d == nil {
		return nil
	}
	if d.LegalBasis != "" && !upperLabel.MatchString(d.LegalBasis) {
		f.fail("details.legalBasis", "it is not an upper-case label, such as CONSENT")
	}
	f.terms("details.channelPreferences", slices.Collect(maps.Keys(d.ChannelPreferences)))
	f.terms("details.labels", slices.Collect(maps.Keys(d.Labels)))
	text, _ := json.Marshal(consent.Details{ // strings always encode
		LegalBasis:         d.LegalBasis,
		Categories:         f.terms("details.dataCategories", d.Categories),
		Activities:         f.terms("details.processingActivities", d.Activities),
		ThirdParties:       f.terms("details.thirdParties", d.ThirdParties),
		TransferCountries:  f.countries("details.transferCountries", d.TransferCountries),
		CollectionPoint:    f.text("details.collectionPoint", d.CollectionPoint, consent.MaxRef),
		ChannelPreferences: d.ChannelPreferences,
		Labels:             d.Labels,
	})
	if len(text) > consent.MaxDetails {
		f.fail("details", "it is longer than %d bytes of JSON", consent.MaxDetails)
	}
	if string(text) == "{}" {
		return nil
	}
	return text
}

// detailsAt returns the details that are sealed in an entry. There are none at zero, or after erasure.
func (s *Server) detailsAt(seq uint64) (json.RawMessage, error) {
	if seq == 0 {
		return nil, nil
	}
	e, err := s.Ledger.History().Entry(seq)
	if err != nil {
		return nil, err
	}
	return e.Details(), nil
}

// recognise notes in a choice if the current record has the same details. A rule
// cannot see that, for they are in the history. Where this replica is behind, the
// worst that follows is a second record that says the same.
func (s *Server) recognise(c *consent.Choice) error {
	if c.Details == nil {
		return nil
	}
	sub, err := s.subscriber(c.Number)
	if err != nil {
		return err
	}
	seq := sub.Slot(c.Tenant, c.Scope).Record.DetailsSeq
	held, err := s.detailsAt(seq)
	if bytes.Equal(held, c.Details) {
		c.DetailsSeq = seq
	}
	return err
}

func (s *Server) postVerify(x *exchange) error {
	r, err := readJSON[wire.VerifyRequest](x)
	if err != nil {
		return err
	}
	tenant, err := x.tenant(r.TenantID, inBody)
	if err != nil {
		return err
	}
	f := fields{location: inBody}
	number, scope := f.number(s.Plan, r.MSISDN), f.scope("scope", r.Scope)
	categories, activities := f.terms("dataCategories", r.Categories), f.terms("processingActivities", r.Activities)
	if err := f.err(); err != nil {
		return err
	}
	var stance consent.Stance
	err = s.viewCurrent(func(tx *consent.Tx) error {
		sub, err := tx.Subscriber(tx.Hash(number))
		if err == nil {
			stance, err = tx.Stance(sub, consent.Topic{Tenant: tenant, Scope: scope})
		}
		return err
	})
	if err != nil {
		return err
	}
	var agreed consent.Details
	if stance.State == consent.StateGranted {
		held, err := s.detailsAt(stance.Record.DetailsSeq)
		if held != nil {
			err = json.Unmarshal(held, &agreed)
		}
		if err != nil {
			return err
		}
	}
	v := wire.Verified{Status: stance.State, RecordID: stance.Record.ID}
	v.Covered.Categories, v.Missing.Categories = consent.Cover(agreed.Categories, categories)
	v.Covered.Activities, v.Missing.Activities = consent.Cover(agreed.Activities, activities)
	v.Valid = stance.State == consent.StateGranted && len(v.Missing.Categories)+len(v.Missing.Activities) == 0
	return reply(x, v, nil)
}
