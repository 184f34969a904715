package faults

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/clustertest"
	"github.com/ghasi/consentd/internal/testbed"
)

const (
	scope = "TRANSACTIONAL"
	clock = "15:04:05.0000"
	// All callers fight over hotNumbers subscribers, and move on to others each
	// epoch, which keeps each subscriber's history short enough to check.
	hotNumbers = 4
	epoch      = 2 * time.Second
	// Subscribers from firstLone on send one STOP each, and nothing else.
	firstLone = 1_000_000

	writersPerReplica = 3
	// callTimeout is longer than the daemon lets a write wait.
	callTimeout = 7 * time.Second
)

type kind string

const (
	optIn  kind = "opt-in"
	revoke kind = "revocation"
	stop   kind = "STOP"
)

// write is one call as its caller saw it.
type write struct {
	kind kind
	// id is its trace id, by which its entries are found.
	id, number string
	// replica is the one that was asked, or -1 for a STOP, which goes to NATS.
	replica          int
	called, returned time.Time
	// With neither acknowledged nor refused, the caller does not know the outcome.
	acknowledged, refused bool
	recordID              string
}

func (w write) String() string {
	return fmt.Sprintf("%s %s of %s, sent to replica %d at %s and answered with %q", w.kind, w.id, w.number, w.replica, w.called.Format(clock), w.recordID)
}

// permit is a yes from the veto. A no is always safe.
type permit struct {
	number, recordID string
	replica          int
	asked            time.Time
}

func (p permit) String() string {
	return fmt.Sprintf("the yes of replica %d for %s at %s, from record %q,", p.replica, p.number, p.asked.Format(clock), p.recordID)
}

// load is the callers, and what they have seen.
type load struct {
	cluster *clustertest.Cluster
	token   string
	client  *http.Client
	began   time.Time
	ids     atomic.Int64
	// answered counts the writes that each replica has acknowledged.
	answered [clustertest.Size]atomic.Int64
	checks   atomic.Int64

	mu      sync.Mutex // guards the rest
	writes  []write
	permits []permit
	// odd has the answers that no fault excuses.
	odd []string
}

// startLoad calls the cluster until the returned function is called.
func startLoad(ctx context.Context, c *clustertest.Cluster) (*load, func()) {
	l := &load{
		cluster: c, token: c.Replicas[0].Token("--tenant", testbed.Acme), began: time.Now(),
		client: &http.Client{Timeout: callTimeout, Transport: &http.Transport{MaxIdleConnsPerHost: writersPerReplica}},
	}
	ctx, cancel := context.WithCancel(ctx)
	var callers sync.WaitGroup
	every := func(mean time.Duration, call func()) {
		callers.Go(func() {
			for ctx.Err() == nil {
				call()
				time.Sleep(rand.N(2 * mean))
			}
		})
	}
	for i := range c.Replicas {
		for range writersPerReplica {
			every(120*time.Millisecond, func() { l.choose(i) })
		}
		every(20*time.Millisecond, func() { l.check(i, l.hot(rand.N(2*staleness))) })
	}
	every(150*time.Millisecond, func() { l.sendStop(ctx, l.hot(0)) })
	var lone atomic.Int64
	for range 2 {
		every(100*time.Millisecond, func() { l.sendStop(ctx, testbed.Number(firstLone+int(lone.Add(1)))) })
	}
	// The router's own messages share the stream of replies.
	every(300*time.Millisecond, func() { _ = c.JS.Conn().Publish("sms.outbound.request", []byte(`{}`)) })
	return l, sync.OnceFunc(func() { cancel(); callers.Wait(); l.client.CloseIdleConnections() })
}

// hot returns one of the subscribers that were being fought over some time ago.
func (l *load) hot(ago time.Duration) string {
	return testbed.Number(int(max(0, time.Since(l.began)-ago)/epoch)*hotNumbers + rand.N(hotNumbers))
}

