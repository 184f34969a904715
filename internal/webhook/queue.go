package webhook

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	// window messages are read ahead; the rest wait in the log. Those that have been
	// refused do not count, up to maxHeld in all.
	window  = 1000
	maxHeld = 5000

	firstPause = time.Second
	// outagePause is the longest between tries of a receiver that is down, and
	// refusalPause between tries of a message that it refuses.
	outagePause  = time.Minute
	refusalPause = 10 * time.Minute
	// trouble is how many failures in a row are no accident. After that many a
	// receiver gets one request at a time, and a message lets its lane go past it.
	trouble = 3
)

// pause doubles with each failure up to a limit, less up to a quarter so that retries spread out.
func pause(failures int, limit time.Duration) time.Duration {
	const doublings = 20 // past any limit, and far from overflow
	d := min(firstPause<<min(max(failures-1, 0), doublings), limit)
	return d - rand.N(d/4)
}

type message struct {
	*consent.Entry
	failures, refusals int
	// refusedAt is the first refusal, and acceptedThen the queue's count at the last failure.
	refusedAt    consent.Time
	acceptedThen uint64
}

type laneKey struct {
	hash  msisdn.Hash
	scope consent.Scope
}

// lane has the messages about one subscriber and scope, which go one at a time, in order.
type lane struct {
	laneKey
	messages []*message
	// next is the one to send. Those before it have just been refused again.
	next int
	// due is set while the lane rests.
	due time.Time
}

func (l *lane) message() *message { return l.messages[l.next] }

// queue decides what an endpoint is sent, and when. It reads no clock and sends
// nothing. One goroutine uses it.
type queue struct {
	concurrency int
	giveUpAfter time.Duration

	// Each lane is in ready, in resting, or one of the busy ones.
	lanes          map[laneKey]*lane
	ready, resting []*lane
	busy           int
	// wake is no later than the first that a resting lane is due.
	wake          time.Time
	held, refused int

	accepted uint64
	// failures are those since the last acceptance, and pauses how often they have stopped all sending.
	failures, pauses int
	pausedUntil      time.Time
}

func newQueue(concurrency int, giveUpAfter time.Duration) *queue {
	return &queue{concurrency: concurrency, giveUpAfter: giveUpAfter, lanes: map[laneKey]*lane{}}
}

// room returns how many messages may be added.
func (q *queue) room() int { return min(window-(q.held-q.refused), maxHeld-q.held) }

func (q *queue) add(e *consent.Entry, refusedAt consent.Time) {
	key := laneKey{e.Hash, e.Scope}
	l := q.lanes[key]
	if l == nil {
		l = &lane{laneKey: key}
		q.lanes[key], q.ready = l, append(q.ready, l)
	} else if !l.due.IsZero() {
		// A revocation does not wait out the pause of an earlier message.
		l.due, q.wake = e.At.Std(), time.Time{}
	}
	// The sealed part is not needed, and must not outlive an erasure here.
	l.messages = append(l.messages, &message{Entry: &consent.Entry{Payload: e.Payload, Raw: e.Raw}, refusedAt: refusedAt})
	if q.held++; refusedAt != 0 {
		q.refused++
	}
}

// take returns a lane whose message is to be sent now, or else nil and when to ask
// again. The zero time means after the next add or settle.
func (q *queue) take(now time.Time) (*lane, time.Time) {
	if !now.Before(q.wake) {
		q.wake = now.Add(refusalPause)
		q.resting = slices.DeleteFunc(q.resting, func(l *lane) bool {
			if l.due.After(now) {
				q.wake = slices.MinFunc([]time.Time{q.wake, l.due}, time.Time.Compare)
				return false
			}
			l.due, q.ready = time.Time{}, append(q.ready, l)
			return true
		})
	}
	switch {
	case q.busy >= q.concurrency || q.busy > 0 && q.failures >= trouble || len(q.ready)+len(q.resting) == 0:
		return nil, time.Time{}
	case len(q.ready) == 0:
		return nil, q.wake
	case now.Before(q.pausedUntil):
		return nil, q.pausedUntil
	}
	l := q.ready[0]
	q.ready, q.busy = q.ready[1:], q.busy+1
	return l, time.Time{}
}

// settle takes the answer to a lane's message. It reports whether that is given
// up, and whether the lane stays busy and its next message is to be sent at once.
func (q *queue) settle(l *lane, a answer, now time.Time) (givenUp, again bool) {
	m, limit := l.message(), outagePause
	// What fails again while others are accepted is refused, whatever the answer.
	if a.outcome == unavailable && m.failures > 0 && q.accepted > m.acceptedThen {
		a.outcome = refused
	}
	switch a.outcome {
	case accepted:
		q.accepted, q.failures, q.pauses = q.accepted+1, 0, 0
		fallthrough
	case moot:
		q.remove(l)
		again = !now.Before(q.pausedUntil) || l.next > 0
	case refused:
		q.fail(m, a, now)
		if m.refusals++; m.refusedAt == 0 {
			m.refusedAt, q.refused = consent.At(now), q.refused+1
		}
		limit, again = refusalPause, m.refusals >= trouble
		if givenUp = again && now.Sub(m.refusedAt.Std()) >= q.giveUpAfter; givenUp {
			q.remove(l)
		} else if again {
			l.next++
		}
	default:
		q.fail(m, a, now)
	}
	if again && l.next < len(l.messages) {
		return givenUp, true
	}
	q.busy--
	if len(l.messages) == 0 {
		delete(q.lanes, l.laneKey)
		return givenUp, false
	}
	if l.next > 0 {
		limit = refusalPause
	}
	// The message that has failed least sets the pace, so one that is always refused slows no other.
	least := slices.MinFunc(l.messages[:min(l.next+1, len(l.messages))], func(a, b *message) int { return cmp.Compare(a.failures, b.failures) })
	l.next, l.due, q.resting = 0, now.Add(pause(least.failures, limit)), append(q.resting, l)
	q.wake = slices.MinFunc([]time.Time{q.wake, l.due}, time.Time.Compare)
	return givenUp, false
}

// fail counts a failure, and pauses all sending if the receiver asks for that or seems to need it.
func (q *queue) fail(m *message, a answer, now time.Time) {
	m.failures, m.acceptedThen, q.failures = m.failures+1, q.accepted, q.failures+1
	until := now.Add(a.retryAfter)
	// Requests that were under way together count as one.
	if (q.failures >= trouble || a.outcome == throttled) && !now.Before(q.pausedUntil) {
		d := pause(1, firstPause) // the next message may be one that it takes
		if a.outcome != refused {
			q.pauses++
			d = pause(q.pauses, outagePause)
		}
		until = now.Add(max(d, a.retryAfter))
	}
	if until.After(q.pausedUntil) {
		q.pausedUntil = until
	}
}

func (q *queue) remove(l *lane) {
	if q.held--; l.message().refusedAt != 0 {
		q.refused--
	}
	l.messages = slices.Delete(l.messages, l.next, l.next+1)
}

// unsent returns every message that is held, in the log's order.
func (q *queue) unsent() []*message {
	all := make([]*message, 0, q.held)
	for _, l := range q.lanes {
		all = append(all, l.messages...)
	}
	slices.SortFunc(all, func(a, b *message) int { return cmp.Compare(a.Seq, b.Seq) })
	return all
}
