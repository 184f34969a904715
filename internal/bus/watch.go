package bus

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/nats-io/nats.go"
)

// Watch returns nil when ctx ends, or before that the error of a fault that only
// a restart mends. A daemon that outlived one would take no STOP, for good.
func (b *Bus) Watch(ctx context.Context) error {
	select {
	case err := <-b.lasting:
		return err
	case <-ctx.Done():
		return nil
	}
}

// faults keeps the first lasting fault.
type faults chan error

func newFaults() faults { return make(faults, 1) }

func (f faults) report(err error) {
	select {
	case f <- err:
	default:
	}
}

// closed hears of a connection that will not be made again. The client gives up
// on any error from the server that it does not know to be passing.
func (f faults) closed(conn *nats.Conn) {
	if err := conn.LastError(); err != nil {
		f.report(fmt.Errorf("NATS has ended the connection: %w; mend the cause, and start the daemon again", err))
	}
}

// logged reads the embedded server's log, which is where it says that a stream, or
// all of JetStream, takes nothing more after a failed write, even once there is room.
func (f faults) logged(format string, args []any) {
	if !strings.Contains(strings.ToLower(format), "critical write error") && !strings.Contains(format, "disabling JetStream") {
		return
	}
	for _, arg := range args {
		if err, ok := arg.(error); ok && errors.As(err, new(syscall.Errno)) {
			f.report(fmt.Errorf("nats: the embedded server cannot write: %w; free space in data_dir or mend its disk, and start the daemon again", err))
		}
	}
}
