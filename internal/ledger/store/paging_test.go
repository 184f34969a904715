package store

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/rs/zerolog"
)

func TestOnlyTheFilesBeingWrittenAreNotReadAhead(t *testing.T) {
	link := filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(t.TempDir(), link))
	s, err := Open(filepath.Join(link, "store"), zerolog.Nop())
	must(t, err)
	defer func() { must(t, s.Close()) }()
	random := func(path string) bool {
		maps, err := os.ReadFile("/proc/self/smaps")
		must(t, err)
		return regexp.MustCompile(regexp.QuoteMeta(path) + `\n(\w+: .*\n)*VmFlags:.* rr `).Match(maps)
	}
	write := func(count, size int) logFiles {
		t.Helper()
		for n := range count {
			must(t, s.write(Pair{Key: fmt.Append(nil, n), Value: make([]byte, size)}))
		}
		return newestLogs(s.dir)
	}
	first := write(1, 1)
	if !random(first.memtable) || !random(first.values) {
		t.Errorf("one of %v is read ahead", first)
	}
	write(valueLogSize>>20+1, 1<<20)
	if second := write(32, 1); second.values == first.values || !random(second.values) || random(first.values) {
		t.Errorf("the advice has not moved from %s to %s", first.values, second.values)
	}
	must(t, s.Unmap(t.Context()))
	if reopened := write(1, 1); !random(reopened.memtable) || !random(reopened.values) {
		t.Errorf("after reopening, one of %v is read ahead", reopened)
	}
}
