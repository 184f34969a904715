package dnd

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/armor"
	pgperrors "github.com/ProtonMail/go-crypto/openpgp/errors"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"

	"github.com/ghasi/consentd/internal/textfile"
)

const (
	// maxKeyringBytes holds thousands of keys.
	maxKeyringBytes = 16 << 20
	// expiryNotice is how long before a key's expiry the warnings start.
	expiryNotice = 30 * 24 * time.Hour
)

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

// readKeys returns every key in a file, with its copies merged, so that neither a
// renewal nor a revocation depends on the order of the blocks.
func readKeys(path string) ([]*openpgp.Entity, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	file, err := io.ReadAll(io.LimitReader(f, maxKeyringBytes+1))
	if err != nil {
		return nil, err
	}
	if len(file) > maxKeyringBytes {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxKeyringBytes>>20)
	}
	entities, err := parseKeys(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; `gpg --export --armor` writes what is needed", path, err)
	}
	return entities, nil
}

func parseKeys(file []byte) ([]*openpgp.Entity, error) {
	blocks, err := dearmor(file)
	if err != nil {
		return nil, err
	}
	var (
		entities    []*openpgp.Entity
		revocations []*packet.Signature
	)
	for i, block := range blocks {
		// A revocation certificate is a block with no key in it.
		sigs, _ := signaturesIn(block)
		sigs = slices.DeleteFunc(sigs, func(s *packet.Signature) bool { return s.SigType != packet.SigTypeKeyRevocation })
		revocations = append(revocations, sigs...)
		copies, err := openpgp.ReadKeyRing(bytes.NewReader(block))
		if err != nil && len(sigs) == 0 && !errors.As(err, new(pgperrors.UnsupportedError)) {
			return nil, fmt.Errorf("block %d is not a PGP key (%w)", i+1, err)
		}
		for _, e := range copies {
			if at := slices.IndexFunc(entities, func(known *openpgp.Entity) bool {
				return bytes.Equal(known.PrimaryKey.Fingerprint, e.PrimaryKey.Fingerprint)
			}); at >= 0 {
				merge(entities[at], e)
			} else {
				entities = append(entities, e)
			}
		}
	}
	if len(entities) == 0 {
		return nil, errors.New("it holds no PGP key")
	}
	for _, e := range entities {
		for _, sig := range revocations { // the library ignores those that another key made
			e.Revocations = append(e.Revocations, packet.NewVerifiableSig(sig))
		}
	}
	return entities, nil
}

func merge(into, from *openpgp.Entity) {
	into.DirectSignatures = append(into.DirectSignatures, from.DirectSignatures...)
	for name, id := range from.Identities {
		if known, ok := into.Identities[name]; ok {
			known.SelfCertifications = append(known.SelfCertifications, id.SelfCertifications...)
			known.Revocations = append(known.Revocations, id.Revocations...)
		} else {
			into.Identities[name] = id
		}
	}
	for _, sub := range from.Subkeys {
		at := slices.IndexFunc(into.Subkeys, func(known openpgp.Subkey) bool {
			return bytes.Equal(known.PublicKey.Fingerprint, sub.PublicKey.Fingerprint)
		})
		if at < 0 {
			sub.Primary = into
			into.Subkeys = append(into.Subkeys, sub)
			continue
		}
		known := &into.Subkeys[at]
		known.Bindings = append(known.Bindings, sub.Bindings...)
		known.Revocations = append(known.Revocations, sub.Revocations...)
	}
}

// armored also matches the colon with which gpg disarms a spare revocation certificate.
var armored = regexp.MustCompile(`(?s):?-----BEGIN PGP [A-Z ]+-----.*?(-----END PGP [A-Z ]+-----|$)`)

// dearmor returns the packets of each armoured block, or of a binary file. The
// library reads one block and drops the rest.
func dearmor(file []byte) ([][]byte, error) {
	text, err := io.ReadAll(textfile.Reader(bytes.NewReader(file)))
	if err != nil {
		return nil, err
	}
	found := armored.FindAll(text, -1)
	if found == nil {
		return [][]byte{file}, nil
	}
	var blocks [][]byte
	for i, one := range found {
		if one[0] == ':' {
			continue
		}
		var packets []byte
		block, err := armor.Decode(bytes.NewReader(one))
		if err == nil {
			packets, err = io.ReadAll(block.Body)
		}
		if err != nil {
			return nil, fmt.Errorf("armoured block %d is damaged (%w)", i+1, err)
		}
		blocks = append(blocks, packets)
	}
	return blocks, nil
}

// signaturesIn returns the signature packets up to the first error.
func signaturesIn(block []byte) ([]*packet.Signature, error) {
	var sigs []*packet.Signature
	for packets := packet.NewReader(bytes.NewReader(block)); ; {
		p, err := packets.Next()
		if errors.Is(err, io.EOF) {
			return sigs, nil
		}
		if err != nil {
			return sigs, err
		}
		if sig, ok := p.(*packet.Signature); ok {
			sigs = append(sigs, sig)
		}
	}
}
