package citizen

import (
	"crypto/hmac"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

// The paths under which links are served.
const (
	ConfirmPath = "/c/"
	RevokePath  = "/r/"
)

// Refusals of a link.
var (
	ErrBadLink     = errors.New("the link is not one of ours")
	ErrLinkExpired = errors.New("the link has expired")
)

// revocable is what a revoke link says. It names a record, so it works once.
type revocable struct {
	Hash    msisdn.Hash
	Record  consent.RecordID
	Expires consent.Time
}

// link signs a value of fixed size. The path is part of what is signed.
func link[T any](s *Service, path string, value T) string {
	data, _ := binary.Append(nil, binary.BigEndian, value) // the size is fixed
	return s.PublicURL + path + base64.RawURLEncoding.EncodeToString(append(data, s.MAC(path, data)...))
}

// open takes a token only if signing its value gives that very token, so each has one spelling.
func open[T any](s *Service, path, token string) (value T, err error) {
	data, err := base64.RawURLEncoding.DecodeString(token)
	if err == nil {
		_, err = binary.Decode(data, binary.BigEndian, &value)
	}
	if err != nil || !hmac.Equal([]byte(link(s, path, value)), []byte(s.PublicURL+path+token)) {
		return *new(T), ErrBadLink
	}
	return value, nil
}

// RevokeURL returns a link that withdraws one record, for as long as a session lasts.
func (s *Service) RevokeURL(hash msisdn.Hash, id consent.RecordID) string {
	return link(s, RevokePath, revocable{hash, id, consent.At(time.Now().Add(s.Settings.SessionTTL))})
}

// OpenRevokeLink returns the record that a link's token names.
func (s *Service) OpenRevokeLink(token string) (msisdn.Hash, consent.RecordID, error) {
	r, err := open[revocable](s, RevokePath, token)
	if err == nil && r.Expires <= consent.At(time.Now()) {
		err = ErrLinkExpired
	}
	return r.Hash, r.Record, err
}
