package secrets

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCreateKeepsWhatIsThere(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "secrets.json")
	if _, err := Load(path); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("before the first run: %v", err)
	}
	first, err := Create(path)
	if err != nil {
		t.Fatal(err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("mode %v, %v", info.Mode(), err)
	}
	second, err := Create(path)
	if err != nil || second.Commitment != first.Commitment {
		t.Fatalf("the secrets were replaced: %v", err)
	}
	if plain, err := second.Open(first.Seal([]byte("text"))); err != nil || string(plain) != "text" {
		t.Errorf("opened %q, %v", plain, err)
	}
}

func TestCommitmentCoversEverySecretOfTheLedger(t *testing.T) {
	keys, err := Generate()
	if err != nil {
		t.Fatal(err)
	}
	other := bytes.Repeat([]byte{1}, keySize)
	for name, change := range map[string]func(*file){
		"pepper":  func(f *file) { f.Pepper += "x" },
		"sealing": func(f *file) { f.SealingKey = other },
		"ledger":  func(f *file) { f.LedgerKey = other },
		"reply":   func(f *file) { f.ReplyKey = other },
	} {
		f := keys.stored
		change(&f)
		if changed, err := fromFile(f); err != nil || changed.Commitment == keys.Commitment {
			t.Errorf("another %s went unnoticed: %v", name, err)
		}
	}
}

func TestDamagedFileIsNamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secrets.json")
	for text, want := range map[string]string{
		`{"pepper": "`:                                 "damaged",
		`{"version": 2}`:                               "version 2",
		`{"version": 1, "pepper": "ab"}`:               "pepper",
		`{"version": 1, "pepper": "0123456789abcdef"}`: "keys",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}
