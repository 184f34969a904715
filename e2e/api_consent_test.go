package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/api/consentv1"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
	"google.golang.org/protobuf/types/known/timestamppb"
)

const (
	installationID   = "019813f2-7a3c-7b1e-8f4d-2c9a6e5b7d10"
	installationPath = "/v1/consent/installations/" + installationID
	statusPath       = "/v1/consent/status?msisdn=" + testbed.A
	renewalsPath     = "/v1/consent/renewals"
	someDetails      = `"details":{"legalBasis":"CONSENT","dataCategories":["location","name"],"processingActivities":["offers"],"labels":{"note":"` + personalNote + `"}}`
)

// publishWords publishes a marketing notice, and returns the field by which an opt-in names it.
func publishWords(c apiCaller, version string) string {
	c.t.Helper()
	c.call("POST", "/v1/consent/notices", fmt.Sprintf(`{"scope":"MARKETING","version":%q,"texts":{"en":"Words %s"}}`, version, version)).expect(201)
	return fmt.Sprintf(`"notice":{"version":%q,"language":"en","hash":"%x"}`, version, sha256.Sum256([]byte("Words "+version)))
}

func endsIn(days int) string {
	return `"validUntil":"` + timeAgo(-time.Duration(days)*24*time.Hour) + `"`
}

func choiceBody(status, capturedAt string) string {
	return fmt.Sprintf(`"scope":"MARKETING","status":%q,"source":{"type":"APP","capturedAt":%q}`, status, capturedAt)
}

// linkBody has A confirm a double opt-in, and returns the request that links to A.
func linkBody(c apiCaller) string {
	c.t.Helper()
	id, link := invite(c, testbed.A, "OTP")
	newPhone(c.t, c.d.HTTP).press(link).expect(200)
	return fmt.Sprintf(`"msisdn":%q,"optinId":%q`, testbed.A, id)
}

func TestAPIMajorOutdatesOnEveryReplicaAndAfterEveryKindOfStart(t *testing.T) {
	t.Parallel()
	server, secretsFile := natstest.Start(t), filepath.Join(t.TempDir(), "secrets.json")
	one, two := testbed.New(t, "").On(server.URL, secretsFile).Start(), testbed.New(t, "").On(server.URL, secretsFile).Start()
	acme, fresh := callerOf(t, one, "--tenant", "Acme"), testbed.Number(1)
	first := publishWords(acme, "1.0")
	acme.optIn(testbed.A, "MARKETING", first).expect(201)
	publishWords(acme, "1.1")
	expectVerdict(t, one, testbed.A, "MARKETING", consented)
	acme.get(statusPath).expect(200, `"scope":"MARKETING","status":"GRANTED"`, `"toAsk":[]`)
	second := publishWords(acme, "2.0")
	acme.get(statusPath+"&language=ps").expect(200, `"status":"OUTDATED"`, `"toAsk":[{"scope":"MARKETING",`+second+`,"text":"Words 2.0"}]`)
	acme.optIn(testbed.A, "MARKETING", first).expect(409, "outdated", "agree to 2.0")
	acme.call("POST", initiatePath, `{"msisdn":"`+testbed.A+`","scope":"MARKETING","notice":{"version":"1.1"}}`).expect(409, "outdated")
	acme.call("POST", "/v1/consent/notices", `{"scope":"MARKETING","version":"1.2","texts":{"en":"Late"}}`).expect(409, "only go up")
	acme.optIn(fresh, "MARKETING", second).expect(201)

	check := func(d *testbed.Daemon) {
		t.Helper()
		natstest.Eventually(t, "it has caught up", func() bool { return d.Check(testbed.Acme, fresh, "MARKETING") == consented })
		expectVerdict(t, d, testbed.A, "MARKETING", "BLOCKED_EXPIRED")
	}
	check(one)
	check(two)
	two.Stop()
	check(two.Start())
	one.Run("ledger", "compact", "--keep", "0s").Expect(t, 0)
	check(testbed.New(t, "").On(server.URL, secretsFile).Start())
	one.Run("audit", "verify", "--state").Expect(t, 0)
}

func TestPortalShowsAnOutdatedOptInAsExpired(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, portalWith(""))
	acme, subscriber := callerOf(t, d, "--tenant", "Acme"), subscriberOf(t, d, testbed.A, bothScopes)
	const records = "/v1/consent/audit?msisdn=" + testbed.A
	acme.optIn(testbed.A, "MARKETING", publishWords(acme, "1.0")).expect(201)
	subscriber.get(records).expect(200, `"status":"OPT_IN"`)
	publishWords(acme, "2.0")
	subscriber.get(records).expect(200, `"status":"EXPIRED"`, "revokeUrl")
}

