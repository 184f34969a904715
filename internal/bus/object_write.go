package bus

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/wait"
)

const (
	chunkSize = 512 << 10
	// chunkWindow chunks may be on their way to the disk. The client alone would send
	// 4,000, and a server drops what finds 128 MiB waiting for a stream.
	chunkWindow = 16
	// chunkPatience outlasts the election of a stream leader.
	chunkPatience = 30 * time.Second
)

var errChunksStalled = errors.New("NATS has stopped storing the object's chunks")

// PutObject stores an object in a private bucket that nobody else writes to, no
// faster than the servers' disks take it.
func (b *Bus) PutObject(ctx context.Context, bucket, name string, content io.Reader) error {
	// Put waits for every chunk's answer, even after a failure, until its context ends.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stalled := time.AfterFunc(chunkPatience, func() { cancel(errChunksStalled) })
	defer stalled.Stop()
	objects, stream, err := b.openBucket(ctx, bucket)
	if err != nil {
		return err
	}
	end := stream.CachedInfo().State.LastSeq
	chunks := &paced{ctx: ctx, content: content, stream: stream, stalled: stalled, sent: end, stored: end}
	_, err = objects.Put(ctx, jetstream.ObjectMeta{Name: name, Opts: &jetstream.ObjectMetaOptions{ChunkSize: chunkSize}}, chunks)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return Explain(err)
}

// paced hands Put a chunk with each Read, once the stream has room for it.
type paced struct {
	ctx     context.Context
	content io.Reader
	stream  jetstream.Stream
	stalled *time.Timer
	// sent and stored are sequences of the stream.
	sent, stored uint64
}

func (p *paced) Read(chunk []byte) (int, error) {
	const poll, patience = 2 * time.Millisecond, 3 * time.Second
	for p.sent >= p.stored+chunkWindow {
		asking, cancel := context.WithTimeout(p.ctx, patience)
		info, err := p.stream.Info(asking)
		cancel()
		if err == nil && info.State.LastSeq > p.stored {
			p.stored = info.State.LastSeq
		} else if !wait.For(p.ctx, poll) {
			return 0, p.ctx.Err()
		}
	}
	// The time that the content takes is no fault of the server's.
	p.stalled.Stop()
	defer p.stalled.Reset(chunkPatience)
	n, err := p.content.Read(chunk)
	if n > 0 {
		p.sent++
	}
	return n, err
}
