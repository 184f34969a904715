package api

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/wire"
)

const (
	// maxDetails keeps the answer to a hopeless request short.
	maxDetails = 20

	defaultPage = 100
	maxPage     = 1000
)

// fields reads the values of a request, and gathers all that is wrong with them.
type fields struct {
	location string
	details  []wire.Detail
}

func (f *fields) fail(field, format string, args ...any) {
	if len(f.details) < maxDetails {
		f.details = append(f.details, wire.Detail{Field: field, Issue: fmt.Sprintf(format, args...), Location: f.location})
	}
}

func (f *fields) note(field string, err error) {
	if err != nil {
		f.fail(field, "%v", err)
	}
}

func (f *fields) err() error {
	if len(f.details) == 0 {
		return nil
	}
	return wire.Detailed(wire.InvalidRequest, f.details...)
}

func (f *fields) number(plan *msisdn.Plan, text string) msisdn.Number {
	n, err := plan.ParseE164([]byte(text))
	f.note("msisdn", err)
	return n
}

// scope reads no text as the default scope.
func (f *fields) scope(field, text string) consent.Scope {
	scope, err := consent.ParseScope([]byte(text))
	f.note(field, err)
	return scope
}

// scopeOrAll reads no text as no scope.
func (f *fields) scopeOrAll(text string) consent.Scope {
	if text == "" {
		return 0
	}
	return f.scope("scope", text)
}

// status reads no text as NoRecord.
func (f *fields) status(text string) (status consent.Status) {
	if text != "" && (status.UnmarshalText([]byte(strings.ToUpper(text))) != nil || status == consent.UnknownStatus) {
		f.fail("status", "it is not OPT_IN, OPT_OUT, EXPIRED or CLEARED")
	}
	return status
}

// time reads no text as no time.
func (f *fields) time(field, text string) (t consent.Time) {
	if text == "" {
		return 0
	}
	// The year is bounded in UTC, in which the time is written again.
	if t.UnmarshalText([]byte(strings.ToUpper(text))) != nil || t <= 0 || t.Std().Year() > 9999 {
		f.fail(field, "it is not an RFC 3339 time after 1970, such as 2026-04-21T10:00:00Z")
		return 0
	}
	return t
}

func (f *fields) text(field, text string, maxBytes int) string {
	if len(text) > maxBytes {
		f.fail(field, "it is longer than %d bytes", maxBytes)
	} else if !utf8.ValidString(text) {
		f.fail(field, "it is not UTF-8")
	}
	return text
}

func (f *fields) flag(field, text string) bool {
	on, err := strconv.ParseBool(text)
	if text != "" && err != nil {
		f.fail(field, "it is not true or false")
	}
	return on
}

func (f *fields) limit(text string) int {
	if text == "" {
		return defaultPage
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > maxPage {
		f.fail("limit", "it is not a number from 1 to %d", maxPage)
	}
	return n
}
