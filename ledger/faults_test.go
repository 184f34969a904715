package ledger

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/secrets"
)

// expectClosed checks what a replica does once it has found the log broken.
func (l *replica) expectClosed(cause string) {
	l.t.Helper()
	if err := l.awaitBroken(); !strings.Contains(err.Error(), cause) {
		l.t.Errorf("broken by %q, want %q", err, cause)
	}
	l.expect(numberA+999, consent.ConsentUnknown)
	if err := l.Do(l.t.Context(), revoke(numberA+999)); !errors.Is(err, ErrUnavailable) || l.Ready() == nil {
		l.t.Errorf("a write gave %v, and Ready %v", err, l.Ready())
	}
}

// rollBack returns a function that puts the server's files back as they are now.
func (r *rig) rollBack() func() {
	older := r.t.TempDir()
	r.nats.Stop()
	must(r.t, os.CopyFS(older, os.DirFS(r.nats.Dir)))
	r.nats.Start()
	return func() {
		r.nats.Stop()
		must(r.t, os.RemoveAll(r.nats.Dir))
		must(r.t, os.CopyFS(r.nats.Dir, os.DirFS(older)))
		r.nats.Start()
	}
}

func TestOlderStreamFilesAreNoticed(t *testing.T) {
	r := newRig(t)
	l := r.start()
	restore := r.rollBack()
	l.revoke(numberA)
	restore()
	l.expectClosed("rolled back")
	l.expect(numberA, consent.BlockedOptOut)

	// Another replica, which never saw the lost block, fills its place.
	r.start().revoke(numberA + 1)
	natstest.Eventually(t, "the fork is named", func() bool { return strings.Contains(l.awaitBroken().Error(), "forked") })
	l.expectClosed("forked")
}

func TestALostStreamIsNotCreatedAgain(t *testing.T) {
	r := newRig(t)
	l := r.start()
	js := natstest.Connect(t, r.nats.URL)
	must(t, js.DeleteStream(t.Context(), streamName))
	l.expectClosed("is gone")
	if _, err := js.Stream(t.Context(), streamName); err == nil {
		t.Error("the stream was created again")
	}
}

func TestABadBlockIsNeverSkipped(t *testing.T) {
	r := newRig(t)
	l := r.start()
	l.revoke(numberA)
	js := natstest.Connect(t, r.nats.URL)
	forged := bytes.Clone(natstest.Messages(t, js, subject)[1].Data())
	forged[20]++
	_, err := js.Publish(t.Context(), subject, forged)
	must(t, err)
	l.expectClosed("entry 3: the signature of block 3")
	fresh := r.launch(t.TempDir())
	fresh.expectClosed("entry 3: the signature of block 3")
	fresh.expect(numberA, consent.BlockedOptOut)
}

func TestCutOffReplicaFailsClosedAndRecovers(t *testing.T) {
	r := newRig(t)
	l := r.start(func(o *Options) { o.MaxStaleness = time.Second })
	l.revoke(numberA)
	idleSince := time.Now()
	natstest.Eventually(t, "it has been idle for longer than the limit", func() bool {
		s, _ := l.Status()
		return s.ConfirmedAt.Sub(idleSince) > time.Second && l.reason(numberA+1) == consent.AllowedDefaultTransactional
	})
	r.nats.Stop()
	natstest.Eventually(t, "it fails closed", func() bool { return l.reason(numberA+1) == consent.ConsentUnknown })
	l.expect(numberA, consent.BlockedOptOut)
	r.nats.Start()
	natstest.Eventually(t, "it has recovered", func() bool { return l.reason(numberA+1) == consent.AllowedDefaultTransactional })
}

func TestOtherSecretsAreRefused(t *testing.T) {
	r := newRig(t)
	l := r.start()
	must(t, l.stop())
	other, err := secrets.Generate()
	must(t, err)
	if _, err := Open(Options{Dir: l.opts.Dir, Keys: other}); !errors.Is(err, errWrongSecrets) {
		t.Errorf("on the store: %v", err)
	}
	fresh := r.launch(t.TempDir(), func(o *Options) { o.Keys = other })
	if err := fresh.Do(t.Context(), revoke(numberA)); err == nil || !errors.Is(fresh.stop(), errWrongSecrets) {
		t.Errorf("on the stream: %v, %v", err, fresh.stop())
	}
}

func TestADiskThatCannotTakeASnapshotIsNoBrokenChain(t *testing.T) {
	r := newRig(t)
	must(t, r.start().Trim(t.Context(), 0))
	// The store's name leaves no room for that of a draft beside it.
	l := r.launch(t.TempDir() + "/" + strings.Repeat("s", 248))
	var s Status
	natstest.Eventually(t, "it has tried the snapshot", func() bool { s, _ = l.Status(); return s.Outage != nil || s.Broken != nil })
	if l.expect(numberA, consent.ConsentUnknown); s.Broken != nil || !strings.Contains(s.Outage.Error(), "name too long") {
		t.Errorf("broken: %v; outage: %v", s.Broken, s.Outage)
	}
}

func TestASnapshotThatFailsIsNotFetchedAgainAtEachBlock(t *testing.T) {
	r := newRig(t)
	writer := r.start()
	must(t, writer.Trim(t.Context(), 0))
	// The store lies behind a link. With that gone, no draft can be made beside it.
	disk, link := t.TempDir(), t.TempDir()+"/disk"
	must(t, os.Symlink(disk, link))
	var tries atomic.Int64
	began := time.Now()
	l := r.launch(link+"/store", func(o *Options) {
		o.Log = zerolog.New(io.Discard).Hook(zerolog.HookFunc(func(_ *zerolog.Event, _ zerolog.Level, message string) {
			if message == "loading a snapshot" && tries.Add(1) == 1 {
				_ = os.Remove(link)
			}
		}))
	})
	natstest.Eventually(t, "it has tried the snapshot", func() bool { s, _ := l.Status(); return s.Outage != nil })
	for n := range msisdn.Number(50) {
		writer.revoke(numberA + n)
	}
	if got, most := tries.Load(), 1+int64(time.Since(began)/time.Second); got > most {
		t.Errorf("it tried %d times, want at most %d", got, most)
	}
	l.expect(numberA+999, consent.ConsentUnknown)

	must(t, os.Symlink(disk, link))
	l.awaitReady()
	l.expect(numberA+49, consent.BlockedOptOut)
}
