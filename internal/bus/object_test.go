package bus

import (
	"bytes"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
)

func TestAnObjectMayComeFasterThanTheDiskTakesIt(t *testing.T) {
	t.Parallel()
	const queue = (chunkWindow + 2) * chunkSize
	_, b := outside(t, &server.Options{JetStream: true, StoreDir: t.TempDir(), SyncAlways: true, StreamMaxBufferedSize: queue})
	objects, err := b.Private.CreateObjectStore(t.Context(), jetstream.ObjectStoreConfig{Bucket: "BIG"})
	must(t, err)
	content := bytes.Repeat([]byte("consent "), queue)
	must(t, b.PutObject(t.Context(), "BIG", "store", bytes.NewReader(content)))
	info, err := objects.GetInfo(t.Context(), "store")
	if must(t, err); info.Size != uint64(len(content)) {
		t.Errorf("%d of %d bytes are stored", info.Size, len(content))
	}
}
