package dnd

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"
	"golang.org/x/text/encoding/unicode"

	"github.com/ghasi/consentd/internal/dndtest"
)

func utf16(t testing.TB, text []byte) []byte {
	out, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)
	must(t, err)
	return out
}

func (f *fixture) signature(sig []byte) { write(f.t, f.path+".sig", sig) }

func (f *fixture) signWith(params openpgp.SignParams) {
	f.signature(f.key.SignWith(bytes.NewReader(f.list), &params))
}

func TestSignaturesThatCount(t *testing.T) {
	t.Parallel()
	for name, arrange := range map[string]func(*fixture){
		"binary": func(*fixture) {},
		"armoured, as .asc": func(f *fixture) {
			must(f.t, os.Remove(f.path+".sig"))
			write(f.t, f.path+".asc", dndtest.Armor(f.t, openpgp.SignatureType, f.key.Sign(f.list, f.now)))
		},
		"a stale .sig beside a good .asc": func(f *fixture) {
			must(f.t, os.Rename(f.path+".sig", f.path+".asc"))
			f.signature(f.key.Sign([]byte("another list"), f.now))
		},
		"by a clock a little ahead": func(f *fixture) { f.signature(f.key.Sign(f.list, f.now.Add(time.Minute))) },
		"by a subkey": func(f *fixture) {
			f.key.AddSubkey(time.Time{})
			f.keyring(f.key.Public())
			f.signature(f.key.Sign(f.list, f.now))
		},
		"by a subkey that only the second copy has": func(f *fixture) {
			old := f.key.Public()
			f.key.AddSubkey(time.Time{})
			f.keyring(old, f.key.Public())
			f.signature(f.key.Sign(f.list, f.now))
		},
		"by a subkey pinned by itself": func(f *fixture) {
			f.cfg.Fingerprints = []string{hexOf(f.key.AddSubkey(time.Time{}).PublicKey.Fingerprint)}
			f.keyring(f.key.Public())
			f.signature(f.key.Sign(f.list, f.now))
		},
		"by a key renewed since it signed": func(f *fixture) {
			f.key.SetExpiry(f.now, f.now.Add(365*day))
			f.keyring(f.key.Public())
		},
		"by a version 6 key": func(f *fixture) {
			f.key = dndtest.NewKeyWith(f.t, &packet.Config{V6Keys: true, Algorithm: packet.PubKeyAlgoEd25519})
			f.cfg.Fingerprints = []string{f.key.Fingerprint()}
			f.keyring(f.key.Public())
			f.signature(f.key.Sign(f.list, time.Now()))
		},
		"beside a stranger's": func(f *fixture) {
			f.signature(slices.Concat(dndtest.NewKey(f.t).Sign(f.list, f.now), f.key.Sign(f.list, f.now)))
		},
		"a binary keyring": func(f *fixture) {
			var file bytes.Buffer
			must(f.t, dndtest.NewKey(f.t).Serialize(&file))
			must(f.t, f.key.Serialize(&file))
			f.keyring(file.Bytes())
		},
		"a keyring from PowerShell": func(f *fixture) {
			f.keyring(utf16(f.t, bytes.ReplaceAll(f.key.Public(), []byte("\n"), []byte("\r\n"))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			arrange(f)
			f.applies(10)
		})
	}
}

func TestSignaturesThatAreRefused(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		code, cause string
		arrange     func(*fixture)
	}{
		"missing": {signatureMissing, "latest.csv.sig", func(f *fixture) { must(f.t, os.Remove(f.path+".sig")) }},
		"empty":   {signatureBad, "not a detached PGP signature", func(f *fixture) { f.signature(nil) }},
		"a key":   {signatureBad, "not a detached PGP signature", func(f *fixture) { f.signature(f.key.Public()) }},
		"huge":    {signatureBad, "larger than 64 KiB", func(f *fixture) { f.signature(make([]byte, 1<<20)) }},
		"too many": {signatureBad, "17 signatures", func(f *fixture) {
			f.signature(bytes.Repeat(f.key.Sign(f.list, f.now), 17))
		}},
		"list changed": {signatureBad, "does not match", func(f *fixture) { write(f.t, f.path, dndtest.List(1, 11)) }},
		"unknown key": {keyNotPinned, "not in dnd.fingerprints nor in dnd.keyring", func(f *fixture) {
			f.signature(dndtest.NewKey(f.t).Sign(f.list, f.now))
		}},
		"key known but not pinned": {keyNotPinned, "which is not in dnd.fingerprints", func(f *fixture) {
			other := dndtest.NewKey(f.t)
			f.keyring(f.key.Public(), other.Public())
			f.signature(other.Sign(f.list, f.now))
		}},
		"key pinned but not known": {keyNotPinned, "pinned but is not in dnd.keyring", func(f *fixture) {
			f.keyring(dndtest.NewKey(f.t).Public())
		}},
		"a stranger's subkey appended to the pinned key": {keyNotPinned, "not in dnd.fingerprints", func(f *fixture) {
			other := dndtest.NewKey(f.t)
			f.key.Subkeys = append(f.key.Subkeys, *other.AddSubkey(time.Time{}))
			f.keyring(f.key.Public())
			f.signature(other.Sign(f.list, f.now))
		}},
		"dated in the future": {signatureFuture, "in the future", func(f *fixture) {
			f.signature(f.key.Sign(f.list, f.now.Add(time.Hour)))
		}},
		"expired": {signatureExpired, "has expired", func(f *fixture) {
			settings := dndtest.At(f.now.Add(-time.Minute))
			settings.SigLifetimeSecs = 1
			f.signWith(openpgp.SignParams{Config: settings})
		}},
		"with a critical notation": {signatureBad, "critical notation", func(f *fixture) {
			f.signWith(openpgp.SignParams{Config: &packet.Config{
				SignatureNotations: []*packet.Notation{{Name: "draft@regulator.example", IsCritical: true}},
			}})
		}},
		"in text mode over UTF-16": {signatureWeak, "text mode", func(f *fixture) {
			f.list = utf16(f.t, f.list)
			write(f.t, f.path, f.list)
			f.signWith(openpgp.SignParams{TextSig: true})
		}},
		"key expired since it signed": {keyExpired, "expired at", func(f *fixture) {
			f.key.SetExpiry(f.now.Add(-day), f.now.Add(-time.Minute))
			f.keyring(f.key.Public())
		}},
		"subkey expired": {keyExpired, "subkey", func(f *fixture) {
			f.key.AddSubkey(f.now.Add(-time.Minute))
			f.keyring(f.key.Public())
			f.signature(f.key.Sign(f.list, f.now.Add(-time.Hour)))
		}},
		"subkey's primary expired": {keyExpired, "subkey", func(f *fixture) {
			f.key.AddSubkey(time.Time{})
			f.signature(f.key.Sign(f.list, f.now))
			f.key.SetExpiry(f.now.Add(-day), f.now.Add(-time.Minute))
			f.keyring(f.key.Public())
		}},
		"subkey revoked in the second copy": {keyRevoked, "subkey", func(f *fixture) {
			sub := f.key.AddSubkey(time.Time{})
			old := f.key.Public()
			f.signature(f.key.Sign(f.list, f.now.Add(-time.Hour)))
			must(f.t, sub.Revoke(packet.KeySuperseded, "", nil))
			f.keyring(old, f.key.Public())
		}},
		"subkey's primary revoked": {keyRevoked, "revoked", func(f *fixture) {
			f.key.AddSubkey(time.Time{})
			old := f.key.Public()
			f.signature(f.key.Sign(f.list, f.now.Add(-time.Hour)))
			must(f.t, f.key.Revoke(packet.KeyRetired, "", nil))
			f.keyring(old, f.key.Public())
		}},
		"keyring damaged": {"", "dnd.keyring", func(f *fixture) { f.keyring(f.key.Public(), f.key.Public()[:200]) }},
		"keyring empty":   {"", "no PGP key", func(f *fixture) { f.keyring() }},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.applies(10)
			c.arrange(f)
			f.fails(c.code, c.cause)
		})
	}
}

