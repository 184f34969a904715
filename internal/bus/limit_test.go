package bus

import (
	"syscall"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

func TestTheEmbeddedServerIsNotHeldToTheSpaceThatWasFreeAtItsStart(t *testing.T) {
	t.Parallel()
	var disk syscall.Statfs_t
	must(t, syscall.Statfs(t.TempDir(), &disk))
	// The server weighs a reservation against the limit that it enforces on each write.
	_, err := embed(t).Private.CreateStream(t.Context(), jetstream.StreamConfig{Name: "GROWN", MaxBytes: int64(disk.Blocks) * disk.Bsize}) //nolint:gosec // a disk's size
	must(t, err)
}
