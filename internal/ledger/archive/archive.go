// Package archive keeps old blocks in a directory or an S3-compatible bucket.
// A segment is a run of blocks, each after its length as four big-endian bytes.
package archive

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path"
	"path/filepath"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/ghasi/consentd/internal/atomicfile"
	"github.com/ghasi/consentd/internal/consent"
)

// SegmentSize is the size at which a segment is closed. Reading one archived
// entry fetches its whole segment.
const SegmentSize = 8 << 20

// Shelf is where segments are kept.
type Shelf interface {
	// Put stores a file durably, whole or not at all, in place of any before it.
	Put(ctx context.Context, name string, data []byte) error
	Open(ctx context.Context, name string) (io.ReadCloser, error)
}

func name(s consent.Segment) string { return fmt.Sprintf("%020d-%020d.blocks", s.FromSeq, s.ToSeq) }

// Write stores a segment, and reads it back to be sure of the copy.
func Write(ctx context.Context, shelf Shelf, s consent.Segment, blocks [][]byte) error {
	var data []byte
	for _, raw := range blocks {
		data = append(binary.BigEndian.AppendUint32(data, uint32(len(raw))), raw...)
	}
	if err := shelf.Put(ctx, name(s), data); err != nil {
		return fmt.Errorf("archive %s: %w", name(s), err)
	}
	stored, err := fetch(ctx, shelf, s)
	if err == nil && !bytes.Equal(stored, data) {
		err = fmt.Errorf("archive %s: the copy differs from what was written", name(s))
	}
	return err
}

// Read returns the blocks of a segment, unchecked. What follows damage to their
// framing is returned as one block, for the caller's check to locate.
func Read(ctx context.Context, shelf Shelf, s consent.Segment) (blocks [][]byte, err error) {
	data, err := fetch(ctx, shelf, s)
	const prefix = 4
	for len(data) >= prefix && int(binary.BigEndian.Uint32(data)) <= len(data)-prefix {
		end := prefix + int(binary.BigEndian.Uint32(data))
		blocks, data = append(blocks, data[prefix:end]), data[end:]
	}
	if len(data) > 0 {
		blocks = append(blocks, data)
	}
	return blocks, err
}

func fetch(ctx context.Context, shelf Shelf, s consent.Segment) (data []byte, err error) {
	if shelf == nil {
		return nil, errors.New("entries have been archived, but audit.archive is not set on this replica")
	}
	f, err := shelf.Open(ctx, name(s))
	if err == nil {
		defer f.Close()
		data, err = io.ReadAll(io.LimitReader(f, 2*SegmentSize))
	}
	if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		err = os.ErrNotExist
	}
	if err != nil {
		return nil, fmt.Errorf("archive %s: %w", name(s), err)
	}
	return data, nil
}

// Dir is a Shelf in a directory.
type Dir string

// Put writes a file.
func (d Dir) Put(_ context.Context, name string, data []byte) error {
	return atomicfile.Replace(filepath.Join(string(d), name), func(w io.Writer) error { _, err := w.Write(data); return err })
}

// Open opens a file.
func (d Dir) Open(_ context.Context, name string) (io.ReadCloser, error) {
	// A volume that is not mounted is an outage, and not a missing segment.
	if _, err := os.Stat(string(d)); err != nil {
		return nil, errors.New(err.Error())
	}
	return os.Open(filepath.Join(string(d), name))
}

// S3 says where a bucket is.
type S3 struct {
	// Endpoint is an http or https URL.
	Endpoint, Region, Bucket, Prefix, AccessKey, SecretKey string
}

type bucket struct {
	S3
	client *minio.Client
}

// Shelf returns the bucket as a Shelf. It makes no request.
func (s S3) Shelf() (Shelf, error) {
	endpoint, err := url.Parse(s.Endpoint)
	if err != nil {
		return nil, err
	}
	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds: credentials.NewStaticV4(s.AccessKey, s.SecretKey, ""), Secure: endpoint.Scheme == "https", Region: s.Region, MaxRetries: 3,
	})
	return bucket{s, client}, err
}

func (b bucket) Put(ctx context.Context, name string, data []byte) error {
	_, err := b.client.PutObject(ctx, b.Bucket, path.Join(b.Prefix, name), bytes.NewReader(data), int64(len(data)),
		minio.PutObjectOptions{SendContentMd5: true, DisableContentSha256: true, DisableMultipart: true})
	return err
}

func (b bucket) Open(ctx context.Context, name string) (io.ReadCloser, error) {
	return b.client.GetObject(ctx, b.Bucket, path.Join(b.Prefix, name), minio.GetObjectOptions{})
}
