package bus

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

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

// halfRead stores an object of many chunks, and reads a little of it.
func halfRead(t *testing.T, b *Bus, patience time.Duration) (object io.Reader, rest []byte) {
	_, err := b.Private.CreateObjectStore(t.Context(), jetstream.ObjectStoreConfig{Bucket: "BIG"})
	must(t, err)
	if _, err := b.GetObject(t.Context(), "BIG", "store", time.Minute); !errors.Is(err, jetstream.ErrObjectNotFound) {
		t.Fatalf("before it is stored: %v", err)
	}
	content, begun := make([]byte, 20*chunkSize+1), make([]byte, chunkSize+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	must(t, b.PutObject(t.Context(), "BIG", "store", bytes.NewReader(content)))
	object, err = b.GetObject(t.Context(), "BIG", "store", patience)
	must(t, err)
	_, err = io.ReadFull(object, begun)
	if must(t, err); !bytes.HasPrefix(content, begun) {
		t.Fatal("the object begins with other bytes")
	}
	return object, content[len(begun):]
}

func TestReadingAnObjectGoesOnAfterTheServerRestarts(t *testing.T) {
	t.Parallel()
	opts := &server.Options{JetStream: true, StoreDir: t.TempDir()}
	s, b := outside(t, opts)
	object, want := halfRead(t, b, time.Minute)
	s.Shutdown()
	s.WaitForShutdown()
	s, err := server.NewServer(opts)
	must(t, err)
	restarting := time.AfterFunc(200*time.Millisecond, s.Start)
	defer func() { restarting.Stop(); s.Shutdown(); s.WaitForShutdown() }()
	got, err := io.ReadAll(object)
	if must(t, err); !bytes.Equal(got, want) {
		t.Errorf("the other %d bytes are not the %d that were stored", len(got), len(want))
	}
}

func TestReadingAnObjectThatIsDeletedEnds(t *testing.T) {
	t.Parallel()
	_, b := outside(t, &server.Options{JetStream: true, StoreDir: t.TempDir()})
	object, _ := halfRead(t, b, 3*time.Second)
	must(t, b.Private.DeleteObjectStore(t.Context(), "BIG"))
	if _, err := io.ReadAll(object); err == nil || !strings.Contains(err.Error(), "out of reach, with 19 to go") {
		t.Errorf("got %v", err)
	}
}
