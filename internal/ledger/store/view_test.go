package store

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/rs/zerolog"
)

func TestALostValueIsNotCopiedAsAnEmptyOne(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "store")
	s, err := Open(dir, zerolog.Nop())
	must(t, err)
	must(t, s.PutList(1, bytes.Repeat([]byte{7}, 1<<16)))
	must(t, s.Close())
	must(t, os.Remove(filepath.Join(dir, "000001.vlog")))
	must(t, os.WriteFile(filepath.Join(dir, "000002.vlog"), make([]byte, valueLogHeader), 0o600))

	s, err = Open(dir, zerolog.Nop())
	must(t, err)
	defer s.Close()
	view := s.View()
	err = view.Dump(func(Pair) error { return nil })
	view.Close()
	if err == nil {
		t.Error("a snapshot would be signed without the value")
	}
	if s.Rewrite(t.Context(), func(raw []byte) ([]byte, error) { return raw, nil }) == nil {
		t.Error("a rewrite has dropped the value")
	}
}
