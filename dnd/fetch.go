package dnd

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/table"
	"github.com/ghasi/consentd/internal/wait"
)

const (
	// maxSignatureBytes holds maxSignatures of the largest RSA signatures, armoured.
	maxSignatureBytes = 64 << 10
	// A list and its signature cannot be replaced at one instant, so a run fetches
	// a pair that does not match again: after refetchPause, then after twice that.
	fetchAttempts = 3
	refetchPause  = 400 * time.Millisecond
)

// errCutShort marks a transfer that began and did not finish.
var errCutShort = errors.New("the download ended early")

// source is an open connection to where the list is published.
type source interface {
	// open returns the list, or with a suffix the file beside it, and its size,
	// which is negative if unknown. The error for a missing file is fs.ErrNotExist.
	open(ctx context.Context, suffix string) (body io.ReadCloser, size int64, err error)
	io.Closer
}

// connect reads the credentials afresh, so that replacing them needs no restart.
// Every call on the source returns once ctx is done. A careful one gives up speed
// to suit a server that has cut a download short.
func connect(ctx context.Context, cfg config.DND, careful bool) (source, error) {
	if path, ok := strings.CutPrefix(cfg.URL, "file://"); ok {
		// People write a path as it is, and programs escape it.
		if unescaped, err := url.PathUnescape(path); err == nil {
			if _, err := os.Stat(path); err != nil {
				path = unescaped
			}
		}
		return localFile(path), nil
	}
	u, err := url.Parse(cfg.URL)
	if err != nil {
		return nil, errors.New("dnd.url is not a URL")
	}
	if u.Scheme == "sftp" {
		return connectSFTP(ctx, u, cfg, careful)
	}
	return connectHTTPS(u, cfg)
}

// describe returns a URL without its password or query, which may hold a token.
func describe(location string) string {
	u, err := url.Parse(location)
	if err != nil || u.Scheme == "file" {
		return location
	}
	return u.Scheme + "://" + u.Host + u.Path
}

// download is the private copy of a list. Nothing else can reach the file, so the
// bytes that are parsed are the bytes that were verified.
type download struct {
	file   *os.File
	digest hash.Hash
	size   int64
	lines  int  // an estimate, with which the list's memory is sized once
	binary bool // it holds a NUL
}

func (d *download) Write(p []byte) (int, error) {
	d.lines += cmp.Or(bytes.Count(p, []byte{'\n'}), bytes.Count(p, []byte{'\r'}))
	d.binary = d.binary || bytes.IndexByte(p, 0) >= 0
	d.digest.Write(p)
	n, err := d.file.Write(p)
	d.size += int64(n)
	return n, err
}

func (d *download) reader() io.Reader { return io.NewSectionReader(d.file, 0, d.size) }

// fetchVerified returns a list that a pinned key has signed. The caller closes its file.
func fetchVerified(ctx context.Context, cfg config.DND, keys *keyring, report func(Progress)) (*download, signature, error) {
	for attempt, careful := 1, false; ; attempt++ {
		file, err := table.Spool()
		if err != nil {
			return nil, signature{}, err
		}
		list := &download{file: file, digest: sha256.New()}
		var sig signature
		files, err := fetch(ctx, cfg, careful, list, report)
		if err == nil {
			report(Progress{Stage: "verifying"})
			sig, err = keys.verify(list, files, time.Now())
		}
		if err == nil {
			return list, sig, nil
		}
		_ = file.Close()
		careful = errors.Is(err, errCutShort)
		if attempt == fetchAttempts || !careful && !midUpload(err) || !wait.For(ctx, time.Duration(attempt)*refetchPause) {
			return nil, sig, err
		}
	}
}

// fetch writes the list to dst, and returns the signature files beside it.
func fetch(ctx context.Context, cfg config.DND, careful bool, dst io.Writer, report func(Progress)) (signatures [][]byte, err error) {
	where := describe(cfg.URL)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(cfg.StallTimeout, func() {
		cancel(fmt.Errorf("the server stalled: it sent nothing for %s (dnd.stall_timeout)", cfg.StallTimeout))
	})
	defer watchdog.Stop()
	defer func() {
		if err != nil && !errors.As(err, new(*Refusal)) {
			// Once ctx has closed the connection, err only says that it is closed.
			err = fmt.Errorf("fetch %s: %w", where, cmp.Or(context.Cause(ctx), err))
		}
	}()

	report(Progress{Stage: "connecting"})
	src, err := connect(ctx, cfg, careful)
	if err != nil {
		return nil, err
	}
	defer src.Close()
	get := func(suffix string, t *transfer) error {
		watchdog.Reset(cfg.StallTimeout)
		return t.run(ctx, src, suffix, func() {
			watchdog.Reset(cfg.StallTimeout)
			if suffix == "" {
				report(Progress{Stage: "downloading", Done: t.done, Total: max(t.size, 0)})
			}
		})
	}

	err = get("", &transfer{dst: dst, limit: int64(cfg.MaxMiB) << 20,
		tooLarge: refuse(listTooLarge, "the list is larger than the limit of %d MiB (dnd.max_mib)", cfg.MaxMiB)})
	if err != nil {
		return nil, err
	}
	// Both are read, because a regulator that changes from one to the other leaves
	// the last of the old kind behind.
	var failed error
	for _, suffix := range []string{".sig", ".asc"} {
		var file bytes.Buffer
		err := get(suffix, &transfer{dst: &file, limit: maxSignatureBytes,
			tooLarge: refuse(signatureBad, "the signature file is larger than %d KiB, so it is not a detached signature", maxSignatureBytes>>10)})
		if err == nil {
			signatures = append(signatures, file.Bytes())
		} else if !errors.Is(err, fs.ErrNotExist) && failed == nil {
			failed = fmt.Errorf("%s file: %w", suffix, err)
		}
	}
	if signatures == nil {
		return nil, cmp.Or(failed, refuse(signatureMissing, "the signature is missing: there is no %s.sig, nor .asc", where))
	}
	return signatures, nil
}

// transfer copies one file, up to a limit.
type transfer struct {
	dst      io.Writer
	limit    int64
	tooLarge error

	size, done int64
	advanced   func() error
	failed     error // on our side, so not to be blamed on the server
}

func (t *transfer) run(ctx context.Context, src source, suffix string, advanced func()) error {
	body, size, err := src.open(ctx, suffix)
	if err != nil {
		return err
	}
	defer body.Close()
	if size > t.limit {
		return t.tooLarge
	}
	t.size = size
	t.advanced = func() error {
		advanced()
		return ctx.Err()
	}
	_, err = io.Copy(t, body)
	switch {
	case t.failed != nil:
		return t.failed
	case err != nil:
		return fmt.Errorf("%w, after %d bytes: %v", errCutShort, t.done, err) //nolint:errorlint // a file that vanishes midway is not a missing one
	case t.done < size:
		return fmt.Errorf("%w, after %d of %d bytes", errCutShort, t.done, size)
	}
	return nil
}

func (t *transfer) Write(p []byte) (n int, err error) {
	if t.done += int64(len(p)); t.done > t.limit {
		t.failed = t.tooLarge
	} else if n, t.failed = t.dst.Write(p); t.failed == nil {
		t.failed = t.advanced()
	}
	return n, t.failed
}
