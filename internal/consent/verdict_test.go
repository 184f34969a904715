package consent

import "testing"

func TestVerdictTable(t *testing.T) {
	const now = 1000
	with := func(s Status, until Time) Standing { return Standing{ID: RecordID{1}, Status: s, ValidUntil: until} }
	for name, c := range map[string]struct {
		q    Query
		f    Facts
		want Reason
	}{
		"list beats an opt-in":     {Query{Scope: OTP}, Facts{Record: with(OptIn, 0), OnDNDList: true}, BlockedNationalDND},
		"emergency passes list":    {Query{Scope: Transactional, Emergency: true}, Facts{OnDNDList: true}, AllowedDefaultTransactional},
		"emergency keeps opt-out":  {Query{Scope: Emergency, Emergency: true}, Facts{Record: with(OptOut, 0), OnDNDList: true}, BlockedOptOut},
		"status from the future":   {Query{Scope: Transactional}, Facts{Record: with(UnknownStatus, 0)}, BlockedOptOut},
		"marked expired":           {Query{Scope: Transactional}, Facts{Record: with(Expired, 0)}, BlockedExpired},
		"past its time":            {Query{Scope: Marketing}, Facts{Record: with(OptIn, now)}, BlockedExpired},
		"outdated":                 {Query{Scope: Transactional}, Facts{Record: with(OptIn, 0), Major: 2}, BlockedExpired},
		"only opt-ins go outdated": {Query{Scope: Transactional}, Facts{Record: with(Cleared, 0), Major: 2}, AllowedDefaultTransactional},
		"within its time":          {Query{Scope: Marketing}, Facts{Record: with(OptIn, now+1)}, AllowedTenantRecord},
		"opt-in after global stop": {Query{Scope: Marketing}, Facts{Record: with(OptIn, 0), GlobalStop: true}, AllowedTenantRecord},
		"global stop":              {Query{Scope: Transactional}, Facts{GlobalStop: true}, BlockedOptOut},
		"cleared after global":     {Query{Scope: Transactional}, Facts{Record: with(Cleared, 0), GlobalStop: true}, AllowedDefaultTransactional},
		"cleared marketing":        {Query{Scope: Marketing}, Facts{Record: with(Cleared, 0)}, BlockedNoRecord},
		"no record":                {Query{Scope: OTP}, Facts{}, BlockedNoRecord},
		"doubt turns a yes":        {Query{Scope: Marketing}, Facts{Record: with(OptIn, 0), InDoubt: true}, ConsentUnknown},
		"a record may yet load":    {Query{Scope: Marketing}, Facts{InDoubt: true, Loading: true}, ConsentUnknown},
		"doubt keeps a no":         {Query{Scope: Marketing}, Facts{Record: with(OptOut, 0), InDoubt: true}, BlockedOptOut},
	} {
		if got := Judge(c.q, c.f, now); got.Reason != c.want || got.RecordID != c.f.Record.ID {
			t.Errorf("%s: %s %s, want %s", name, got.Reason, got.RecordID, c.want)
		}
	}
}

func TestTenantIsAUUIDv4(t *testing.T) {
	for text, valid := range map[string]bool{
		"3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59":   true,
		"3F2B8C1E-5D4A-4B6F-9A7C-0E1D2C3B4A59":   true,
		"3f2b8c1e-5d4a-1b6f-9a7c-0e1d2c3b4a59":   false,
		"3f2b8c1e-5d4a-4b6f-ca7c-0e1d2c3b4a59":   false,
		"3f2b8c1e5d4a4b6f9a7c0e1d2c3b4a59":       false,
		"{3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59}": false,
		"3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a5g":   false,
	} {
		if _, err := ParseTenant([]byte(text)); (err == nil) != valid {
			t.Errorf("%s: %v", text, err)
		}
	}
}
