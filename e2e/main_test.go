package e2e

import (
	"os"
	"testing"

	"github.com/ghasi/consentd/internal/testbed"
)

func TestMain(m *testing.M) { os.Exit(testbed.Main(m)) }
