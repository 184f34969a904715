package dnd

import (
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/robfig/cron/v3"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/ledger"
)

func TestARunAppliesTheDifference(t *testing.T) {
	f := newFixture(t)
	f.applies(10)
	list := append(dndtest.List(3, 15), dndtest.List(3, 5)...)
	f.key.Publish(f.path, list, f.now)

	before := f.seq()
	dry, err := f.syncer().Sync(t.Context(), Request{DryRun: true})
	if err != nil || dry.Applied || dry.Added != 5 || dry.Removed != 3 || dry.Total != 12 || f.seq() != before {
		t.Errorf("a dry run gave %+v, %v, and wrote %d entries", dry, err, f.seq()-before)
	}
	if r := f.applies(12); r.Added != 5 || r.Removed != 3 || r.Rows != 14 || r.Signer != f.key.Fingerprint() {
		t.Errorf("got %+v", r)
	}
	for i := range 16 {
		if f.listed(f.first, i) != (3 <= i && i < 15) {
			t.Errorf("number %d has the wrong verdict", i)
		}
	}
	if run := f.first.ledger.DND().Run; !run.SignatureValid || run.FileDigest != sha256.Sum256(list) {
		t.Errorf("the ledger has %+v", run)
	}

	before = f.seq()
	if f.applies(12); f.seq() != before+1 {
		t.Errorf("an unchanged list cost %d entries", f.seq()-before)
	}
}

func TestWhatForceOverrides(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		list        []byte
		age         time.Duration
		code, cause string
		forcedTotal int // or 0 if it is still refused
	}{
		"bad rows":      {append(dndtest.List(1, 10), "9.37012E+10,,\n"...), 0, tooManyBadRows, "a spreadsheet has rounded", 9},
		"removals":      {dndtest.List(6, 30), 0, tooManyRemoved, "remove 6 of the 10", 24},
		"an older list": {dndtest.List(1, 10), 2 * time.Hour, signatureOlder, "older than that of the list in force", 0},
		"a later list":  {dndtest.List(1, 10), -time.Hour, signatureFuture, "in the future", 0},
		"an empty file": {nil, 0, listUnreadable, "the file is empty", 0},
		"no numbers":    {[]byte("name,city\nAli,Herat\n"), 0, listUnreadable, "msisdn", 0},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.applies(10)
			f.key.Publish(f.path, c.list, f.now.Add(-c.age))
			f.fails(c.code, c.cause)
			if f.request.Force = true; c.forcedTotal == 0 {
				f.fails(c.code, c.cause)
			} else if r := f.applies(c.forcedTotal); len(r.Overridden) != 1 || r.Overridden[0].Code != c.code || !f.first.ledger.DND().Run.Forced {
				t.Errorf("got %+v", r)
			}
		})
	}
}

func TestHalfTheListMayGo(t *testing.T) {
	f := newFixture(t)
	f.applies(10)
	f.key.Publish(f.path, dndtest.List(5, 10), f.now)
	f.applies(5)
}

func TestTheBytesReadAreTheBytesVerified(t *testing.T) {
	f := newFixture(t)
	f.request.Progress = func(p Progress) {
		if p.Stage == "verifying" {
			write(t, f.path, dndtest.List(100, 200))
		}
	}
	f.applies(10)
}

func TestARunIsCutOff(t *testing.T) {
	f := newFixture(t)
	f.overSFTP().Silent.Store(true)
	f.cfg.Timeout = 200 * time.Millisecond
	f.fails("", "cut off after 200ms")
}

func TestOneRunAtATimeAcrossReplicas(t *testing.T) {
	f := newFixture(t)
	server := natstest.Start(t)
	entered, release := make(chan struct{}), make(chan struct{})
	hold := sync.OnceFunc(func() {
		close(entered)
		select {
		case <-release:
		case <-t.Context().Done():
		}
	})
	f.overSFTP().SetTamper(func(_ string, file io.ReaderAt, _ func()) io.ReaderAt {
		hold()
		return file
	})
	var replicas [2]*Syncer
	for i := range replicas {
		b, err := bus.Connect(bus.Remote{URL: server.URL}, zerolog.Nop())
		must(t, err)
		replicas[i] = f.replica(b)
		replicas[i].ledger.Await(t.Context(), func(s ledger.Status) bool { return !s.Loading })
	}
	f.background(replicas[0].Run)
	<-entered
	f.background(replicas[1].Run)

	impatient := f.cfg
	impatient.Timeout = 3 * leasePoll
	other := New(Options{Config: impatient, Ledger: replicas[1].ledger, Leases: replicas[1].leases})
	if _, err := other.Sync(t.Context(), Request{}); !errors.Is(err, errBusy) {
		t.Errorf("during another's run: %v", err)
	}
	free := sync.OnceFunc(func() { close(release) })
	result, err := replicas[1].Sync(t.Context(), Request{DryRun: true, Progress: func(Progress) { free() }})
	if err != nil || result.Added != 0 || result.Total != 10 || !f.listed(replicas[1], 0) {
		t.Errorf("after waiting for it: %+v, %v", result, err)
	}
	replicas[1].runIfDue(t.Context())
	if a, b := replicas[0].Status(), replicas[1].Status(); a.Added != 10 || b.RunID != a.RunID {
		t.Errorf("the overdue run was made twice: %+v, %+v", a, b)
	}
}

