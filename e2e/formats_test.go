package e2e

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

const (
	formatsDir = "../testdata/formats/"
	clinic     = "7d1f0c52-9a3b-4e68-8c21-6b5a4d3e2f10"
	// heldFor has sent STOP to a sender that nobody owns when a fixture is written.
	heldFor, heldSender = "+93709999999", "4455"
)

var newFormat = flag.String("write-format", "", "add a data directory of this `name` to "+formatsDir)

// promised is what the version that wrote a data directory said of it.
type promised struct {
	Entries int
	Head    string
	// Verdicts has what the socket answers to each command, and Answers what REST
	// answers to each of Acme's GETs. None depends on today's date.
	Verdicts map[string]string
	Answers  map[string]json.RawMessage
}

func verdictOf(t *testing.T, d *testbed.Daemon, question string) string {
	t.Helper()
	asked := strings.Fields(question)
	answer, err := d.Redis().Do(t.Context(), "CHECK", asked[0], asked[1], asked[2]).Slice()
	must(t, err)
	return strings.TrimSpace(fmt.Sprintln(answer...))
}

// keeps reports whether an answer has all that an older one had. Fields may be added.
func keeps(now, was json.RawMessage) bool {
	var nowFields, wasFields map[string]json.RawMessage
	if json.Unmarshal(now, &nowFields) == nil && json.Unmarshal(was, &wasFields) == nil {
		for name, value := range wasFields {
			if !keeps(nowFields[name], value) {
				return false
			}
		}
		return len(nowFields) >= len(wasFields)
	}
	var nowItems, wasItems []json.RawMessage
	if json.Unmarshal(now, &nowItems) == nil && json.Unmarshal(was, &wasItems) == nil {
		return slices.EqualFunc(nowItems, wasItems, keeps)
	}
	return bytes.Equal(now, was)
}

func TestDataOfEveryReleasedFormatOpens(t *testing.T) {
	t.Parallel()
	if *newFormat != "" {
		writeFormat(t, formatsDir+*newFormat)
	}
	fixtures, _ := filepath.Glob(formatsDir + "*.tar.gz")
	if len(fixtures) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, fixture := range fixtures {
		for way, lost := range map[string][]string{"whole": nil, "from the streams": {"badger"}, "from the backup": {"badger", "nats"}} {
			t.Run(filepath.Base(fixture)+"/"+way, func(t *testing.T) {
				t.Parallel()
				d := testbed.New(t, "")
				testbed.Run(t, exec.Command("tar", "-xzf", fixture, "--no-same-owner", "-C", d.Dir)).Expect(t, 0)
				for _, part := range lost {
					must(t, os.RemoveAll(filepath.Join(d.Dir, "data", part)))
				}
				if slices.Contains(lost, "nats") {
					d.Run("restore", "backup").Expect(t, 0)
				}
				want, err := os.ReadFile(strings.TrimSuffix(fixture, ".tar.gz") + ".json")
				must(t, err)
				expectPromised(t, d.Start(), decode[promised](t, want))
				expectToGoOn(t, d)
			})
		}
	}
}

func expectPromised(t *testing.T, d *testbed.Daemon, want promised) {
	if entries := d.Audit(); len(entries) < want.Entries || entries[want.Entries-1].RecordHash != want.Head {
		t.Errorf("of %d entries, number %d is not %s", len(entries), want.Entries, want.Head)
	}
	for question, verdict := range want.Verdicts {
		if got := verdictOf(t, d, question); got != verdict {
			t.Errorf("%s is %s, and was %s", question, got, verdict)
		}
	}
	acme := callerOf(t, d, "--tenant", "Acme")
	for path, answer := range want.Answers {
		if got := acme.get(path).expect(200).body; !keeps([]byte(got), answer) {
			t.Errorf("%s is\n%s\nand was\n%s", path, got, answer)
		}
	}
	newOutsider(t, d).verify(lines(t, d.Run("audit", "prove", testbed.A))).Expect(t, 0)
}

// expectToGoOn writes to an old ledger what depends on state that no answer shows.
func expectToGoOn(t *testing.T, d *testbed.Daemon) {
	d.Send(from(testbed.Number(1), "ACME", "START"))
	expectVerdict(t, d, testbed.Number(1), "MARKETING", consented)
	callerOf(t, d, "--role", "admin").call("PUT", tenantsPath+clinic, `{"name":"Clinic","senders":[{"id":"`+heldSender+`"}]}`).expect(200)
	natstest.Eventually(t, "the held STOP applies", func() bool { return d.Check(clinic, heldFor, "") == optedOut })
	d.Run("ledger", "compact", "--keep", "0s").Expect(t, 0)
	d.Run("audit", "verify", "--state").Expect(t, 0)
}

