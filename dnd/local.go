package dnd

import (
	"context"
	"fmt"
	"io"
	"os"
)

// localFile is the path of a list on this host.
type localFile string

func (l localFile) open(_ context.Context, suffix string) (io.ReadCloser, int64, error) {
	path := string(l) + suffix
	info, err := os.Stat(path)
	if err != nil {
		return nil, 0, err
	}
	if !info.Mode().IsRegular() { // opening a pipe could block past every deadline
		return nil, 0, fmt.Errorf("%s is not a regular file", path)
	}
	f, err := os.Open(path)
	return f, info.Size(), err
}

func (localFile) Close() error { return nil }
