package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// output is a file that appears whole or not at all, and that only its owner can read, for it holds numbers.
type output struct {
	*os.File
	// path is where it belongs. It is empty for a pipe or a device, which is written in place.
	path string
}

// createOutput refuses a path that is one of others, which the command reads or also writes.
func createOutput(path string, others ...string) (*output, error) {
	info, err := os.Stat(path)
	for _, other := range others {
		otherInfo, _ := os.Stat(other)
		if err == nil && info.Mode().IsRegular() && os.SameFile(info, otherInfo) || err != nil && filepath.Clean(path) == filepath.Clean(other) {
			return nil, fmt.Errorf("%s is named twice; each file needs a name of its own", path)
		}
	}
	// Renaming over a link, such as /dev/stdout, would replace the link.
	if link, err := os.Lstat(path); err == nil && !link.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		return &output{File: f}, err
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot write %s: %w", path, cause.Err)
	}
	return &output{f, path}, err
}

// keep puts the file in its place.
func (o *output) keep() error {
	if err := o.Close(); err != nil || o.path == "" {
		return err
	}
	return os.Rename(o.Name(), o.path)
}

// discard removes what has not been kept.
func (o *output) discard() {
	_ = o.Close()
	if o.path != "" {
		_ = os.Remove(o.Name())
	}
}

// beside returns the name of a file of results, such as list.blocked.csv for list.xlsx.
func beside(path, kind string) string {
	return strings.TrimSuffix(path, filepath.Ext(path)) + "." + kind + ".csv"
}

// openList opens a user's list, and returns its size, or -1 if it is not a plain file.
func openList(path string) (*os.File, int64, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, 0, errors.Join(err, f.Close())
	case info.IsDir():
		return nil, 0, errors.Join(fmt.Errorf("%s is a directory", path), f.Close())
	case !info.Mode().IsRegular():
		return f, -1, nil
	}
	return f, info.Size(), nil
}

// meter returns a progress bar, which draws only on a terminal.
func (a *app) meter(what string, total int64, bytes bool) *progressbar.ProgressBar {
	w := io.Discard
	if f, ok := a.err.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		w = f
	}
	return progressbar.NewOptions64(total, progressbar.OptionSetWriter(w), progressbar.OptionSetDescription(what), progressbar.OptionShowBytes(bytes),
		progressbar.OptionShowCount(), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
}
