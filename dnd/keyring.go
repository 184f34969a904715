package dnd

import (
	"fmt"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"
)

// expiryNotice is how long before a key's expiry the warnings start.
const expiryNotice = 30 * 24 * time.Hour

// Key is a pinned key, or a subkey of one, that is meant for signing.
type Key struct {
	Fingerprint string `json:"fingerprint"`
	// Primary is the fingerprint of a subkey's primary key.
	Primary string `json:"primary,omitempty"`
	// ExpiresAt is zero if neither the key nor its primary expires.
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
	Revoked   bool      `json:"revoked,omitempty"`
}

func (k Key) name() string {
	if k.Primary != "" {
		return fmt.Sprintf("subkey %s of key %s", k.Fingerprint, k.Primary)
	}
	return "key " + k.Fingerprint
}

func (k Key) expired(now time.Time) bool { return !k.ExpiresAt.IsZero() && now.After(k.ExpiresAt) }

// signer is one primary key or subkey of the keyring.
type signer struct {
	Key
	entity *openpgp.Entity
	public *packet.PublicKey
	pinned bool
	signs  bool
}

// keyring is the key file as it stood at one moment. It is not safe for concurrent
// use, because the library caches its verdicts inside the keys.
type keyring struct {
	signers []signer
	absent  []string // pinned, and not in the file
}

func loadKeyring(path string, pins []string, now time.Time) (*keyring, error) {
	entities, err := readKeys(path)
	if err != nil {
		return nil, fmt.Errorf("read dnd.keyring: %w", err)
	}
	k := &keyring{}
	for _, e := range entities {
		k.add(e, pins, now)
	}
	for _, pin := range pins {
		if !slices.ContainsFunc(k.signers, func(s signer) bool { return s.Fingerprint == pin }) {
			k.absent = append(k.absent, pin)
		}
	}
	return k, nil
}

// add takes each key's newest self-signature, so a renewal outweighs an old copy.
func (k *keyring) add(e *openpgp.Entity, pins []string, now time.Time) {
	primary := signer{Key: Key{Fingerprint: hexOf(e.PrimaryKey.Fingerprint), Revoked: e.Revoked(now)}, entity: e, public: e.PrimaryKey}
	primary.pinned = slices.Contains(pins, primary.Fingerprint)
	if self, err := e.PrimarySelfSignature(time.Time{}, nil); err == nil {
		primary.ExpiresAt, primary.signs = expiry(e.PrimaryKey, self), self.FlagSign
	}
	k.signers = append(k.signers, primary)
	for _, sub := range e.Subkeys {
		binding, err := sub.LatestValidBindingSignature(time.Time{}, nil)
		if err != nil {
			continue // anyone can append a subkey; only the binding makes it the owner's
		}
		s := primary
		s.Fingerprint, s.Primary = hexOf(sub.PublicKey.Fingerprint), primary.Fingerprint
		s.public, s.signs = sub.PublicKey, binding.FlagSign
		s.pinned = s.pinned || slices.Contains(pins, s.Fingerprint)
		s.Revoked = s.Revoked || sub.Revoked(binding, time.Time{})
		if own := expiry(sub.PublicKey, binding); !own.IsZero() && (s.ExpiresAt.IsZero() || own.Before(s.ExpiresAt)) {
			s.ExpiresAt = own
		}
		k.signers = append(k.signers, s)
	}
}

func expiry(key *packet.PublicKey, self *packet.Signature) time.Time {
	if self.KeyLifetimeSecs == nil || *self.KeyLifetimeSecs == 0 {
		return time.Time{}
	}
	return key.CreationTime.Add(time.Duration(*self.KeyLifetimeSecs) * time.Second).UTC()
}

func hexOf(fingerprint []byte) string { return fmt.Sprintf("%X", fingerprint) }

// trusted returns the keys whose signatures count, or once did.
func (k *keyring) trusted() []Key {
	var keys []Key
	for _, s := range k.signers {
		if s.pinned && s.signs {
			keys = append(keys, s.Key)
		}
	}
	return keys
}

// warnings says what will make runs fail unless the operator acts.
func (k *keyring) warnings(now time.Time) []string {
	var out []string
	for _, pin := range k.absent {
		out = append(out, fmt.Sprintf("key %s is in dnd.fingerprints but not in dnd.keyring", pin))
	}
	usable := false
	for _, key := range k.trusted() {
		if key.Revoked || key.expired(now) {
			continue
		}
		usable = true
		if key.expired(now.Add(expiryNotice)) {
			out = append(out, fmt.Sprintf("%s expires at %s; get the renewed key, or its successor, from the regulator", key.name(), stamp(key.ExpiresAt)))
		}
	}
	if !usable {
		out = append(out, "no pinned key can sign: each is expired, revoked or absent from dnd.keyring")
	}
	return out
}
