package consent

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/ghasi/consentd/internal/jcs"
	"github.com/ghasi/consentd/internal/secrets"
)

// encode fills Sealed and Raw. The sealed text is Private as one line of JSON,
// and then its Bulk.
func (e *Entry) encode(keys *secrets.Keys) (err error) {
	if p := &e.Private; p.Number != 0 || p.Ref != "" || p.Body != "" || len(p.Bulk) > 0 {
		plain, err := json.Marshal(p)
		if err != nil {
			return err
		}
		e.Sealed = keys.Seal(append(append(plain, '\n'), p.Bulk...))
		e.SealedDigest = sha256.Sum256(e.Sealed)
	}
	var changed bool
	if e.Raw, changed, err = jcs.Marshal(&e.Payload); err != nil {
		return err
	}
	// Encoding composes characters and mends bad UTF-8. This replica must apply
	// exactly what the others will read.
	if changed {
		e.Payload = Payload{}
		return e.read(e.Raw)
	}
	return nil
}

// read is most of what following, verifying or relaying the log costs, so it uses
// the faster decoder. A canonical payload has no name twice, and is not searched for one.
func (p *Payload) read(raw []byte) error {
	return jsonv2.Unmarshal(raw, p, jsontext.AllowDuplicateNames(true))
}

// Decode reads a stored entry. It keeps raw and sealed, and with no keys it
// leaves the private part sealed.
func Decode(raw, sealed []byte, keys *secrets.Keys) (*Entry, error) {
	e := &Entry{Raw: raw, Sealed: sealed}
	if err := e.read(raw); err != nil {
		return nil, fmt.Errorf("its payload cannot be read: %w", err)
	}
	if len(sealed) == 0 {
		return e, nil
	}
	if sha256.Sum256(sealed) != e.SealedDigest {
		return nil, errors.New("its sealed part does not match the digest in its payload")
	}
	if keys == nil {
		return e, nil
	}
	plain, err := keys.Open(sealed)
	if err != nil {
		return nil, fmt.Errorf("its sealed part cannot be opened: %w", err)
	}
	line, bulk, _ := bytes.Cut(plain, []byte{'\n'})
	if len(bulk) > 0 {
		e.Private.Bulk = bulk
	}
	if jsonv2.Unmarshal(line, &e.Private) != nil {
		return nil, errors.New("its sealed part cannot be read")
	}
	return e, nil
}

// MayBe is a quick test for whether a raw payload is worth decoding. It is never
// false for an entry of this type.
func (t Type) MayBe(raw []byte) bool { return bytes.Contains(raw, []byte(t)) }
