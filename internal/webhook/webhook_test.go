package webhook

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/consent"
)

// exampleSecret and the signature below are the test vector of the Standard Webhooks libraries.
const exampleSecret = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"

func TestSignatureIsThatOfStandardWebhooks(t *testing.T) {
	keys, err := (&config.Webhook{Secrets: []string{exampleSecret, exampleSecret}}).Keys()
	const want = "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="
	if got := sign(keys, "msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", []byte(`{"test": 2432232314}`)); err != nil || got != want+" "+want {
		t.Errorf("%s, %v", got, err)
	}
}

func TestAnswers(t *testing.T) {
	now := time.Date(2026, 4, 21, 10, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		status int
		header string
		want   outcome
		wait   time.Duration
	}{
		{204, "5", accepted, 0}, {400, "", refused, 0}, {422, "soon", refused, 0}, {500, "-1", refused, 0},
		{401, "", unavailable, 0}, {404, "", unavailable, 0}, {307, "", unavailable, 0}, {502, "", unavailable, 0}, {521, "", unavailable, 0},
		{429, "", throttled, 0}, {503, "120", throttled, 2 * time.Minute}, {500, "Tue, 21 Apr 2026 10:00:30 GMT", throttled, 30 * time.Second},
		{503, "Tue, 21 Apr 2020 10:00:30 GMT", throttled, 0}, {429, "99999999999999999999", throttled, time.Hour}, {410, "", throttled, time.Hour},
	} {
		if a := judge(c.status, c.header, now); a.outcome != c.want || a.retryAfter != c.wait {
			t.Errorf("%+v: %+v", c, a)
		}
	}
}

func FuzzRetryAfter(f *testing.F) {
	f.Add("120")
	f.Add("Tue, 21 Apr 2026 10:00:30 GMT")
	f.Fuzz(func(t *testing.T, text string) {
		if d := parseRetryAfter(text, time.Now()); d < 0 || d > maxRetryAfter {
			t.Errorf("%q is %s", text, d)
		}
	})
}

func TestClient(t *testing.T) {
	var followed atomic.Bool
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		case "/elsewhere":
			followed.Store(true)
		case "/endless":
			for chunk, err := make([]byte, 4096), error(nil); err == nil; {
				_, err = w.Write(chunk)
			}
		case "/silent":
			_, _ = r.Body.Read(make([]byte, 16)) // the server sees the connection close only after the body
			<-r.Context().Done()
		case "/basic":
			if _, password, _ := r.BasicAuth(); password != "token" {
				w.WriteHeader(http.StatusUnauthorized)
			}
		}
	}))
	server.StartTLS()
	defer server.Close()
	ca := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		url, ca string
		timeout time.Duration
		want    answer
	}{
		{server.URL + "/endless", ca, time.Hour, answer{outcome: accepted}},
		{strings.Replace(server.URL, "//", "//user:token@", 1) + "/basic", ca, time.Minute, answer{outcome: accepted}},
		{server.URL + "/moved", ca, time.Minute, answer{unavailable, "it answers 307, and redirects are not followed", 0}},
		{server.URL + "/silent", ca, 200 * time.Millisecond, answer{unavailable, "it does not answer in time", 0}},
		{server.URL, "", time.Minute, answer{unavailable, "its certificate is from an unknown authority", 0}},
	} {
		client, err := newClient(config.Webhook{URL: c.url, CA: c.ca, Timeout: c.timeout, Secrets: []string{exampleSecret}})
		if err != nil {
			t.Fatal(err)
		}
		if got := client.post(t.Context(), "id", []byte("{}")); got != c.want || followed.Load() {
			t.Errorf("%s: %+v", c.url, got)
		}
		client.transport.CloseIdleConnections()
	}
}

// simulation runs a queue on a clock of its own. Each request takes 100 ms.
type simulation struct {
	*queue
	now               time.Time
	seq               uint64
	requests          int
	arrived, givenUps []uint64
}

func simulate(concurrency int) *simulation {
	return &simulation{queue: newQueue(concurrency, 72*time.Hour), now: time.Unix(1e9, 0)}
}

func (s *simulation) write(subscriber int) {
	s.seq++
	e := &consent.Entry{Payload: consent.Payload{Seq: s.seq, At: consent.At(s.now)}}
	copy(e.Hash[:], fmt.Sprint(subscriber))
	s.add(e, 0)
}

