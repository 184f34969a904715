package consent

import "github.com/ghasi/consentd/internal/msisdn"

// Query asks whether one message may go.
type Query struct {
	Tenant TenantID
	Number msisdn.Number
	Scope  Scope
	// Emergency is set on the lane P0_EMERGENCY.
	Emergency bool
}

// ParseQuery reads the arguments of a check, as every transport receives them.
// Scope and lane may be empty. It does not allocate, and its errors, which mean
// INVALID_ARGUMENT, never quote an argument.
func ParseQuery(plan *msisdn.Plan, tenant, number, scope, lane []byte) (q Query, err error) {
	if q.Tenant, err = ParseTenant(tenant); err != nil {
		return q, err
	}
	err = q.ParseRest(plan, number, scope, lane)
	return q, err
}

// ParseRest is ParseQuery for a Query that has its tenant.
func (q *Query) ParseRest(plan *msisdn.Plan, number, scope, lane []byte) (err error) {
	if q.Number, err = plan.ParseE164(number); err != nil {
		return err
	}
	q.Emergency = string(lane) == EmergencyLane
	q.Scope, err = ParseScope(scope)
	return err
}

// Reason is why a message may or may not go.
type Reason uint8

// The reasons. The zero Reason blocks.
const (
	ConsentUnknown Reason = iota
	BlockedNationalDND
	BlockedOptOut
	BlockedExpired
	BlockedNoRecord
	AllowedTenantRecord
	AllowedDefaultTransactional
	// Reasons is how many there are.
	Reasons
)

var reasonNames = [Reasons]string{
	"CONSENT_UNKNOWN", "BLOCKED_NATIONAL_DND", "BLOCKED_OPT_OUT", "BLOCKED_EXPIRED",
	"BLOCKED_NO_RECORD", "ALLOWED_TENANT_RECORD", "ALLOWED_DEFAULT_TRANSACTIONAL",
}

func (r Reason) String() string { return reasonNames[r] }

// Verdict answers a Query.
type Verdict struct {
	Reason Reason
	// RecordID is the current record, if there is one, whichever row decided.
	RecordID RecordID
}

// Allowed reports whether the message may go.
func (v Verdict) Allowed() bool {
	return v.Reason == AllowedTenantRecord || v.Reason == AllowedDefaultTransactional
}

// Standing is the part of a record that a verdict depends on.
type Standing struct {
	ID         RecordID
	Status     Status
	Major      Major
	ValidUntil Time
}

// Outdated reports whether this is an opt-in from before the major in force.
func (r Standing) Outdated(inForce Major) bool { return r.Major < inForce && r.Status == OptIn }

// Facts are what a replica knows that bears on one Query.
type Facts struct {
	Record Standing
	// Major is the one in force for the tenant and scope.
	Major      Major
	OnDNDList  bool
	GlobalStop bool
	// InDoubt is set when the replica cannot be sure that the rest is current.
	InDoubt bool
	// Loading is set while a record that exists may not be in memory yet.
	Loading bool
}

// Judge gives the verdict. The first case that applies decides.
func Judge(q Query, f Facts, now Time) Verdict {
	v := Verdict{RecordID: f.Record.ID}
	switch r := f.Record; {
	case f.OnDNDList && !q.Emergency:
		v.Reason = BlockedNationalDND
	case r.Status == OptOut || r.Status >= UnknownStatus:
		v.Reason = BlockedOptOut
	case r.Status == Expired || r.ValidUntil != 0 && r.ValidUntil <= now || r.Outdated(f.Major):
		v.Reason = BlockedExpired
	case r.Status == OptIn:
		v.Reason = AllowedTenantRecord
	case r.Status == NoRecord && f.GlobalStop:
		v.Reason = BlockedOptOut
	case q.Scope == Transactional:
		v.Reason = AllowedDefaultTransactional
	default:
		v.Reason = BlockedNoRecord
	}
	if f.InDoubt && v.Allowed() || f.Loading && v.Reason == BlockedNoRecord {
		v.Reason = ConsentUnknown
	}
	return v
}
