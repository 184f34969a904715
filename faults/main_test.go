package faults

import (
	"flag"
	"os"
	"testing"

	"github.com/redis/go-redis/v9/logging"

	"github.com/ghasi/consentd/internal/clustertest"
	"github.com/ghasi/consentd/internal/testbed"
)

var (
	faultCount = flag.Int("faults", faultsPerRound, "how many faults to inject")
	seed       = flag.Uint64("seed", 1, "chooses the faults; 0 picks a seed at random")
)

func TestMain(m *testing.M) {
	clustertest.ServeIfAsked()
	if code, ran := rerunWithOwnMounts(); ran {
		os.Exit(code)
	}
	logging.Disable() // of each failure to reach a replica that is down
	os.Exit(testbed.Main(m))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
