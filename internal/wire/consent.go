package wire

import "github.com/ghasi/consentd/internal/consent"

// SubjectStatus says where a number or an installation stands, and what to ask.
type SubjectStatus struct {
	Scopes []ScopeStatus `json:"scopes"`
	ToAsk  []Question    `json:"toAsk"`
}

// ScopeStatus is where a subject stands in one scope.
type ScopeStatus struct {
	Scope      consent.Scope      `json:"scope"`
	Status     consent.State      `json:"status"`
	RecordID   consent.RecordID   `json:"recordId,omitzero"`
	ValidUntil consent.Time       `json:"validUntil,omitzero"`
	Notice     *consent.NoticeRef `json:"notice,omitempty"`
}

// Question is a text to show, and what an opt-in then names.
type Question struct {
	Scope  consent.Scope     `json:"scope"`
	Notice consent.NoticeRef `json:"notice"`
	Text   string            `json:"text"`
}

// Purposes are what is done with which data.
type Purposes struct {
	Categories []string `json:"dataCategories"`
	Activities []string `json:"processingActivities"`
}

// VerifyRequest asks what a consent covers.
type VerifyRequest struct {
	TenantID string `json:"tenantId,omitempty"`
	MSISDN   string `json:"msisdn"`
	Scope    string `json:"scope,omitempty"`
	Purposes
}

// Verified answers a VerifyRequest. It is Valid if the consent stands and nothing is missing.
type Verified struct {
	Valid    bool             `json:"valid"`
	Status   consent.State    `json:"status"`
	RecordID consent.RecordID `json:"recordId,omitzero"`
	Covered  Purposes         `json:"covered"`
	Missing  Purposes         `json:"missing"`
}

// ChoiceRequest reports a choice on an installation.
type ChoiceRequest struct {
	TenantID   string     `json:"tenantId,omitempty"`
	Scope      string     `json:"scope"`
	Status     string     `json:"status"`
	Source     Source     `json:"source"`
	ValidUntil string     `json:"validUntil,omitempty"`
	Notice     *NoticeRef `json:"notice,omitempty"`
}

// LinkRequest joins an installation to a number.
type LinkRequest struct {
	TenantID string `json:"tenantId,omitempty"`
	MSISDN   string `json:"msisdn"`
	OptInID  string `json:"optinId"`
}

// Installation answers a change to one. It has no texts, for an idempotency key remembers it.
type Installation struct {
	Linked bool          `json:"linked"`
	Scopes []ScopeStatus `json:"scopes"`
}

// InstallationStatus is the SubjectStatus of an installation.
type InstallationStatus struct {
	Linked bool `json:"linked"`
	SubjectStatus
}

// Statistics count what happened in the days From through To.
type Statistics struct {
	From       string    `json:"from"`
	To         string    `json:"to"`
	Total      Counts    `json:"total"`
	ByScope    Breakdown `json:"byScope"`
	BySource   Breakdown `json:"bySource"`
	ByLanguage Breakdown `json:"byLanguage"`
	ByDay      Breakdown `json:"byDay"`
}

// Breakdown is Counts by some name.
type Breakdown map[string]Counts

// Counts are three kinds of record, and two of message.
type Counts struct {
	Granted uint64 `json:"granted"`
	Revoked uint64 `json:"revoked"`
	Expired uint64 `json:"expired"`
	Stops   uint64 `json:"stops"`
	Starts  uint64 `json:"starts"`
}
