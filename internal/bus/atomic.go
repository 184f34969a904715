package bus

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// PublishAtomic stores up to 1,000 messages in one stream, all or none and with
// one sync, and returns the last one's sequence. The stream must allow atomic
// batches, and each message must have a Header, which is added to.
func PublishAtomic(ctx context.Context, js jetstream.JetStream, batch []*nats.Msg) (uint64, error) {
	conn, last := js.Conn(), batch[len(batch)-1]
	if len(batch) > 1 {
		id := rand.Text()
		last.Header.Set("Nats-Batch-Commit", "1")
		for i, m := range batch {
			m.Header.Set("Nats-Batch-Id", id)
			m.Header.Set("Nats-Batch-Sequence", strconv.Itoa(i+1))
		}
	}
	// If one of these is lost, the server refuses the commit.
	for _, m := range batch[:len(batch)-1] {
		if err := conn.PublishMsg(m); err != nil {
			return 0, err
		}
	}
	// A process that wakes from a pause can get here before its timers have fired.
	if deadline, ok := ctx.Deadline(); ok && time.Now().After(deadline) {
		return 0, context.DeadlineExceeded
	}
	reply, err := conn.RequestMsgWithContext(ctx, last)
	if err != nil {
		return 0, err
	}
	var ack struct {
		Seq   uint64              `json:"seq"`
		Error *jetstream.APIError `json:"error"`
	}
	if err := json.Unmarshal(reply.Data, &ack); err != nil {
		return 0, fmt.Errorf("read the stream's answer: %w", err)
	}
	if ack.Error != nil {
		return 0, ack.Error
	}
	return ack.Seq, nil
}
