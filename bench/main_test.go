package bench

import (
	"flag"
	"os"
	"testing"

	"github.com/ghasi/consentd/internal/clustertest"
	"github.com/ghasi/consentd/internal/testbed"
)

func TestMain(m *testing.M) {
	clustertest.ServeIfAsked()
	flag.Parse()
	if flag.Lookup("test.bench").Value.String() == "" {
		os.Exit(m.Run()) // nothing here needs the binary
	}
	os.Exit(testbed.Main(m))
}
