package consent

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/google/uuid"
	"github.com/oklog/ulid/v2"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/secrets"
)

// TenantID is a tenant's UUID. The zero value is no tenant, and null in JSON.
type TenantID [16]byte

var errTenant = errors.New("the tenant is not a UUIDv4")

// ParseTenant reads a UUIDv4 with its dashes, in either letter case. It does not
// allocate for a valid one.
func ParseTenant(text []byte) (TenantID, error) {
	const dashedLength = 36
	if len(text) != dashedLength {
		return TenantID{}, errTenant
	}
	id, err := uuid.ParseBytes(text)
	if err != nil || id.Version() != 4 || id.Variant() != uuid.RFC4122 {
		return TenantID{}, errTenant
	}
	return TenantID(id), nil
}

// IsZero reports whether there is no tenant.
func (t TenantID) IsZero() bool { return t == TenantID{} }

func (t TenantID) String() string { return uuid.UUID(t).String() }

// MarshalJSON writes the UUID in lower case, or null.
func (t TenantID) MarshalJSON() ([]byte, error) { return t.AppendJSON(nil), nil }

// AppendJSON appends what MarshalJSON writes.
func (t TenantID) AppendJSON(dst []byte) []byte {
	if t.IsZero() {
		return append(dst, "null"...)
	}
	return append(append(append(dst, '"'), t.String()...), '"')
}

// UnmarshalText reads as ParseTenant does.
func (t *TenantID) UnmarshalText(text []byte) (err error) {
	*t, err = ParseTenant(text)
	return err
}

// RecordID is a record's ULID, written with the prefix cn_. The zero value is
// no record, and is written as no text.
type RecordID [16]byte

const recordPrefix = "cn_"

// RecordIDLength is the length of a RecordID as text.
const RecordIDLength = len(recordPrefix) + ulid.EncodedSize

func newRecordID(now Time) RecordID {
	var id ulid.ULID
	_ = id.SetTime(ulid.Timestamp(now.Std())) // fails only after the year 10000
	_, _ = rand.Read(id[6:])
	return RecordID(id)
}

// IsZero reports whether there is no record.
func (id RecordID) IsZero() bool { return id == RecordID{} }

// CreatedAt returns when the record was made, to the millisecond.
func (id RecordID) CreatedAt() Time { return At(ulid.ULID(id).Timestamp()) }

// Append appends the id as text. It allocates only if dst is too small.
func (id RecordID) Append(dst []byte) []byte {
	if id.IsZero() {
		return dst
	}
	var text [ulid.EncodedSize]byte
	_ = ulid.ULID(id).MarshalTextTo(text[:]) // fails only on a buffer of another size
	return append(append(dst, recordPrefix...), text[:]...)
}

func (id RecordID) String() string { return string(id.Append(make([]byte, 0, RecordIDLength))) }

// MarshalText writes what Append does.
func (id RecordID) MarshalText() ([]byte, error) {
	return id.Append(make([]byte, 0, RecordIDLength)), nil
}

// UnmarshalText reads what MarshalText wrote.
func (id *RecordID) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*id = RecordID{}
		return nil
	}
	return (*ulid.ULID)(id).UnmarshalText(bytes.TrimPrefix(text, []byte(recordPrefix)))
}

// Digest is a SHA-256 value, written in hex.
type Digest [sha256.Size]byte

func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// MarshalText writes 64 hex digits.
func (d Digest) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, d[:]), nil }

// UnmarshalText reads 64 hex digits.
func (d *Digest) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(d)) {
		return errors.New("a SHA-256 digest has 64 hex digits")
	}
	_, err := hex.Decode(d[:], text)
	return err
}

// maxPublicID is the longest message or trace id that is kept as it came.
const maxPublicID = 128

// PublicID returns another system's id in a form that is safe in a payload, an
// event or a log. That is the id itself, unless it is very long, is not plain
// ASCII, or has the subscriber's number in it, as some gateways' ids do. Such an
// id becomes a digest, keyed by a secret, or else trying every number would find it.
func PublicID(keys *secrets.Keys, id string, number msisdn.Number) string {
	const telling = 7 // the digits that the masked number hides
	digits := number.E164()
	plain := len(id) <= maxPublicID && !strings.ContainsFunc(id, func(r rune) bool { return r < ' ' || r > '~' })
	if plain && (number == 0 || !strings.Contains(id, digits[max(1, len(digits)-telling):])) {
		return id
	}
	return "digest-" + hex.EncodeToString(keys.Derive("public id " + id)[:16])
}
