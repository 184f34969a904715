package dnd

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"

	"github.com/ProtonMail/go-crypto/openpgp/armor"
	pgperrors "github.com/ProtonMail/go-crypto/openpgp/errors"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"

	"github.com/ghasi/consentd/internal/textfile"
)

// maxKeyringBytes holds thousands of keys.
const maxKeyringBytes = 16 << 20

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
