package e2e

import (
	"context"
	"io"
	"net/http"
	"runtime"
	"sync"
	"testing"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func TestAnImportLeavesACoreToABusyVeto(t *testing.T) {
	if runtime.NumCPU() < 2 {
		t.Skip("there is no core to spare")
	}
	d := testbed.Start(t, "")
	reserved := func() bool { return d.Metric("consent_veto_core_reserved") == 1 }
	var clients sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer clients.Wait()
	defer stop()
	clients.Go(func() {
		for ctx.Err() == nil {
			d.Redis().Ping(ctx)
		}
	})

	// The import lasts for as long as its upload is left open.
	body, upload := io.Pipe()
	defer upload.Close()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+d.HTTP+"/v1/consent/bulk-import", body)
	if err != nil {
		t.Fatal(err)
	}
	request.Header = http.Header{"Authorization": {"Bearer " + d.Token("--tenant", "Acme")}, "Content-Type": {"multipart/form-data; boundary=x"}}
	if reserved() {
		t.Error("a core is kept with no job running")
	}
	clients.Go(func() {
		if response, err := http.DefaultClient.Do(request); err == nil {
			_ = response.Body.Close()
		}
	})
	_, _ = io.WriteString(upload, "--x\r\n")
	natstest.Eventually(t, "a core is kept for the veto", reserved)
	_ = upload.Close()
	natstest.Eventually(t, "the core is given back", func() bool { return !reserved() })
}