func TestAFailedRunIsRetriedAndTheScheduleKept(t *testing.T) {
	f := newFixture(t)
	must(t, os.Rename(f.path, f.path+".late"))
	s := f.syncer()
	s.firstRetry = 10 * time.Millisecond
	f.background(s.Run)
	natstest.Eventually(t, "the wait has doubled twice", func() bool { return s.backoff.Load().wait >= 4*s.firstRetry })
	must(t, os.Rename(f.path+".late", f.path))
	natstest.Eventually(t, "a retry has applied the list", func() bool { return s.Status().Total == 10 })

	f.key.Publish(f.path, dndtest.List(0, 11), f.now)
	f.cfg.Schedule = "@every 1s"
	f.syncer()
	natstest.Eventually(t, "a scheduled run has applied the next", func() bool { return s.Status().Total == 11 })
}

func TestWhenARunIsDue(t *testing.T) {
	schedule, err := cron.ParseStandard("CRON_TZ=Asia/Kabul 0 3 * * *")
	must(t, err)
	kabul := func(day, hour, minute int) time.Time {
		return time.Date(2026, time.March, day, hour, minute, 0, 0, time.FixedZone("", 270*60))
	}
	ran := func(at time.Time) consent.DNDState {
		return consent.DNDState{Present: true, Run: consent.DNDRun{StartedAt: consent.At(at)}}
	}
	for name, c := range map[string]struct {
		list    consent.DNDState
		backoff backoff
		want    time.Time
	}{
		"no list":              {},
		"after the day's run":  {ran(kabul(1, 3, 0)), backoff{}, kabul(2, 3, 0)},
		"after one just early": {ran(kabul(1, 2, 59)), backoff{}, kabul(1, 3, 0)},
		"after a failure":      {ran(kabul(1, 3, 0)), backoff{kabul(2, 3, 0), time.Minute}, kabul(2, 3, 1)},
		"never past the hour":  {ran(kabul(1, 3, 0)), backoff{kabul(3, 2, 50), lastRetry}, kabul(3, 3, 0)},
		"a failure made good":  {ran(kabul(2, 9, 0)), backoff{kabul(2, 8, 0), time.Minute}, kabul(3, 3, 0)},
	} {
		if got := nextRun(schedule, c.list, c.backoff); !got.Equal(c.want) {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
	for haveList, limit := range map[bool]time.Duration{false: time.Minute, true: 30 * time.Minute} {
		var b backoff
		for range 100 {
			b = b.after(time.Time{}, firstRetry, haveList)
		}
		if b.wait != limit {
			t.Errorf("with a list %v: the wait grows to %s", haveList, b.wait)
		}
	}
}

func TestStaleAfterADayWithoutASuccess(t *testing.T) {
	f := newFixture(t)
	s := f.syncer()
	if s.Status().Stale {
		t.Error("stale at the start")
	}
	if s.started = f.now.Add(-25 * time.Hour); !s.Status().Stale {
		t.Error("not stale after a day with no list")
	}
	if f.applies(10); s.Status().Stale {
		t.Error("stale after a run")
	}
	if age := s.age(consent.DNDState{Present: true, SyncedAt: consent.At(f.now.Add(-2 * day))}); age < 2*day {
		t.Errorf("a list of two days is %s old", age)
	}
}

func TestWithoutASource(t *testing.T) {
	s := New(Options{})
	if _, err := s.Sync(t.Context(), Request{}); !errors.Is(err, errNotConfigured) || s.Reconfigure(config.DND{URL: "file:///x"}) {
		t.Errorf("got %v", err)
	}
}
