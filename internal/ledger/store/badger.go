package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/rs/zerolog"
)

const (
	valueLogSize = 64 << 20
	// valueLogHeader is the start of each value-log file. Zeros mean no encryption.
	valueLogHeader = 20
)

func openBadger(dir string, synced bool, log zerolog.Logger) (*badger.DB, error) {
	if err := prepare(dir); err != nil {
		return nil, fmt.Errorf("prepare the store in %s: %w", dir, err)
	}
	db, err := badger.Open(badger.DefaultOptions(dir).
		WithLogger(badgerLog{log}).
		WithMetricsEnabled(false).
		WithDetectConflicts(false).
		// Unsynced, a power cut can keep a key and lose its value. Synced, the
		// store is also a copy from which a damaged stream can be repaired.
		WithSyncWrites(synced).
		// Blocks go to the value log, where compaction does not rewrite them. A
		// transaction counts only the values below this size, which keeps the
		// largest block's within the 15% of a memtable that Badger allows.
		WithValueThreshold(1 << 10).
		WithValueLogFileSize(valueLogSize).
		WithMemTableSize(32 << 20).
		WithNumMemtables(3).
		WithBaseTableSize(8 << 20).
		WithBaseLevelSize(64 << 20).
		WithNumCompactors(2).
		// Hashes do not compress. Plain tables are read in place from the page
		// cache, so Badger needs no cache of its own.
		WithCompression(options.None).
		WithBlockCacheSize(0))
	if err != nil {
		return nil, fmt.Errorf("open the store in %s: %w; if it is damaged, move it away, and the daemon rebuilds it from the log", dir, err)
	}
	return db, nil
}

// prepare works round two habits of Badger's when it opens a directory.
func prepare(dir string) error {
	files, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var newest string
	for _, f := range files {
		ext := filepath.Ext(f.Name())
		info, err := f.Info()
		switch {
		case ext != ".mem" && ext != ".vlog":
		case err != nil:
			return err
		case info.Size() == 0:
			// A kill between creating a file and sizing it leaves this, and Badger
			// refuses to open with it there.
			if err := os.Remove(filepath.Join(dir, f.Name())); err != nil {
				return err
			}
		case ext == ".vlog":
			newest = f.Name()
		}
	}
	if newest == "" {
		return nil
	}
	return retireValueLog(dir, newest)
}

// retireValueLog puts an empty value-log file after the newest. Badger cuts the
// newest off at its first bad checksum, taking it for a torn write, and so one
// altered byte would destroy every later block and the evidence with them. Our
// writes are synced before any key points to them, so a torn one is harmless.
func retireValueLog(dir, newest string) error {
	var n int
	if _, err := fmt.Sscanf(newest, "%d.vlog", &n); err != nil {
		return err
	}
	f, err := os.OpenFile(filepath.Join(dir, newest), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	// After a kill the file still has its padding of zeros.
	used, chunk := info.Size(), make([]byte, 1<<20)
	for zeros := len(chunk); used > 0 && zeros == len(chunk); used -= int64(zeros) {
		tail := chunk[:min(used, int64(len(chunk)))]
		if _, err := f.ReadAt(tail, used-int64(len(tail))); err != nil {
			return err
		}
		if zeros = bytes.Count(tail, []byte{0}); zeros < len(tail) {
			zeros = len(tail) - len(bytes.TrimRight(tail, "\x00"))
		}
	}
	if used <= valueLogHeader {
		return nil
	}
	const ownZeros = 4096 // that the last value may end in
	if err := f.Truncate(min(info.Size(), used+ownZeros)); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, fmt.Sprintf("%06d.vlog", n+1)), make([]byte, valueLogHeader), 0o600)
}

// badgerLog passes on Badger's warnings and errors.
type badgerLog struct{ log zerolog.Logger }

func (l badgerLog) Errorf(format string, args ...any) {
	l.log.Error().Msgf("badger: "+strings.TrimSpace(format), args...)
}

func (l badgerLog) Warningf(format string, args ...any) {
	l.log.Warn().Msgf("badger: "+strings.TrimSpace(format), args...)
}

func (badgerLog) Infof(string, ...any)  {}
func (badgerLog) Debugf(string, ...any) {}