func (s *simulation) run(d time.Duration, receiver func(seq uint64) answer) {
	var busy []*lane
	for end := s.now.Add(d); len(busy) > 0 || s.now.Before(end); {
		l, wake := s.take(s.now)
		if l != nil {
			busy = append(busy, l)
			continue
		}
		if len(busy) == 0 {
			if s.now = wake; wake.IsZero() || wake.After(end) {
				s.now = end
			}
			continue
		}
		s.now = s.now.Add(100 * time.Millisecond)
		busy = slices.DeleteFunc(busy, func(l *lane) bool {
			seq := l.message().Seq
			a := receiver(seq)
			givenUp, again := s.settle(l, a, s.now)
			if s.requests++; givenUp {
				s.givenUps = append(s.givenUps, seq)
			} else if a.outcome == accepted {
				s.arrived = append(s.arrived, seq)
			}
			return !again
		})
	}
}

func always(o outcome) func(uint64) answer { return func(uint64) answer { return answer{outcome: o} } }

func TestAnOutageOfAnyLengthLosesNothingAndKeepsEachSubscribersOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, subscribers := simulate(rapid.IntRange(1, 8).Draw(t, "concurrency")), []int{0}
		for range rapid.IntRange(1, 6).Draw(t, "phases") {
			for _, subscriber := range rapid.SliceOfN(rapid.IntRange(0, 9), 0, 20).Draw(t, "subscribers") {
				s.write(subscriber)
				subscribers = append(subscribers, subscriber)
			}
			lasts := time.Duration(rapid.SampledFrom([]int{1, 30, 600, 400_000}).Draw(t, "seconds")) * time.Second
			o, before := rapid.SampledFrom([]outcome{accepted, unavailable, throttled}).Draw(t, "receiver"), s.requests
			if s.run(lasts, always(o)); o != accepted && s.requests-before > 25+int(lasts/(outagePause*3/4)) {
				t.Fatalf("%d requests in an outage of %s", s.requests-before, lasts)
			}
		}
		s.run(refusalPause+2*outagePause, always(accepted))
		last := map[int]uint64{}
		for _, seq := range s.arrived {
			if seq <= last[subscribers[seq]] {
				t.Fatalf("%d came late in %v", seq, s.arrived)
			}
			last[subscribers[seq]] = seq
		}
		if len(s.arrived) != int(s.seq) || s.room() != window || len(s.lanes) != 0 {
			t.Fatalf("%d of %d arrived, and there is room for %d", len(s.arrived), s.seq, s.room())
		}
	})
}

func TestAMessageThatIsAlwaysRefusedHoldsUpNoOtherAndIsGivenUp(t *testing.T) {
	s := simulate(8)
	receiver := func(seq uint64) answer {
		if seq == 1 {
			return answer{outcome: refused}
		}
		return answer{outcome: accepted}
	}
	s.write(1)
	s.run(time.Hour, receiver)
	s.write(1)
	s.write(2)
	if s.run(2*time.Second, receiver); len(s.arrived) != 2 || len(s.givenUps) != 0 {
		t.Errorf("%v arrived, and %v were given up", s.arrived, s.givenUps)
	}
	if s.run(70*time.Hour, receiver); len(s.givenUps) != 0 || s.requests > 71*8+20 {
		t.Errorf("%v were given up after %d requests", s.givenUps, s.requests)
	}
	if s.run(2*time.Hour, receiver); !slices.Equal(s.givenUps, []uint64{1}) || s.held != 0 {
		t.Errorf("%v were given up", s.givenUps)
	}
}

func TestAReceiverThatRefusesEverythingIsNotFloodedAndThenGetsItAll(t *testing.T) {
	s := simulate(8)
	for i := range window {
		s.write(i)
	}
	if s.run(time.Minute, always(refused)); s.requests > 100 || s.room() == 0 {
		t.Errorf("%d requests, and room for %d", s.requests, s.room())
	}
	if s.run(time.Minute, always(accepted)); len(s.arrived) != window {
		t.Errorf("%d arrived", len(s.arrived))
	}
}

func TestRetryAfterStopsEveryRequest(t *testing.T) {
	s := simulate(1)
	s.write(1)
	s.write(2)
	s.run(time.Second, func(uint64) answer { return answer{outcome: throttled, retryAfter: 5 * time.Minute} })
	if s.run(298*time.Second, always(accepted)); s.requests != 1 {
		t.Errorf("%d requests", s.requests)
	}
	if s.run(3*time.Second, always(accepted)); len(s.arrived) != 2 {
		t.Errorf("%v arrived", s.arrived)
	}
}
