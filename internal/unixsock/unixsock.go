// Package unixsock listens on and dials Unix sockets.
package unixsock

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// maxPath is the longest path that any client can connect to, on Linux.
const maxPath = 107

// CheckLength refuses a path that only this package's own Dial could reach.
func CheckLength(path string) error {
	if len(path) > maxPath {
		return fmt.Errorf("%s has %d bytes, and the path of a socket may have %d; choose a shorter one, such as /run/consentd/veto.sock", path, len(path), maxPath)
	}
	return nil
}

// Listen creates a socket with a mode. It replaces one that a dead process left,
// but never one that answers, nor any other file. Closing removes it.
func Listen(path string, mode fs.FileMode) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, err
	}
	if err := removeStale(path); err != nil {
		return nil, err
	}
	var l *net.UnixListener
	err := reach(path, func(address string) (err error) {
		l, err = net.ListenUnix("unix", &net.UnixAddr{Name: address})
		return err
	})
	if errors.Is(err, fs.ErrPermission) {
		return nil, &fs.PathError{Op: "create", Path: path, Err: fs.ErrPermission}
	} else if err != nil {
		return nil, err
	}
	l.SetUnlinkOnClose(false) // its address may have been a temporary one
	bound := &listener{l, path}
	if err := os.Chmod(path, mode); err != nil {
		return nil, errors.Join(err, bound.Close())
	}
	return bound, nil
}

func removeStale(path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket; move it, or choose another path", path)
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	conn, err := Dial(ctx, path)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return os.Remove(path)
	} else if err != nil {
		return fmt.Errorf("cannot tell whether %s is in use: %w", path, err)
	}
	_ = conn.Close()
	return fmt.Errorf("another process is listening on %s; stop it, or choose another path", path)
}

// Dial connects to a socket.
func Dial(ctx context.Context, path string) (conn net.Conn, err error) {
	err = reach(path, func(address string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", address)
		return err
	})
	return conn, err
}

// reach calls use with an address for path. A path beyond maxPath is reached
// through an open descriptor of its directory.
func reach(path string, use func(address string) error) error {
	if len(path) <= maxPath {
		return use(path)
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), filepath.Base(path)))
}

type listener struct {
	*net.UnixListener
	path string
}

func (l *listener) Close() error {
	if err := l.UnixListener.Close(); err != nil {
		return err
	}
	return os.Remove(l.path)
}
