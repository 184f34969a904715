package bus

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"
)

// openBucket returns a private object store, and the stream that holds its chunks.
func (b *Bus) openBucket(ctx context.Context, bucket string) (jetstream.ObjectStore, jetstream.Stream, error) {
	objects, err := b.Private.ObjectStore(ctx, bucket)
	if err != nil {
		return nil, nil, Explain(err)
	}
	stream, err := b.Private.Stream(ctx, "OBJ_"+bucket)
	return objects, stream, Explain(err)
}
