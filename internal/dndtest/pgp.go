// Package dndtest plays the regulator in tests and benchmarks: it makes PGP keys,
// signs lists, and serves them over SFTP.
package dndtest

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"
)

// keyAge leaves room to date signatures, renewals and expiries in the past.
const keyAge = 1000 * 24 * time.Hour

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Write writes a file that only its owner can read, and returns its path.
func Write(t testing.TB, path string, content []byte) string {
	t.Helper()
	Must(t, os.WriteFile(path, content, 0o600))
	return path
}

// Number returns the i'th number of every List.
func Number(i int) string { return fmt.Sprintf("+937%08d", i) }

// List returns a list in the regulator's format with the numbers from one index
// up to, and not including, another.
func List(from, to int) []byte {
	list := []byte("msisdn,registered_at,category\n")
	for i := from; i < to; i++ {
		list = append(append(list, Number(i)...), ",2026-03-14T08:00:00Z,ALL\n"...)
	}
	return list
}

// Key is a regulator's key, made long ago.
type Key struct {
	*openpgp.Entity
	t testing.TB
}

// At returns the settings with which a key acts at a given time.
func At(when time.Time) *packet.Config {
	return &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA, Time: func() time.Time { return when }}
}

// NewKey returns an Ed25519 key that never expires.
func NewKey(t testing.TB) *Key {
	t.Helper()
	return NewKeyWith(t, At(time.Now().Add(-keyAge)))
}

// NewKeyWith returns a key made with the given settings.
func NewKeyWith(t testing.TB, settings *packet.Config) *Key {
	t.Helper()
	e, err := openpgp.NewEntity("Regulator", "", "dnd@regulator.example", settings)
	Must(t, err)
	return &Key{e, t}
}

// Fingerprint returns the primary key's, as it is pinned.
func (k *Key) Fingerprint() string { return fmt.Sprintf("%X", k.PrimaryKey.Fingerprint) }

// AddSubkey adds a subkey, which signs from now on. A zero expiry is never.
func (k *Key) AddSubkey(expires time.Time) *openpgp.Subkey {
	settings := At(k.PrimaryKey.CreationTime.Add(time.Duration(len(k.Subkeys)) * time.Hour))
	if !expires.IsZero() {
		settings.KeyLifetimeSecs = uint32(expires.Sub(settings.Now()).Seconds())
	}
	Must(k.t, k.AddSigningSubkey(settings))
	return &k.Subkeys[len(k.Subkeys)-1]
}

// SetExpiry replaces the key's self-signature with one made at a given time, as
// gpg does when it changes or renews the expiry.
func (k *Key) SetExpiry(at, expires time.Time) {
	lifetime := uint32(expires.Sub(k.PrimaryKey.CreationTime).Seconds())
	for _, id := range k.Identities {
		self := id.SelfCertifications[0].Packet
		self.CreationTime, self.KeyLifetimeSecs = at, &lifetime
		Must(k.t, self.SignUserId(id.Name, k.PrimaryKey, k.PrivateKey, At(at)))
	}
}

// Public returns the key as it now stands, armoured.
func (k *Key) Public() []byte {
	var packets bytes.Buffer
	Must(k.t, k.Serialize(&packets))
	return Armor(k.t, openpgp.PublicKeyType, packets.Bytes())
}

// Sign returns a binary detached signature, dated at.
func (k *Key) Sign(list []byte, at time.Time) []byte {
	return k.SignWith(bytes.NewReader(list), &openpgp.SignParams{Config: At(at)})
}

// SignWith returns a binary detached signature made with the given settings.
func (k *Key) SignWith(list io.Reader, params *openpgp.SignParams) []byte {
	var sig bytes.Buffer
	Must(k.t, openpgp.DetachSignWithParams(&sig, []*openpgp.Entity{k.Entity}, list, params))
	return sig.Bytes()
}

// Publish writes a list to path, and its signature beside it.
func (k *Key) Publish(path string, list []byte, at time.Time) {
	Write(k.t, path, list)
	Write(k.t, path+".sig", k.Sign(list, at))
}

// Armor wraps packets in one armoured block, with no line end after it.
func Armor(t testing.TB, kind string, packets []byte) []byte {
	var out strings.Builder
	w, err := armor.Encode(&out, kind, nil)
	Must(t, err)
	_, err = w.Write(packets)
	Must(t, err)
	Must(t, w.Close())
	return []byte(out.String())
}
