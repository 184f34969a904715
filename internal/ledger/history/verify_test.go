package history

import (
	"bytes"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/store"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/proof"
	"github.com/ghasi/consentd/internal/secrets"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type writes = map[string]consent.Write

// build stores five blocks of one revocation each. It lets tamper change the
// third's writes, or return the blocks to store in its place.
func build(t testing.TB, tamper func(b *block.Block, w writes) *block.Block) *History {
	keys, err := secrets.Generate()
	must(t, err)
	s, err := store.Open(t.TempDir()+"/store", zerolog.Nop())
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	var head block.Head
	for n := range msisdn.Number(5) {
		view := s.View()
		tx := consent.Begin(view, keys, consent.Global{}, head.Seq, 1)
		_, err := tx.Revoke(consent.Choice{Tenant: consent.TenantID{6: 0x40, 8: 0x80}, Number: 93701234567 + n, Scope: consent.OTP})
		view.Close()
		must(t, err)
		w, err := tx.Writes()
		must(t, err)
		b := block.Pack(head, tx.Entries(), keys)
		if head = b.Head; n == 2 {
			b = tamper(b, w)
		}
		if b != nil {
			must(t, s.Commit(b, w, 0))
		}
	}
	h, err := New(s, keys, nil)
	must(t, err)
	return h
}

func TestVerifyLocatesDamage(t *testing.T) {
	for want, tamper := range map[string]func(*block.Block, writes) *block.Block{
		"entry 3: it does not match": func(b *block.Block, _ writes) *block.Block {
			b.Raw = bytes.Replace(b.Raw, []byte("OPT_OUT"), []byte("CLEARED"), 1)
			return b
		},
		"entry 3: missing or out of order": func(*block.Block, writes) *block.Block { return nil },
		"entry 3: missing or out of order: block 4": func(b *block.Block, _ writes) *block.Block {
			b.Head.Seq = 9 // stores it after the others
			return b
		},
		"the state is not what they lead to: it departs": func(b *block.Block, w writes) *block.Block { clear(w); return b },
		"the state is not what they lead to: it has the extra key": func(b *block.Block, w writes) *block.Block {
			w["z"] = consent.Write{Value: []byte{1}}
			return b
		},
	} {
		if _, err := build(t, tamper).Verify(t.Context(), true); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
	h := build(t, intact)
	if head, err := h.Verify(t.Context(), true); err != nil || head.Seq != 5 {
		t.Errorf("%+v, %v", head, err)
	}
	must(t, h.store.DropBlocks(5))
	if _, err := h.Verify(t.Context(), false); err == nil || !strings.Contains(err.Error(), "entries 1 to 5: cut off") {
		t.Error(err)
	}
}

func intact(b *block.Block, _ writes) *block.Block { return b }

// Whatever passes has only payloads that are in the log.
func FuzzProofsAndExports(f *testing.F) {
	h := build(f, intact)
	var export, one bytes.Buffer
	must(f, h.Export(f.Context(), &export, 1))
	must(f, h.Prove(f.Context(), &one, h.keys.Hash(93701234569), ""))
	f.Add(export.Bytes())
	f.Add(one.Bytes())
	f.Fuzz(func(t *testing.T, file []byte) {
		r, err := proof.Verify(bytes.NewReader(file), h.Key(), "")
		genuine := bytes.Equal(file, export.Bytes()) || bytes.Equal(file, one.Bytes())
		if genuine && err != nil || err == nil && (r.Size != 5 || r.Entries == 0 || r.Entries > 5) {
			t.Errorf("%+v, %v", r, err)
		}
	})
}
