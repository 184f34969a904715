package block

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"testing"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/secrets"
)

func sample(t testing.TB) (*secrets.Keys, []*consent.Entry) {
	keys, err := secrets.Generate()
	if err != nil {
		t.Fatal(err)
	}
	tx := consent.Begin(nil, keys, consent.Global{}, 0, 1)
	for range 3 {
		e := &consent.Entry{Payload: consent.Payload{Type: consent.DNDBypassOverflow}, Private: consent.Private{Ref: "text"}}
		if err := tx.Append(e); err != nil {
			t.Fatal(err)
		}
	}
	return keys, tx.Entries()
}

func TestChainIsAsSpecified(t *testing.T) {
	keys, entries := sample(t)
	var want [32]byte
	for _, e := range entries {
		payloadHash := sha256.Sum256(e.Raw)
		want = sha256.Sum256(append(payloadHash[:], want[:]...))
	}
	b, opened, err := Open(Pack(Head{}, entries, keys).Raw, Head{}, keys)
	if err != nil || b.Head != (Head{1, 3, want}) || opened[2].Private.Ref != "text" {
		t.Errorf("%+v, %v", b, err)
	}
}

func TestEveryAlteredByteIsLocated(t *testing.T) {
	keys, entries := sample(t)
	raw := Pack(Head{}, entries, keys).Raw
	for i := range raw {
		want := uint64(1)
		for n, e := range entries[:2] {
			if i >= bytes.Index(raw, e.Sealed)+len(e.Sealed) {
				want = uint64(n + 2)
			}
		}
		altered := bytes.Clone(raw)
		altered[i] ^= 0x10
		_, _, err := Open(altered, Head{}, keys)
		if broken, ok := errors.AsType[*Break](err); !ok || broken.From != want || broken.To != want {
			t.Errorf("byte %d, of entry %d: %v", i, want, err)
		}
	}
}

func TestChainVerifiesWithoutSealedParts(t *testing.T) {
	keys, entries := sample(t)
	whole := Pack(Head{}, entries, keys)
	entries[1].Sealed = nil
	erased := append(bytes.Clone(whole.Raw[:headerSize]), Pack(Head{}, entries, keys).Raw[headerSize:]...)
	if b, opened, err := Open(erased, Head{}, keys); err != nil || b.Head != whole.Head || opened[1].Private.Ref != "" {
		t.Errorf("after erasure: %v", err)
	}
}

func TestBlockMustFollowTheHead(t *testing.T) {
	keys, entries := sample(t)
	raw := Pack(Head{Block: 1, Seq: 5, Hash: consent.Digest{1}}, entries, keys).Raw
	for _, head := range []Head{{}, {1, 5, consent.Digest{2}}, {2, 8, consent.Digest{1}}} {
		if _, _, err := Open(raw, head, keys); err == nil {
			t.Errorf("accepted after %+v", head)
		}
	}
}

func FuzzOpen(f *testing.F) {
	keys, entries := sample(f)
	whole := Pack(Head{}, entries, keys)
	f.Add(whole.Raw[headerSize:])
	f.Fuzz(func(t *testing.T, body []byte) {
		if b, err := Parse(body); err == nil {
			_ = b.Each(func(Stored) error { return nil })
		}
		_, opened, err := Open(append(bytes.Clone(whole.Raw[:headerSize]), body...), Head{}, keys)
		for i := 0; err == nil && i < len(entries); i++ {
			if !bytes.Equal(opened[i].Raw, entries[i].Raw) {
				t.Errorf("accepted another payload: %s", opened[i].Raw)
			}
		}
	})
}
