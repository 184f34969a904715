package ledger

import (
	"context"
	"encoding/binary"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/natstest"
)

func TestARefusedBlockThatIsStoredCountsOnce(t *testing.T) {
	r := newRig(t)
	l, js := r.start(), natstest.Connect(t, r.nats.URL)
	// A deposed leader refuses each block, and only then does the real one get it.
	const behind = "real.leader"
	config := streamConfig(1)
	config.Subjects, config.RePublish = []string{behind}, nil
	_, err := js.UpdateStream(t.Context(), config)
	must(t, err)
	_, err = js.Conn().Subscribe(subject, func(m *nats.Msg) {
		_ = m.Respond([]byte(`{"error":{"code":400,"err_code":10071,"description":"wrong last sequence: 0"}}`))
		_, _ = js.PublishMsg(context.Background(), &nats.Msg{Subject: behind, Header: m.Header, Data: m.Data})
	})
	must(t, err)
	must(t, js.Conn().Flush())

	l.revoke(numberA)
	l.expect(numberA, consent.BlockedOptOut)
	if head := l.catchUp().Head; head.Seq != 2 {
		t.Errorf("one revocation leaves the log at %+v", head)
	}
}

func TestAReplicaThatDiesInTheQueueHoldsNobodyUp(t *testing.T) {
	r := newRig(t)
	l, conn := r.start(), natstest.Connect(t, r.nats.URL).Conn()
	heard, err := conn.SubscribeSync(turnsSubject)
	must(t, err)
	// Until its claim has been heard, the replica's tickets are lower.
	const ticket = 1 << 40
	dead, err := binary.Append(nil, binary.BigEndian, claim{Replica: 1, Ticket: ticket})
	must(t, err)
	must(t, conn.Publish(turnsSubject, dead))
	for c := (claim{}); c.Ticket <= ticket; {
		l.revoke(numberA)
		m, err := heard.NextMsgWithContext(t.Context())
		must(t, err)
		_, err = binary.Decode(m.Data, binary.BigEndian, &c)
		must(t, err)
	}
}

func TestWhoeverAskedFirstGoesFirst(t *testing.T) {
	q := turns{own: claim{Replica: 5}, others: map[uint64]heardClaim{}}
	expect := func(when string, wait bool) {
		t.Helper()
		if got := q.ahead() > 0; got != wait {
			t.Errorf("%s, waiting is %t", when, got)
		}
	}
	q.enter(0)
	q.hear(claim{Replica: 9, Ticket: 1})
	q.hear(claim{Replica: 2, Ticket: 2})
	expect("having won a tie", false)
	q.leave(0)
	q.enter(0)
	q.hear(claim{Replica: 9})
	expect("having just written, with one of two still queued", true)
	q.hear(claim{Replica: 2})
	q.hear(claim{Replica: 9, Ticket: 4})
	expect("once both have written", false)
}