// newID has no digits, which consentd could take for a phone number and hide.
func (l *load) newID() string {
	return strings.Map(func(digit rune) rune { return digit - '0' + 'a' }, fmt.Sprintf("%08d", l.ids.Add(1)))
}

func (l *load) note(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
}

// choose opts a subscriber in or out over REST, and at once asks the same replica's veto.
func (l *load) choose(replica int) {
	w := write{kind: []kind{optIn, optIn, revoke}[rand.N(3)], id: l.newID(), number: l.hot(0), replica: replica, called: time.Now()}
	status, body := l.send(w)
	w.returned = time.Now()
	var answer struct{ RecordID string }
	switch {
	case status/100 == 2 && json.Unmarshal(body, &answer) == nil:
		w.acknowledged, w.recordID = true, answer.RecordID
		l.answered[replica].Add(1)
		l.check(replica, w.number)
	case status == http.StatusConflict && w.kind == optIn:
		w.refused = true
	case status != 0 && status != http.StatusServiceUnavailable:
		l.note(func() { l.odd = append(l.odd, fmt.Sprintf("%s %s got %d %s", w.kind, w.id, status, body)) })
	}
	l.note(func() { l.writes = append(l.writes, w) })
}

// send returns the status 0 if there is no whole answer.
func (l *load) send(w write) (int, []byte) {
	method, url, body := http.MethodPost, "http://"+l.cluster.Replicas[w.replica].HTTP+"/v1/consent/records", ""
	if w.kind == revoke {
		method, url = http.MethodDelete, url+"/"+w.number+"?scope="+scope
	} else {
		body = fmt.Sprintf(`{"tenantId":%q,"msisdn":%q,"scope":%q,"source":{"type":"WEB_FORM","ref":"form","capturedAt":%q}}`,
			testbed.Acme, w.number, scope, w.called.Format(time.RFC3339Nano))
	}
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return -1, []byte(err.Error())
	}
	request.Header = http.Header{"Authorization": {"Bearer " + l.token}, "Content-Type": {"application/json"}, "X-Trace-Id": {w.id}}
	response, err := l.client.Do(request)
	if err != nil {
		return 0, nil
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, nil
	}
	return response.StatusCode, answer
}

// sendStop publishes as the router does: again and again, until the stream has it.
func (l *load) sendStop(ctx context.Context, number string) {
	w := write{kind: stop, id: l.newID(), number: number, replica: -1, called: time.Now()}
	mo := testbed.MO{ID: w.id, TraceID: w.id, MSISDN: number, Sender: "ACME", Body: []string{"STOP", "لغو", "ودروه", "إيقاف"}[rand.N(4)]}
	for !w.acknowledged && ctx.Err() == nil {
		// Without a Nats-Msg-Id a repeat is stored, and is consentd's to recognise.
		asking, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		_, err := l.cluster.JS.Publish(asking, "sms.mo.inbound", mo.JSON(), jetstream.WithRetryAttempts(0))
		if w.acknowledged = err == nil; err != nil {
			<-asking.Done()
		}
		cancel()
	}
	l.note(func() { l.writes = append(l.writes, w) })
}

func (l *load) check(replica int, number string) {
	asked := time.Now()
	v, err := ask(l.cluster.Replicas[replica], number)
	if err != nil {
		return
	}
	if l.checks.Add(1); v.allowed {
		l.note(func() { l.permits = append(l.permits, permit{number, v.recordID, replica, asked}) })
	}
}

type verdict struct {
	allowed          bool
	reason, recordID string
}

func ask(r *clustertest.Replica, number string) (verdict, error) {
	fields, err := r.Redis().Do(context.Background(), "CHECK", testbed.Acme, number, scope).Slice()
	if err != nil {
		return verdict{}, err
	}
	return verdict{fields[0].(int64) == 1, fields[1].(string), fields[2].(string)}, nil
}