func TestAPIDetailsVerifyAndRenewal(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme, until := callerOf(t, d, "--tenant", "Acme"), endsIn(100)
	notice := publishWords(acme, "1.0")
	verify := func(asked string) apiAnswer {
		return acme.call("POST", "/v1/consent/verify", `{"msisdn":"`+testbed.A+`","scope":"MARKETING",`+asked+`}`)
	}
	renew := func(capturedAt string, more ...string) apiAnswer {
		return acme.call("POST", renewalsPath, optInBody(testbed.A, "MARKETING", capturedAt, more...))
	}
	for details, issue := range map[string]string{
		`"legalBasis":"we asked"`: "upper-case", `"transferCountries":["Iran"]`: "ISO 3166", `"dataCategories":[" "]`: "empty name", `"colour":1`: "no such field",
		`"transferCountries":["UK"]`:         "ISO 3166",
		`"channelPreferences":{"sms":"yes"}`: "true or false", `"labels":{"a":"` + strings.Repeat("x", 9000) + `"}`: "8192 bytes",
	} {
		acme.optIn(testbed.A, "MARKETING", `"details":{`+details+`}`).expect(400, issue)
	}
	renew(timeAgo(0), until).expect(409, "no opt-in to renew")
	acme.optIn(testbed.A, "MARKETING", until, notice, `"details":{"dataCategories":["name"]}`).expect(201)
	id := acme.optIn(testbed.A, "MARKETING", until, notice, someDetails).expect(201).recordID()
	acme.optIn(testbed.A, "MARKETING", until, strings.Replace(someDetails, `"location","name"`, `"name","location","name"`, 1)).expect(200, id)
	acme.optIn(testbed.A, "MARKETING", until).expect(200, id)
	verify(`"dataCategories":["Name"],"processingActivities":["offers"]`).expect(200, `"valid":true`, id)
	verify(`"dataCategories":["name","health"]`).expect(200, `"valid":false`, `"covered":{"dataCategories":["name"]`, `"missing":{"dataCategories":["health"]`)

	now, longer := timeAgo(0), endsIn(200)
	renew(now).expect(400, "validUntil")
	renew(now, endsIn(50)).expect(409, "validUntil")
	renew(timeAgo(time.Hour), longer).expect(409, "newer")
	renew(now, longer).expect(201, "cn_")
	renew(now, longer).expect(200)
	acme.get(recordsPath).expect(200, notice, someDetails, `"author":"TENANT"`, `"previousRecordId":"`+id)
	d.Send(from(testbed.A, "ACME", "STOP"))
	verify(`"dataCategories":["name"]`).expect(200, `"valid":false`, `"status":"REVOKED"`, `"covered":{"dataCategories":[]`)
	renew(timeAgo(0), endsIn(300)).expect(409, "no opt-in to renew")
	d.Send(from(testbed.A, "ACME", "START"))
	acme.get(recordsPath+"?scope=MARKETING").expect(200, notice, someDetails, `"author":"SUBSCRIBER"`)
	publishWords(acme, "2.0")
	renew(timeAgo(0), endsIn(300)).expect(409, "outdated")

	callerOf(t, d, "--role", "support", "--subject", "مینا").call("DELETE", recordsPath+"/"+testbed.A+"?scope=OTP&declined=true&tenantId="+testbed.Acme, "").expect(200)
	acme.get(recordsPath+"?scope=OTP").expect(200, `"declined":true`, `"author":"SUPPORT"`)
	acme.get(statusPath).expect(200, `"scope":"OTP","status":"NOT_GRANTED"`)
	if log, _ := json.Marshal(d.Audit()); strings.Contains(string(log), "location") || strings.Contains(string(log), personalNote) {
		t.Errorf("a payload holds details: %s", log)
	}

	// A batch of large records takes several blocks.
	batch := &consentv1.RecordConsentBatchRequest{}
	for n := range 120 {
		batch.Records = append(batch.Records, &consentv1.RecordConsentRequest{
			Msisdn: testbed.Number(n), Scope: "EMERGENCY", Source: &consentv1.Source{Type: "USSD", CapturedAt: timestamppb.Now()},
			Details: &consentv1.Details{TransferCountries: []string{"ae"}, ChannelPreferences: map[string]bool{"email": false}, Labels: map[string]string{"a": strings.Repeat("x", 8000)}},
		})
	}
	answer, err := consentv1.NewConsentLedgerServiceClient(d.Dial(nil)).RecordConsentBatch(testbed.Bearer(t.Context(), acme.token), batch)
	if err != nil || answer.GetAccepted() != 120 {
		t.Fatalf("%d accepted: %v", answer.GetAccepted(), err)
	}
	acme.get(recordsPath+"?scope=EMERGENCY&limit=1").expect(200, `"transferCountries":["AE"],"channelPreferences":{"email":false}`)
}

