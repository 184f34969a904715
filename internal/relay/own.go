package relay

import (
	"context"
	"crypto/hmac"
	"errors"
	"fmt"
	"hash"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/bus"
)

// positionHeader ends each batch. It names the batch's last entry, with a MAC,
// because others may publish to the same stream.
const positionHeader = "Consent-Position"

// ownStream is a stream that consentd created. Each batch is stored whole or not
// at all, so the last position in the stream says exactly what it has, however
// long ago that was written and whether or not the server remembers its ids.
type ownStream struct {
	name   string
	handle jetstream.Stream
	js     jetstream.JetStream
	mac    hash.Hash
	mark   *bookmark
	// has is the last entry whose message the stream has, and end its last sequence.
	has, end uint64
}

func (o *ownStream) position(seq uint64) string {
	o.mac.Reset()
	fmt.Fprint(o.mac, o.name, ":", seq)
	return fmt.Sprintf("%d:%x", seq, o.mac.Sum(nil)[:12])
}

// locate reads back from the stream's end to its last batch, or to the bookmark.
func (o *ownStream) locate(ctx context.Context) error {
	asking, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	// An old answer would look like a lost tail, which is sent again.
	stream, err := bus.Inspect(asking, o.js, o.name)
	if err != nil {
		return err
	}
	info := stream.CachedInfo()
	floor, lostTail := o.mark.StreamSeq, info.State.LastSeq < o.mark.StreamSeq
	if lostTail {
		floor = 0
	}
	for at := info.State.LastSeq; at > floor && at >= info.State.FirstSeq && o.has == 0; at-- {
		if o.has, err = o.positionAt(ctx, at); err != nil {
			return err
		}
	}
	if lostTail && o.has > 0 {
		o.mark.StreamSeq = 0
		o.mark.pass(min(o.mark.Seq, o.has))
	}
	o.end = info.State.LastSeq
	return nil
}

func (o *ownStream) positionAt(ctx context.Context, at uint64) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	m, err := o.handle.GetMsg(ctx, at)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, bus.Explain(err)
	}
	position := m.Header.Get(positionHeader)
	digits, _, _ := strings.Cut(position, ":")
	if seq, bad := strconv.ParseUint(digits, 10, 64); bad == nil && hmac.Equal([]byte(position), []byte(o.position(seq))) {
		return seq, nil
	}
	return 0, nil
}

// publish stores a batch, provided that the stream ends where it did. That keeps
// a former holder of the route, waking from a pause, from sending it again.
func (o *ownStream) publish(ctx context.Context, items []item) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	batch := make([]*nats.Msg, len(items))
	for i, it := range items {
		batch[i] = it.Msg
	}
	last := items[len(items)-1]
	last.Header.Set(positionHeader, o.position(last.seq))
	batch[0].Header.Set(jetstream.ExpectedLastSeqHeader, strconv.FormatUint(o.end, 10))
	end, err := bus.PublishAtomic(ctx, o.js, batch)
	if bus.WrongSequence(err) {
		// Someone else has published. If the bookmark is still ours, it was not a relay.
		if err = o.mark.save(ctx); err == nil {
			batch[0].Header.Del(jetstream.ExpectedLastSeqHeader)
			end, err = bus.PublishAtomic(ctx, o.js, batch)
		}
	}
	if err == nil {
		o.has, o.end = last.seq, max(o.end, end)
	}
	return err
}
