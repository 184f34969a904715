package consent

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Major is the major version of a notice, or zero for a scope's first, whatever
// its number. So a first notice outdates nothing, and each later major outdates
// every opt-in with a lower Major.
type Major uint16

// The highest parts of a version. The veto's index has 12 bits for a Major.
const (
	MaxMajor = 1<<12 - 1
	maxMinor = 9999
)

// ErrVersionSyntax refuses text that is no version.
var ErrVersionSyntax = fmt.Errorf("it is not major.minor, such as 1.0, up to %d.%d", MaxMajor, maxMinor)

// version is major.minor as one number, in the order of versions.
type version uint32

func (v version) major() Major   { return Major(v >> 16) }
func (v version) String() string { return fmt.Sprintf("%d.%d", v.major(), uint16(v)) }

func parseVersion(text string) (version, error) {
	left, right, _ := strings.Cut(text, ".")
	major, _ := strconv.ParseUint(left, 10, 16)
	minor, _ := strconv.ParseUint(right, 10, 16)
	v := version(major<<16 | minor)
	if major > MaxMajor || minor > maxMinor || v.String() != text {
		return 0, ErrVersionSyntax
	}
	return v, nil
}

// CheckVersion refuses text that is not a version in its one spelling.
func CheckVersion(text string) error {
	_, err := parseVersion(text)
	return err
}

// series is what a tenant has published for one scope. It is zero if that is nothing.
type series struct {
	Latest string `json:"latest"`
	// Majors are those after the first, in order.
	Majors []majorSince `json:"majors,omitempty"`
}

type majorSince struct {
	Major Major `json:"major"`
	Since Time  `json:"since"`
}

// at returns the major that was in force at a time.
func (s series) at(t Time) (m Major) {
	for _, next := range s.Majors {
		if next.Since <= t {
			m = next.Major
		}
	}
	return m
}

func (s series) inForce() Major {
	if len(s.Majors) == 0 {
		return 0
	}
	return s.Majors[len(s.Majors)-1].Major
}

// Topic is a tenant's scope.
type Topic struct {
	Tenant TenantID
	Scope  Scope
}

func (t Topic) key() []byte { return key(seriesTag, t.Tenant[:], []byte{byte(t.Scope)}) }

// series reads the store once in a Tx, however many records ask.
func (tx *Tx) series(t Topic) (series, error) {
	s, known := tx.memo.series[t]
	if known {
		return s, nil
	}
	s, _, err := getJSON[series](tx, t.key())
	if err == nil {
		if tx.memo.series == nil {
			tx.memo.series = map[Topic]series{}
		}
		tx.memo.series[t] = s
	}
	return s, err
}

// extendSeries is for Apply alone.
func (tx *Tx) extendSeries(t Topic, text string, at Time) error {
	v, bad := parseVersion(text)
	s, err := tx.series(t)
	if err = errors.Join(err, bad); err != nil {
		return err
	}
	if last, err := parseVersion(s.Latest); err == nil && v.major() > last.major() {
		s.Majors = append(s.Majors, majorSince{v.major(), at})
		tx.memo.raised = append(tx.memo.raised, InForce{t, v.major()})
	}
	s.Latest = text
	tx.memo.series[t] = s
	return putJSON(tx, t.key(), s, 0)
}

// InForce is the major that a topic's opt-ins must have.
type InForce struct {
	Topic
	Major Major
}

// MajorInForce returns the Major below which an opt-in is outdated.
func (tx *Tx) MajorInForce(tenant TenantID, scope Scope) (Major, error) {
	s, err := tx.series(Topic{tenant, scope})
	return s.inForce(), err
}

// RaisedMajors returns the majors that the entries have put in force, in order.
func (tx *Tx) RaisedMajors() []InForce { return tx.memo.raised }

// MajorsInForce returns the committed majors that are not zero.
func (tx *Tx) MajorsInForce() (all []InForce, err error) {
	var bad error
	err = tx.store.Scan([]byte{seriesTag}, nil, func(k, value []byte) bool {
		var s series
		if bad = json.Unmarshal(value, &s); s.inForce() != 0 {
			all = append(all, InForce{Topic{TenantID(k[1:]), Scope(k[len(k)-1])}, s.inForce()})
		}
		return bad == nil
	})
	return all, errors.Join(err, bad)
}

// NoticeOutdated reports whether a later major has followed a published version.
func (tx *Tx) NoticeOutdated(tenant TenantID, scope Scope, text string) (bool, error) {
	v, bad := parseVersion(text)
	inForce, err := tx.MajorInForce(tenant, scope)
	return bad == nil && v.major() < inForce, err
}

// majorOf checks the notice that an opt-in names, and returns the major under
// which it is given. With no notice, that is the one in force at its evidence.
func (tx *Tx) majorOf(t Topic, notice *NoticeRef, capturedAt Time) (Major, error) {
	s, err := tx.series(t)
	if err != nil || notice == nil {
		return s.at(capturedAt), err
	}
	if err := tx.checkNotice(t, *notice); err != nil {
		return 0, err
	}
	if v, _ := parseVersion(notice.Version); v.major() < s.inForce() {
		return 0, fmt.Errorf("%w; ask the subscriber to agree to %s", ErrNoticeOutdated, s.Latest)
	}
	return s.inForce(), nil
}