func TestAPIExpiringRemindersAndStatistics(t *testing.T) {
	t.Parallel()
	server, secretsFile, settings := natstest.Start(t), filepath.Join(t.TempDir(), "secrets.json"), "api: {expiry_interval: 100ms}"
	one, two := testbed.New(t, settings).On(server.URL, secretsFile).Start(), testbed.New(t, settings).On(server.URL, secretsFile).Start()
	acme := callerOf(t, one, "--tenant", "Acme")
	var soonest []string
	for n, days := range []int{3, 10, 20, 40} {
		soonest = append(soonest, acme.optIn(testbed.Number(n), "MARKETING", endsIn(days)).expect(201).recordID())
	}
	callerOf(t, one, "--tenant", "Bank").optIn(testbed.A, "OTP", endsIn(35)).expect(201)
	for query, want := range map[string][]string{"": soonest[:3], "&days=5": soonest[:1], "&days=41": soonest, "&scope=OTP": nil} {
		var got []string
		for _, item := range acme.pages("/v1/consent/expiring?limit=1" + query) {
			got = append(got, decode[struct{ RecordID string }](t, []byte(item)).RecordID)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q: %v, want %v", query, got, want)
		}
	}
	acme.get("/v1/consent/expiring?days=0").expect(400, "days")

	one.Messages("consent.expiring.v1", 3)
	two.Stop()
	two.Start()
	acme.call("POST", recordsPath, optInBody(testbed.A, "OTP", timeAgo(time.Hour), `"validUntil":"`+timeAgo(time.Minute)+`"`)).expect(201)
	one.Messages("consent.expired.v1", 1)
	var reminders []string
	for _, m := range one.Messages("consent.expiring.v1", 3) {
		e := decode[struct {
			RecordID   string
			DaysBefore int
		}](t, m.Data())
		reminders = append(reminders, fmt.Sprint(slices.Index(soonest, e.RecordID), e.DaysBefore))
	}
	if slices.Sort(reminders); !slices.Equal(reminders, []string{"0 7", "1 15", "2 30"}) {
		t.Errorf("reminders, as record and days: %q", reminders)
	}

	one.Send(from(testbed.Number(0), "ACME", "STOP"))
	const statistics, total = "/v1/consent/statistics", `"total":{"granted":5,"revoked":2,"expired":1,"stops":1,"starts":0}`
	natstest.Eventually(t, "the STOP is counted", func() bool { return strings.Contains(acme.get(statistics).body, total) })
	acme.get(statistics).expect(200, `"MARKETING":{"granted":4,"revoked":1,`, `"STOP_MO":{"granted":0,"revoked":2,`, `"en":{"granted":0,"revoked":0,"expired":0,"stops":1`)
	callerOf(t, one, "--role", "regulator").get(statistics).expect(200, `"total":{"granted":6,`)
	acme.get(statistics+"?from=2020-01-01&to=2020-01-02").expect(200, `"total":{"granted":0,`, `"2020-01-02":{`)
	for _, bad := range []string{"?from=2020-01-01", "?from=2020-01-02&to=2020-01-01", "?to=yesterday"} {
		acme.get(statistics + bad).expect(400)
	}
}