func TestKeyringOfSeveralBlocks(t *testing.T) {
	f := newFixture(t)
	second := dndtest.NewKey(t)
	f.cfg.Fingerprints = append(f.cfg.Fingerprints, second.Fingerprint())
	f.key.SetExpiry(f.now.Add(-400*day), f.now.Add(-35*day))
	expired := f.key.Public()
	f.key.SetExpiry(f.now.Add(-40*day), f.now.Add(365*day))
	renewed := f.key.Public()

	f.keyring(expired, []byte("\nThe renewed key:\n"), renewed, second.Public())
	f.applies(10)
	f.keyring(second.Public(), renewed, expired)
	f.applies(10)
	second.Publish(f.path, dndtest.List(0, 11), f.now)
	f.applies(11)
}

func TestTextModeSignatureTakesEitherLineEnd(t *testing.T) {
	f := newFixture(t)
	f.signWith(openpgp.SignParams{TextSig: true})
	f.applies(10)
	write(t, f.path, bytes.ReplaceAll(f.list, []byte("\n"), []byte("\r\n")))
	f.applies(10)
}

func TestWarningThirtyDaysBeforeExpiry(t *testing.T) {
	f := newFixture(t)
	for left, want := range map[time.Duration]string{31 * day: "", 29 * day: f.key.Fingerprint() + " expires at", -day: "no pinned key can sign"} {
		f.key.SetExpiry(f.now.Add(-2*day), f.now.Add(left))
		f.keyring(f.key.Public())
		keys, err := loadKeyring(f.cfg.Keyring, f.cfg.Fingerprints, f.now)
		must(t, err)
		if got := strings.Join(keys.warnings(f.now), "\n"); !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%s left: got %q, want %q", left, got, want)
		}
	}
}

func FuzzKeysAndSignatures(f *testing.F) {
	key := dndtest.NewKey(f)
	f.Add(key.Public())
	f.Add(key.Sign(nil, time.Now()))
	f.Fuzz(func(t *testing.T, file []byte) {
		if sigs, err := parseSignatures([][]byte{file}); (err == nil) == (len(sigs) == 0) {
			t.Errorf("%d signatures, %v", len(sigs), err)
		}
		entities, _ := parseKeys(file)
		k := &keyring{}
		for _, e := range entities {
			k.add(e, nil, time.Now())
		}
		if len(k.trusted()) > 0 {
			t.Error("a key is trusted without a pin")
		}
	})
}