// writeFormat writes name.tar.gz and name.json. The ledger has entries in the
// archive, entries that only a snapshot holds, and entries in the stream.
func writeFormat(t *testing.T, name string) {
	if _, err := os.Stat(name + ".tar.gz"); err == nil {
		t.Fatalf("%s exists, and a fixture never changes", name)
	}
	d, number := newRegulated(t), testbed.Number
	d.Env = append(d.Env, "CONSENTD_AUDIT_ARCHIVE_AFTER=1ms")
	d.publish(dndtest.List(1000, 1005))
	d.Start()
	acme, bank := callerOf(t, d.Daemon, "--tenant", "Acme"), callerOf(t, d.Daemon, "--tenant", "Bank")
	acme.optIn(number(0), "MARKETING", publishWords(acme, "1.0")).expect(201)
	notice := publishWords(acme, "2.0")
	for n := 1; n <= 4; n++ {
		acme.optIn(number(n), "MARKETING", notice, someDetails, `"validUntil":"2200-01-01T00:00:00Z"`).expect(201)
		bank.optIn(number(n), "OTP").expect(201)
	}
	d.Send(from(number(1), "ACME", "لغو"), from(number(2), "BANK", "STOPALL"), from(heldFor, heldSender, "STOP"))
	d.Run("ledger", "compact", "--keep", "0s").Expect(t, 0)
	d.Stop()
	d.Env = d.Env[:len(d.Env)-1]
	d.Start()

	acme.call("POST", installationPath+"/choices", "{"+choiceBody("GRANTED", timeAgo(0))+","+notice+"}").expect(201)
	acme.call("PUT", installationPath+"/link", "{"+linkBody(acme)+"}").expect(201)
	callerOf(t, d.Daemon, "--role", "admin").call("PUT", tenantsPath+clinic, `{"name":"Clinic","senders":[{"id":"CLINIC"}]}`).expect(201)
	d.Run("ledger", "compact", "--keep", "0s").Expect(t, 0)

	// After an erasure, compacting would add megabytes of padding.
	d.Run("erasure", "request", number(3)).Expect(t, 0)
	d.Run("erasure", "run").Expect(t, 0, "subscribers erased: 1")
	acme.upload("", importHead+number(5)+",MARKETING,paper,"+timeAgo(0)+"\n").expect(200, `"accepted":1`)
	acme.call("DELETE", recordsPath+"/"+number(6)+"?scope=MARKETING&declined=true", "").expect(200)
	acme.optIn(number(7), "OTP", `"validUntil":"`+timeAgo(-time.Second)+`"`).expect(201)
	d.Send(from(number(8), "CLINIC", "STOP"), from(number(9), "ACME", "STOP"), from(number(9), "ACME", "START"), from(number(9), "ACME", "HELP"))
	d.publish(dndtest.List(1001, 1006))
	d.Run("dnd", "resync").Expect(t, 0, "1 added, 1 removed")
	natstest.Eventually(t, "the short opt-in ends", func() bool { return d.Check(testbed.Acme, number(7), "OTP") == "BLOCKED_EXPIRED" })
	d.Stop()
	d.Env = append(d.Env, "CONSENTD_API_EXPIRY_INTERVAL=1s")
	d.Start()
	natstest.Eventually(t, "its end is on record", func() bool { return len(d.Audit("RECORD_EXPIRED")) == 1 })
	d.Run("backup", "backup").Expect(t, 0)

	entries, today := d.Audit(), time.Now().UTC().Format(time.DateOnly)
	said := promised{len(entries), entries[len(entries)-1].RecordHash, map[string]string{}, map[string]json.RawMessage{}}
	paths := []string{recordsPath, "/v1/consent/notices", installationPath, "/v1/consent/statistics?from=" + today + "&to=" + today}
	numbers := []string{testbed.A, heldFor, dndtest.Number(1000), dndtest.Number(1005)}
	for n := range 10 {
		numbers = append(numbers, number(n))
	}
	for _, n := range numbers {
		paths = append(paths, recordsPath+"/"+n+"/history", "/v1/consent/status?msisdn="+n)
		for _, tenant := range []string{testbed.Acme, testbed.Bank, clinic} {
			for _, scope := range []string{"TRANSACTIONAL", "MARKETING", "OTP"} {
				question := tenant + " " + n + " " + scope
				said.Verdicts[question] = verdictOf(t, d.Daemon, question)
			}
		}
	}
	for _, path := range paths {
		said.Answers[path] = json.RawMessage(acme.get(path).expect(200).body)
	}
	d.Stop()
	var text bytes.Buffer
	out := json.NewEncoder(&text)
	out.SetEscapeHTML(false)
	out.SetIndent("", " ")
	must(t, out.Encode(said))
	must(t, os.WriteFile(name+".json", text.Bytes(), 0o644))
	testbed.Run(t, exec.Command("tar", "-czf", name+".tar.gz", "--owner=0", "--group=0", "--numeric-owner", "-C", d.Dir, "data", "backup")).Expect(t, 0)
}
