package bus

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/wait"
)

// GetObject reads an object from a private bucket. It goes on from where it was after
// a lost connection, and fails once a chunk has been out of reach for patience.
// The caller checks the content.
//
// The client's own Get cannot be used: a Read that waits for a transfer that has
// died ends neither with its context's cancellation nor with Close.
func (b *Bus) GetObject(ctx context.Context, bucket, name string, patience time.Duration) (io.Reader, error) {
	opening, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	objects, stream, err := b.openBucket(opening, bucket)
	if err != nil {
		return nil, err
	}
	info, err := objects.GetInfo(opening, name)
	if err != nil {
		return nil, Explain(err)
	}
	return &chunkReader{ctx: ctx, stream: stream, subject: "$O." + bucket + ".C." + info.NUID, patience: patience, left: info.Chunks}, nil
}

// chunkReader asks the object's stream for one chunk at a time.
type chunkReader struct {
	ctx      context.Context
	stream   jetstream.Stream
	subject  string
	patience time.Duration
	left     uint32 // chunks not yet fetched
	last     uint64 // the sequence of the chunk in hand
	unread   []byte
}

func (r *chunkReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		if r.left == 0 {
			return 0, io.EOF
		}
		chunk, err := r.fetch()
		if err != nil {
			return 0, err
		}
		r.unread, r.last, r.left = chunk.Data, chunk.Sequence, r.left-1
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// fetch tries again even after "not found", which a server that lags may answer.
func (r *chunkReader) fetch() (*jetstream.RawStreamMsg, error) {
	const pause = 50 * time.Millisecond
	ctx, cancel := context.WithTimeout(r.ctx, r.patience)
	defer cancel()
	for {
		// A request that gets no answer leaves time for two more.
		asking, asked := context.WithTimeout(ctx, r.patience/3)
		chunk, err := r.stream.GetMsg(asking, r.last+1, jetstream.WithGetMsgSubject(r.subject))
		asked()
		if err == nil {
			return chunk, nil
		}
		if !wait.For(ctx, pause) {
			return nil, fmt.Errorf("the next chunk is out of reach, with %d to go: %w", r.left, Explain(err))
		}
	}
}
