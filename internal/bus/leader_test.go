package bus

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

func TestOnlyALeaderWithAMajorityIsBelieved(t *testing.T) {
	const lately, longAgo, never = time.Second, 5 * time.Second, 0
	for name, c := range map[string]struct {
		leader   string
		b, c     time.Duration
		believed bool
	}{
		"all are well":           {"a", lately, lately, true},
		"one peer is down":       {"a", longAgo, lately, true},
		"the leader is cut off":  {"a", longAgo, longAgo, false},
		"it has yet to hear any": {"a", never, never, false},
		"there is an election":   {"", lately, lately, false},
		"a follower answers":     {"b", lately, lately, false},
	} {
		err := fromLeader(&jetstream.StreamInfo{Config: jetstream.StreamConfig{Replicas: 3}, Cluster: &jetstream.ClusterInfo{
			Leader: c.leader, Replicas: []*jetstream.PeerInfo{{Name: "b", Active: c.b}, {Name: "c", Active: c.c}},
		}})
		if (err == nil) != c.believed {
			t.Errorf("%s: %v", name, err)
		}
	}
}
