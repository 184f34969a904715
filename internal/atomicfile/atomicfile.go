// Package atomicfile writes files durably, whole or not at all, with mode 0600.
package atomicfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
)

// Replace writes a file in place of any that is there.
func Replace(path string, write func(io.Writer) error) error { return put(path, write, os.Rename) }

// Create writes a new file. The error is fs.ErrExist if there is one.
func Create(path string, write func(io.Writer) error) error { return put(path, write, os.Link) }

func put(path string, write func(io.Writer) error, place func(from, to string) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	tmp, err := os.CreateTemp(dir, "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(tmp.Name())
	if err := errors.Join(write(tmp), tmp.Sync(), tmp.Close()); err != nil {
		return err
	}
	if err := place(tmp.Name(), path); err != nil {
		return err
	}
	return SyncDir(dir)
}

// SyncDir makes a directory's list of files durable.
func SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
