package e2e

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// outsider checks files with nothing but the binary and the public key.
type outsider struct {
	t   *testing.T
	dir string
}

func newOutsider(t *testing.T, d *testbed.Daemon) outsider {
	o := outsider{t, t.TempDir()}
	o.keep("key", d.Run("audit", "key").Expect(t, 0))
	return o
}

func (o outsider) keep(name, text string) string {
	path := filepath.Join(o.dir, name)
	must(o.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (o outsider) verify(lines []string, flags ...string) testbed.Result {
	cmd := exec.Command(testbed.Binary(), append([]string{"audit", "verify", "--file", o.keep("file", strings.Join(lines, "")), "--key", "key"}, flags...)...)
	cmd.Dir = o.dir
	return testbed.Run(o.t, cmd)
}

func lines(t *testing.T, r testbed.Result) []string {
	return slices.Collect(strings.Lines(r.Expect(t, 0)))
}

func changed(lines []string, i int, old, with string) []string {
	lines = slices.Clone(lines)
	lines[i] = strings.Replace(lines[i], old, with, 1)
	return lines
}

// rechained makes every hash agree with the payloads again, as a forger would.
func rechained(t *testing.T, lines []string) (forged []string) {
	previous := make([]byte, 32)
	for _, line := range lines {
		e := decode[testbed.Entry](t, []byte(line))
		payloadHash := sha256.Sum256(e.Payload)
		recordHash := sha256.Sum256(append(payloadHash[:], previous...))
		forged = append(forged, strings.NewReplacer(
			e.PayloadHash, hex.EncodeToString(payloadHash[:]), e.PrevHash, hex.EncodeToString(previous), `"recordHash":"`+e.RecordHash, `"recordHash":"`+hex.EncodeToString(recordHash[:]),
		).Replace(line))
		previous = recordHash[:]
	}
	return forged
}

func TestOutsiderCatchesEveryKindOfTampering(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	mos, _ := stops(600)
	d.Send(from(testbed.A, "ACME", "STOP"))
	d.Send(mos[:300]...)
	o := newOutsider(t, d)
	since := []string{"--since", o.keep("earlier", d.Run("audit", "checkpoint").Expect(t, 0))}
	d.Send(append(mos[300:], from(testbed.A, "ACME", "START"))...)

	export := lines(t, d.Run("audit", "export"))
	o.verify(export, since...).Expect(t, 0, "2409 entries", "only been appended")
	o.verify(lines(t, d.Run("audit", "export", "--from", "1000")), since...).Expect(t, 0, "starts at entry 1000")
	o.verify(append([]string{"\uFEFF"}, changed(export, 5, "}\n", "}\r\n\r\n")...)).Expect(t, 0)
	o.verify(changed(export, 1502, "OPT_OUT", "OPT_IN")).Expect(t, 1, "entry 1503:")
	o.verify(rechained(t, changed(export, 1502, "OPT_OUT", "OPT_IN"))).Expect(t, 1, "entries 1025 to 2048:")
	o.verify(slices.Delete(slices.Clone(export), 70, 71)).Expect(t, 1, "entry 71: missing")
	o.verify(slices.Concat(export[:70], export[71:72], export[70:71], export[72:])).Expect(t, 1, "entry 71: missing or out of order")
	o.verify(export[3:]).Expect(t, 1, "entries 1 to 3: cut off")
	o.verify(changed(export, 2, `"payload":`, `"payload":{"status":"OPT_IN"},"Payload":`)).Expect(t, 1, "entry 3:")
	o.verify(export[:2048]).Expect(t, 1, "entry 2049: cut off")

	proof := lines(t, d.Run(append([]string{"audit", "prove", "0701234567"}, since...)...))
	o.verify(proof, since...).Expect(t, 0, "8 entries", "whole history")
	o.verify(changed(proof, 1, "OPT_OUT", "OPT_IN")).Expect(t, 1, "entry 3:")
	o.verify(slices.Delete(slices.Clone(proof), 1, 2)).Expect(t, 1, "entry 3: it is missing")
	o.verify(slices.Delete(slices.Clone(proof), 7, 8)).Expect(t, 1, "entry 2409: cut off")
	o.verify(slices.Concat(proof[1:2], proof[:1], proof[2:])).Expect(t, 1, "entry 2: it is out of order")
	o.verify(proof[:8]).Expect(t, 1, "cut off")
	o.verify(lines(t, d.Run("audit", "prove", "0799999999"))).Expect(t, 0, "0 entries")

	// The holder of the key starts again, and signs another history.
	d.Stop()
	o.verify(lines(t, d.Run("audit", "prove", testbed.A))).Expect(t, 0)
	must(t, os.RemoveAll(d.Dir+"/data/badger"))
	must(t, os.RemoveAll(d.Dir+"/data/nats"))
	d.Start().Send(mos...)
	o.verify(lines(t, d.Run("audit", "export")), since...).Expect(t, 1, "rewritten")
	o.verify(lines(t, d.Run(append([]string{"audit", "prove", testbed.A}, since...)...)), since...).Expect(t, 1, "rewritten")
	d.Run(append([]string{"audit", "verify"}, since...)...).Expect(t, 1, "rewritten")

	newOutsider(t, testbed.Start(t, "")).verify(export).Expect(t, 1, "not signed by this key")
}

func TestDailyVerifierEmitsItsEvents(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, `audit: {verify_schedule: "@every 1s"}`)
	d.Send(from(testbed.A, "ACME", "STOP"))
	if e := decode[struct{ FromSeq, ToSeq int }](t, d.Messages("consent.audit.chain_verified.v1", 1)[0].Data()); e.FromSeq != 1 || e.ToSeq < 1 {
		t.Errorf("%+v", e)
	}
	revoked := d.Audit("RECORD_REVOKED")[0]
	d.Stop()
	flip(t, d.Dir+"/data/badger", string(revoked.Payload[30:]))
	natstest.Eventually(t, "it has failed closed", func() bool {
		if !d.Running() {
			d.Launch()
		}
		return strings.Contains(d.Run("status").Stdout, "the chain is broken")
	})
	expectReason(t, d, testbed.Acme, testbed.Number(1), unknown)
	natstest.Eventually(t, "the event names the entry", func() bool {
		return strings.Contains(fmt.Sprintf("%s", dataOf(d, "consent.audit.chain_broken.v1")), fmt.Sprintf(`"fromSeq":%d,`, revoked.Seq))
	})
	d.Run("backup", "b").Expect(t, 2, "damaged")

	d.Stop()
	must(t, os.RemoveAll(d.Dir+"/data/badger"))
	if n := len(d.Start().Audit("AUDIT_INTEGRITY_BROKEN")); n != 1 {
		t.Errorf("%d entries record the break", n)
	}
}

func dataOf(d *testbed.Daemon, subject string) (data [][]byte) {
	for _, m := range d.Messages(subject, 0) {
		data = append(data, m.Data())
	}
	return data
}

// fakeBucket is as much of S3 as the archive uses.
func fakeBucket(t *testing.T) (url string, objects *sync.Map) {
	objects = new(sync.Map)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		data, found := objects.Load(r.URL.Path)
		switch {
		case !strings.Contains(r.Header.Get("Authorization"), "Credential=id/"):
			w.WriteHeader(http.StatusForbidden)
		case r.Method == http.MethodPut:
			body, _ := io.ReadAll(r.Body)
			objects.Store(r.URL.Path, string(body))
		case found:
			http.ServeContent(w, r, "", time.Now(), strings.NewReader(data.(string)))
		default:
			w.WriteHeader(http.StatusNotFound)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL, objects
}

func TestArchive(t *testing.T) {
	t.Parallel()
	url, objects := fakeBucket(t)
	for name, c := range map[string]struct {
		settings string
		spoil    func(d *testbed.Daemon, text string)
	}{
		"directory": {"{}", func(d *testbed.Daemon, text string) { flip(t, d.Dir+"/data/archive", text) }},
		"bucket": {`{s3: {endpoint: "` + url + `", region: kabul, bucket: audit, prefix: p, access_key: id, secret_key: s}}`, func(_ *testbed.Daemon, text string) {
			for path, data := range objects.Range {
				objects.Store(path, strings.Replace(data.(string), text, "X"+text[1:], 1))
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			d := testbed.Start(t, "audit: {archive_after: 1ms, archive: "+c.settings+"}")
			mos, numbers := stops(100)
			d.Send(mos...)
			before := d.Audit()
			for range 2 {
				d.Run("ledger", "compact", "--keep", "0s").Expect(t, 0)
			}
			d.Stop()
			must(t, os.RemoveAll(d.Dir+"/data/badger"))
			expectAllBlocked(t, d.Start(), numbers)
			if !reflect.DeepEqual(d.Audit()[:len(before)], before) {
				t.Error("the export has changed")
			}
			newOutsider(t, d).verify(lines(t, d.Run("audit", "prove", numbers[7]))).Expect(t, 0, "4 entries")
			d.Run("audit", "verify", "--state").Expect(t, 0)

			c.spoil(d, string(before[41].Payload[30:]))
			d.Run("audit", "verify").Expect(t, 1, "in the archive: entry 42:")
			d.Stop()
			d.Run("audit", "verify").Expect(t, 1, "in the archive: entry 42:")
			expectReason(t, d.Start(), testbed.Acme, testbed.A, allowed)
		})
	}
}

func TestKeyAndCheckpointSavedAsJSONVerify(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	o := outsider{t, t.TempDir()}
	o.keep("key", d.Run("audit", "key", "--json").Expect(t, 0))
	since := o.keep("since", d.Run("audit", "checkpoint", "--json").Expect(t, 0))
	d.Send(from(testbed.A, "ACME", "STOP"))
	o.verify(lines(t, d.Run("audit", "prove", testbed.A, "--since", since, "--json")), "--since", since).Expect(t, 0, "only been appended to")
}