func TestAPIInstallationFromChoiceToErasure(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, portalWith(""))
	acme := callerOf(t, d, "--tenant", "Acme")
	notice, link := publishWords(acme, "1.0"), "{"+linkBody(acme)+"}"
	choose := func(fields ...string) apiAnswer {
		return acme.call("POST", installationPath+"/choices", "{"+strings.Join(fields, ",")+"}")
	}
	acme.get("/v1/consent/installations/"+testbed.Acme).expect(400, "UUIDv7")
	choose(strings.TrimPrefix(choiceBody("REVOKED", timeAgo(0)), `"scope":"MARKETING",`)).expect(400, `"field":"scope"`)
	choose(choiceBody("MAYBE", timeAgo(0))).expect(400, "status")
	choose(choiceBody("GRANTED", timeAgo(-time.Hour))).expect(400, "future")
	acme.get(installationPath).expect(200, `"linked":false`, `"text":"Words 1.0"`)
	granted := choiceBody("GRANTED", timeAgo(time.Hour))
	choose(granted, notice).expect(201, `"status":"GRANTED"`)
	choose(granted, notice).expect(200)
	callerOf(t, d, "--tenant", "Bank").get(installationPath).expect(200, `"scope":"MARKETING","status":"NEVER_ASKED"`)
	expectVerdict(t, d, testbed.A, "MARKETING", noRecord)

	acme.call("PUT", installationPath+"/link", `{"msisdn":"`+testbed.A+`"}`).expect(400, "optinId")
	acme.call("PUT", installationPath+"/link", strings.Replace(link, testbed.A, testbed.Number(1), 1)).expect(409, "optinId")
	acme.call("PUT", installationPath+"/link", link).expect(201, `"linked":true`)
	expectVerdict(t, d, testbed.A, "MARKETING", consented)
	acme.get(recordsPath+"?scope=MARKETING").expect(200, `"author":"ANONYMOUS"`, notice, "installationHash")
	beforeStop := timeAgo(0)
	d.Send(from(testbed.A, "ACME", "STOP"))
	choose(choiceBody("GRANTED", beforeStop)).expect(201, `"scope":"MARKETING","status":"REVOKED"`)
	choose(choiceBody("GRANTED", timeAgo(0))).expect(201, `"scope":"MARKETING","status":"GRANTED"`)
	acme.get(recordsPath+"?scope=MARKETING").expect(200, `"author":"SUBSCRIBER"`)
	acme.call("DELETE", installationPath+"/link", "").expect(200, `"linked":false`)
	choose(choiceBody("REVOKED", timeAgo(0))).expect(201)
	expectVerdict(t, d, testbed.A, "MARKETING", consented)
	acme.call("PUT", installationPath+"/link", link).expect(201)
	expectVerdict(t, d, testbed.A, "MARKETING", optedOut)
	newOutsider(t, d).verify(lines(t, d.Run("audit", "prove", testbed.A))).Expect(t, 0)

	acme.optIn(testbed.A, "EMERGENCY", someDetails).expect(201)
	p := newPhone(t, d.HTTP)
	p.signIn(d, testbed.A)
	p.open("/portal/data.json").expect(200, personalNote, "INSTALLATION_LINKED")
	subscriberOf(t, d, testbed.A, bothScopes).call("POST", erasurePath, "").expect(202)
	d.Run("erasure", "run").Expect(t, 0)
	acme.get(installationPath).expect(200, `"linked":false`, `"scope":"MARKETING","status":"NEVER_ASKED"`)
	acme.get(statusPath).expect(200, `"scope":"EMERGENCY","status":"DELETED"`, `"scope":"MARKETING","status":"REVOKED"`)
	if history := acme.get(recordsPath + "/" + testbed.A + "/history").expect(200).body; strings.Contains(history, "details") {
		t.Errorf("the history still has details: %s", history)
	}
	d.Run("audit", "verify", "--state").Expect(t, 0)
	if log, _ := json.Marshal(d.Audit()); strings.Contains(string(log)+d.Log(), installationID[24:]) {
		t.Error("the installation's id is in a payload or the daemon's log")
	}
}

func TestAPIErasedOptInStaysNamelessWhenAnotherTenantBringsTheNumberBack(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme := callerOf(t, d, "--tenant", "Acme")
	acme.optIn(testbed.A, "MARKETING").expect(201)
	d.Run("erasure", "request", testbed.A).Expect(t, 0)
	d.Run("erasure", "run").Expect(t, 0)
	callerOf(t, d, "--tenant", "Bank").optIn(testbed.A, "OTP").expect(201)
	for _, path := range []string{recordsPath, "/v1/consent/export", "/v1/consent/export?format=jsonl"} {
		if body := acme.get(path).expect(200).body; strings.Contains(body, testbed.A[1:]) {
			t.Errorf("%s has the number: %s", path, body)
		}
	}
}

func TestAPIReadsRecordsWhoseEntriesAreArchived(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "audit: {archive_after: 1ms}")
	acme, until := callerOf(t, d, "--tenant", "Acme"), endsIn(100)
	for n := range 3 {
		acme.optIn(testbed.Number(n), "MARKETING", until, someDetails).expect(201)
	}
	acme.call("POST", renewalsPath, optInBody(testbed.Number(0), "MARKETING", timeAgo(0), endsIn(200))).expect(201)
	read := func() (answers []string) {
		for _, path := range []string{
			recordsPath, recordsPath + "/" + testbed.Number(0) + "/history", "/v1/consent/expiring?days=300", "/v1/consent/export?format=jsonl", "/v1/consent/export",
		} {
			answers = append(answers, acme.get(path).expect(200, "form-1").body)
		}
		return answers
	}
	before := read()
	for range 2 {
		d.Run("ledger", "compact", "--keep", "0s").Expect(t, 0)
	}
	d.Stop()
	must(t, os.RemoveAll(d.Dir+"/data/badger"))
	d.Start()
	if after := read(); !slices.Equal(before, after) || strings.Count(after[3], someDetails) != 3 {
		t.Errorf("before archiving\n%q, and after\n%q", before, after)
	}
	acme.optIn(testbed.Number(1), "MARKETING", until, someDetails).expect(200)

	// That these came from the archive shows when it is gone.
	d.Stop()
	must(t, os.RemoveAll(d.Dir+"/data/archive"))
	d.Start()
	acme.get(recordsPath).expect(500)
}
