package bus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Quorate is how lately a leader must have heard from a majority to be believed.
// It hears from them every second, and they wait four before they replace it.
const Quorate = 2 * time.Second

// Inspect opens a stream, and fails unless its CachedInfo can be relied on. In a
// cluster, a server that is starting or has lost its peers answers too, with old
// facts that would pass for a stream that is rolled back, or gone, or idle.
func Inspect(ctx context.Context, js jetstream.JetStream, name string) (jetstream.Stream, error) {
	stream, err := js.Stream(ctx, name)
	if err == nil {
		return stream, fromLeader(stream.CachedInfo())
	} else if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, Explain(err)
	}
	// Only the leader of the whole cluster lists streams.
	names, listed := js.StreamNames(ctx), false
	for other := range names.Name() {
		listed = listed || other == name
	}
	switch {
	case names.Err() != nil:
		return nil, Explain(names.Err())
	case listed:
		return nil, fmt.Errorf("the stream %s is starting", name)
	}
	return nil, err
}

func fromLeader(info *jetstream.StreamInfo) error {
	if info.Cluster == nil || info.Config.Replicas <= 1 {
		return nil
	}
	leader, heard := info.Cluster.Leader, 1
	// The peers are all but the server that answers.
	for _, peer := range info.Cluster.Replicas {
		if peer.Name == leader {
			leader = ""
		}
		if 0 < peer.Active && peer.Active < Quorate {
			heard++
		}
	}
	if leader == "" || heard <= info.Config.Replicas/2 {
		return fmt.Errorf("the stream %s has no leader that a majority of its servers follow", info.Config.Name)
	}
	return nil
}
