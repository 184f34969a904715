package dnd

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"
)

const (
	// clockSkew is how far ahead of ours the regulator's clock may run.
	clockSkew = 5 * time.Minute
	// maxSignatures bounds how many times a list is hashed. A key change needs two.
	maxSignatures = 16
)

// signature is one that has verified.
type signature struct {
	at  time.Time
	key Key
}

// verify returns the newest signature in files that a pinned key has made over the
// list. If there is none, it returns the refusal that tells the operator most.
//
// The library's own verifier judges a key as of the signature's date, which the
// signer chooses: a key that has since expired could backdate a list, and a key
// renewed since it signed would be refused. So keys are judged as of now.
func (k *keyring) verify(list *download, files [][]byte, now time.Time) (signature, error) {
	sigs, err := parseSignatures(files)
	if err != nil {
		return signature{}, err
	}
	slices.SortStableFunc(sigs, func(a, b *packet.Signature) int { return b.CreationTime.Compare(a.CreationTime) })
	var ours, foreign error
	for _, sig := range sigs {
		s, err := k.signerOf(sig)
		if err != nil {
			foreign = cmp.Or(foreign, err)
			continue
		}
		if err = s.verify(list, sig, now); err == nil {
			return signature{sig.CreationTime.UTC(), s.Key}, nil
		}
		ours = cmp.Or(ours, err)
	}
	return signature{}, cmp.Or(ours, foreign)
}

func parseSignatures(files [][]byte) ([]*packet.Signature, error) {
	var sigs []*packet.Signature
	for _, file := range files {
		blocks, _ := dearmor(file) // a damaged file must not hide a good one beside it
		for _, block := range blocks {
			found, _ := signaturesIn(block)
			sigs = append(sigs, found...)
		}
	}
	sigs = slices.DeleteFunc(sigs, func(s *packet.Signature) bool {
		return s.SigType != packet.SigTypeBinary && s.SigType != packet.SigTypeText || s.IssuerKeyId == nil
	})
	switch {
	case len(sigs) == 0:
		return nil, refuse(signatureBad, "the signature file is damaged, or is not a detached PGP signature as `gpg --detach-sign` makes")
	case len(sigs) > maxSignatures:
		return nil, refuse(signatureBad, "the signature file holds %d signatures; the limit is %d", len(sigs), maxSignatures)
	}
	return sigs, nil
}

func (k *keyring) signerOf(sig *packet.Signature) (signer, error) {
	name := fmt.Sprintf("key %016X", *sig.IssuerKeyId)
	if issuer := hexOf(sig.IssuerFingerprint); slices.Contains(k.absent, issuer) {
		return signer{}, refuse(keyNotPinned, "the signature is from key %s, which is pinned but is not in dnd.keyring; add it there", issuer)
	} else if issuer != "" {
		name = "key " + issuer
	}
	where := "dnd.fingerprints nor in dnd.keyring; if it is a new subkey of a pinned key, add the updated key to dnd.keyring"
	for _, s := range k.signers {
		if !sig.CheckKeyIdOrFingerprint(s.public) {
			continue
		}
		if s.pinned {
			return s, nil
		}
		name, where = s.name(), "dnd.fingerprints"
	}
	return signer{}, refuse(keyNotPinned, "the signature is from %s, which is not in %s", name, where)
}

func (s signer) verify(list *download, sig *packet.Signature, now time.Time) error {
	var policy *packet.Config // nil is the library's defaults
	if policy.RejectMessageHashAlgorithm(sig.Hash) {
		return refuse(signatureWeak, "the signature uses %s, which can be forged; the regulator must sign with SHA-256 or better", sig.Hash)
	}
	if err := s.matches(list, sig); err != nil {
		return err
	}
	signed := sig.CreationTime
	switch {
	case s.Revoked:
		return refuse(keyRevoked, "the signature is from %s, which is revoked; get the regulator's new key", s.name())
	case s.expired(now):
		return refuse(keyExpired, "the signature is from %s, which expired at %s; add the renewed key to dnd.keyring", s.name(), stamp(s.ExpiresAt))
	case signed.After(now.Add(clockSkew)):
		return refuse(signatureFuture, "the signature is dated %s, in the future; check this host's clock and the regulator's", stamp(signed))
	case signed.Before(s.public.CreationTime):
		return refuse(signatureBad, "the signature is dated %s, before its key was made", stamp(signed))
	case slices.ContainsFunc(sig.Notations, func(n *packet.Notation) bool { return n.IsCritical }):
		return refuse(signatureBad, "the signature has a critical notation, a condition that consentd cannot check")
	}
	if signed.After(now) {
		now = signed
	}
	if sig.SigExpired(now) {
		return refuse(signatureExpired, "the signature of %s has expired; the regulator must sign the list again", stamp(signed))
	}
	if key, ok := s.entity.SigningKeyById(now, s.public.KeyId, policy); !ok || key.PublicKey != s.public {
		return refuse(signatureWeak, "the signature is from %s, which is not valid for signing, or is too weak (DSA, or RSA under 2048 bits)", s.name())
	}
	return nil
}

func (s signer) matches(list *download, sig *packet.Signature) error {
	hash, err := sig.PrepareVerify()
	if err != nil {
		return refuse(signatureBad, "the signature cannot be checked: %v", err)
	}
	var signed io.Writer = hash
	if sig.SigType == packet.SigTypeText {
		// Text mode lets anyone add or drop a CR byte before an LF byte, which in
		// UTF-16 or a workbook changes what is read.
		if list.binary {
			return refuse(signatureWeak, "the signature is in text mode, which does not protect UTF-16 or a workbook; the regulator must sign without --textmode")
		}
		signed = openpgp.NewCanonicalTextHash(hash)
	}
	if _, err := io.Copy(signed, list.reader()); err != nil {
		return fmt.Errorf("read the download: %w", err)
	}
	if s.public.VerifySignature(hash, sig) != nil {
		return refuse(signatureBad, "the signature does not match the list: the list was changed or cut short after it was signed, or the signature is another list's")
	}
	return nil
}

// midUpload reports whether err is what one sees of a list while it is being replaced.
func midUpload(err error) bool {
	var r *Refusal
	return errors.As(err, &r) && (r.Code == signatureBad || r.Code == signatureMissing)
}
