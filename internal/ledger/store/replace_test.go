package store

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/rs/zerolog"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestDailyListsDoNotFillTheDiskAndARewriteLosesNoWrite(t *testing.T) {
	s, err := Open(t.TempDir()+"/store", zerolog.Nop())
	must(t, err)
	defer s.Close()
	list := bytes.Repeat([]byte{7}, 10<<20)
	var day uint64
	for bloated := false; !bloated; {
		if day++; day > 20 {
			t.Fatal("200 MiB of old lists went unnoticed")
		}
		must(t, s.PutList(day, list))
		must(t, s.DropOtherLists(day))
		must(t, s.CollectGarbage())
		bloated, err = s.Bloated()
		must(t, err)
	}

	const notes = 300
	var writer sync.WaitGroup
	writer.Go(func() {
		for n := range notes {
			if err := s.PutNote(fmt.Sprint(n), []byte{1}); err != nil {
				t.Error(err)
			}
		}
	})
	must(t, s.Rewrite(t.Context(), func(raw []byte) ([]byte, error) { return raw, nil }))
	writer.Wait()
	for n := range notes {
		if note, err := s.Note(fmt.Sprint(n)); note == nil {
			t.Fatalf("write %d is lost: %v", n, err)
		}
	}
	bloated, err := s.Bloated()
	must(t, err)
	view := s.View()
	defer view.Close()
	if kept, err := view.List(day); err != nil || bloated || !bytes.Equal(kept, list) {
		t.Errorf("after the rewrite: %d bytes of list, bloated: %v, %v", len(kept), bloated, err)
	}
}

func TestUnmapKeepsTheContentAndNeverPullsItFromUnderAView(t *testing.T) {
	s, err := Open(t.TempDir()+"/store", zerolog.Nop())
	must(t, err)
	defer s.Close()
	must(t, s.PutNote("a", []byte{1}))
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	view, first := s.View(), s.db
	must(t, s.Unmap(ended))
	if view.Close(); first.IsClosed() {
		t.Fatal("it was closed under a view")
	}
	must(t, s.Unmap(t.Context()))
	if note, err := s.Note("a"); note == nil || !first.IsClosed() {
		t.Errorf("%v, %v; the old files are closed: %v", note, err, first.IsClosed())
	}
}
