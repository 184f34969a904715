package bench

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/clustertest"
	"github.com/ghasi/consentd/internal/testbed"
)

// revoker revokes over REST on a cluster, a new subscriber each time.
type revoker struct {
	*clustertest.Cluster
	client *http.Client
	token  string
	used   atomic.Int64
}

func startRevoker(b *testing.B) *revoker {
	c := clustertest.New(b, clustertest.Options{}, "api: {call_rate: 1000000}").Start()
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 256}}
	b.Cleanup(client.CloseIdleConnections)
	return &revoker{Cluster: c, client: client, token: c.Replicas[0].Token("--tenant", testbed.Acme)}
}

func (r *revoker) revoke(replica int) (number string, err error) {
	number = testbed.Number(int(r.used.Add(1)))
	request, err := http.NewRequest(http.MethodDelete, "http://"+r.Replicas[replica].HTTP+"/v1/consent/records/"+number+"?scope=TRANSACTIONAL", nil)
	if err != nil {
		return "", err
	}
	request.Header.Set("Authorization", "Bearer "+r.token)
	response, err := r.client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", response.Status, body)
	}
	return number, err
}

// BenchmarkClusterRevocation sends revocations to the three replicas in turn, and
// measures from when each was due until the veto of all three says no.
func BenchmarkClusterRevocation(b *testing.B) {
	const perSecond, poll, patience = 100, time.Millisecond, 10 * time.Second
	r := startRevoker(b)
	latencies := paced(b, perSecond, scaled(30*perSecond), func(n int) error {
		number, err := r.revoke(n % clustertest.Size)
		if err != nil {
			return err
		}
		for i, acknowledged := 0, time.Now(); i < clustertest.Size; {
			switch {
			case r.Replicas[i].Check(testbed.Acme, number, "") == "BLOCKED_OPT_OUT":
				i++
			case time.Since(acknowledged) > patience:
				return fmt.Errorf("replica %d never had revocation %d", i, n)
			default:
				time.Sleep(poll)
			}
		}
		return nil
	})
	b.ReportMetric(percentile(latencies, 50), "p50-ms")
	b.ReportMetric(percentile(latencies, 99), "p99-ms")
}

// saturate shares some callers among the first replicas. Each sends its next
// write when the last is answered. It returns each replica's latencies.
func (r *revoker) saturate(b *testing.B, callers, replicas int, length time.Duration) [][]time.Duration {
	var mu sync.Mutex
	var running sync.WaitGroup
	latencies, end := make([][]time.Duration, replicas), time.Now().Add(length)
	for caller := range callers {
		running.Go(func() {
			for i, began := caller%replicas, time.Now(); began.Before(end); began = time.Now() {
				if _, err := r.revoke(i); err != nil {
					b.Error(err)
					return
				}
				mu.Lock()
				latencies[i] = append(latencies[i], time.Since(began))
				mu.Unlock()
			}
		})
	}
	running.Wait()
	return latencies
}

// BenchmarkClusterWriters compares the same callers on one replica and spread
// over three, in alternating spells on one cluster. A fair share is 0.33.
func BenchmarkClusterWriters(b *testing.B) {
	const spells = 3
	r, spell := startRevoker(b), time.Duration(scaled(3000))*time.Millisecond
	for _, callers := range []int{3, 48, 384} {
		b.Run(fmt.Sprint(callers, "callers"), func(b *testing.B) {
			var alone, together []time.Duration
			var shares [clustertest.Size]int
			for range spells {
				alone = append(alone, r.saturate(b, callers, 1, spell)[0]...)
				for i, latencies := range r.saturate(b, callers, clustertest.Size, spell) {
					together, shares[i] = append(together, latencies...), shares[i]+len(latencies)
				}
			}
			seconds := (spells * spell).Seconds()
			b.ReportMetric(float64(len(alone))/seconds, "one-writes/s")
			b.ReportMetric(float64(len(together))/seconds, "three-writes/s")
			b.ReportMetric(float64(len(together))/float64(len(alone)), "three/one")
			b.ReportMetric(float64(slices.Min(shares[:]))/float64(len(together)), "least-share")
			b.ReportMetric(percentile(together, 99), "three-p99-ms")
			b.ReportMetric(percentile(together, 100), "three-max-ms")
		})
	}
}
