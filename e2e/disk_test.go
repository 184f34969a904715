package e2e

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// After one failed write the embedded server stores nothing more in that stream,
// so a daemon that stayed up would go on saying yes while it took no STOP.
func TestAFailedWriteOfTheEmbeddedServerEndsTheDaemon(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	before := testbed.MO{ID: "before", MSISDN: testbed.Number(1), Sender: "ACME", Body: "STOP"}
	d.Send(before)

	const room = 256 << 10
	must(t, unix.Prlimit(d.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: room, Max: room}, nil))
	must(t, d.JS().Conn().Publish("sms.mo.inbound", make([]byte, 2*room)))
	natstest.Eventually(t, "the daemon has ended", func() bool { return !d.Running() })
	if !strings.Contains(d.Log(), "the embedded server cannot write") {
		t.Error("the daemon did not say why it ended")
	}

	after := testbed.MO{ID: "after", MSISDN: testbed.Number(2), Sender: "ACME", Body: "STOP"}
	d.Start().Send(after)
	expectAllBlocked(t, d, []string{before.MSISDN, after.MSISDN})
}
