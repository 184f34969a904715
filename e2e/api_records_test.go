package e2e

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func TestAPIRecordsAndTheirEvents(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "api: {expiry_interval: 50ms}")
	acme := callerOf(t, d, "--tenant", "Acme").with("Traceparent", "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01")
	first := acme.optIn(testbed.A, "MARKETING").expect(201)
	acme.optIn("+930701234567", "MARKETING").expect(200, first.body)
	renewed := acme.optIn(testbed.A, "MARKETING", `"validUntil":"`+timeAgo(-time.Hour)+`"`).expect(201)
	acme.get("/v1/consent/check?scope=MARKETING&msisdn="+testbed.A).expect(200, renewed.recordID())

	revoked := acme.call("DELETE", recordsPath+"/"+testbed.A, "").expect(200)
	acme.call("DELETE", recordsPath+"/"+testbed.A, "").expect(200, revoked.body)
	for _, scope := range []string{"TRANSACTIONAL", "MARKETING", "OTP", "EMERGENCY"} {
		expectVerdict(t, d, testbed.A, scope, optedOut)
	}
	expectEntries(t, d, "RECORD_REVOKED", 4)
	acme.call("POST", recordsPath, optInBody(testbed.A, "OTP", timeAgo(time.Hour), `"validUntil":"`+timeAgo(time.Minute)+`"`)).expect(409, "CONFLICT")
	acme.optIn(testbed.A, "OTP", `"validUntil":"`+timeAgo(-2*time.Second)+`"`).expect(201)
	natstest.Eventually(t, "the record is marked expired", func() bool { return len(acme.pages(recordsPath+"?status=EXPIRED")) == 1 })
	expectVerdict(t, d, testbed.A, "OTP", "BLOCKED_EXPIRED")
	expectEntries(t, d, "RECORD_EXPIRED", 1)

	// Events keep their order, so the last grant shows that the others are all there.
	granted := d.Messages("consent.granted.v1", 3)
	if len(granted) != 3 || len(d.Messages("consent.revoked.v1", 4)) != 4 {
		t.Errorf("a call that changed nothing made an event")
	}
	if e := string(granted[0].Data()); !strings.Contains(e, first.recordID()) || !strings.Contains(e, "4bf92f3577b34da6a3ce929d0e0e4736") {
		t.Errorf("the event is %s", e)
	}
	if log := d.Log() + d.Run("audit", "export").Stdout; strings.Contains(log, "701234567") || strings.Contains(log, "form-1") {
		t.Error("a number or a caller's reference is in the log or in a payload")
	}
}

func TestAPIOldConsentNeverLiftsAStop(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme := callerOf(t, d, "--tenant", "Acme")
	optIn, row := optInBody(testbed.A, "MARKETING", timeAgo(48*time.Hour)), importHead+"0701234567,MARKETING,form,"
	oldList := row + timeAgo(72*time.Hour)
	acme.upload("", oldList).expect(200, `"accepted":1`)
	acme.with("Idempotency-Key", "k").call("POST", recordsPath, optIn).expect(200)
	d.Send(from(testbed.A, "ACME", "STOP"))

	for _, today := range []string{timeAgo(0), time.Now().UTC().Format(time.DateOnly)} {
		acme.upload("", row+today).expect(200, `"accepted":0,"rejected":1,"errors":[{"row":2,"reason":"the subscriber has opted out, and an import never lifts`)
	}
	acme.call("POST", recordsPath, optIn).expect(409, "the subscriber opted out at", "does not lift that")
	acme.with("Idempotency-Key", "k").call("POST", recordsPath, optIn).expect(200)
	acme.upload("", oldList).expect(200, `"repeated":true`)
	d.Run("record", "Acme", "0701234567", "MARKETING").Expect(t, 1, "has opted out", "--captured-at")
	expectVerdict(t, d, testbed.A, "MARKETING", optedOut)

	d.Run("record", "Acme", "0701234567", "MARKETING", "--captured-at", "now").Expect(t, 0)
	expectVerdict(t, d, testbed.A, "MARKETING", "ALLOWED_TENANT_RECORD")
}

func TestAPIBadRequestsSayWhy(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme, admin := callerOf(t, d, "--tenant", "Acme"), callerOf(t, d, "--role", "admin")
	good := optInBody(testbed.A, "OTP", "2020-01-01T00:00:00Z")
	with := func(field string) string { return "{" + field + "," + good[1:] }
	entries := len(d.Audit())
	for body, want := range map[string]string{
		"":                                       "not a whole JSON object",
		"{,}":                                    "mistake at byte 2",
		"[]":                                     "not a whole JSON object",
		good + good:                              "goes on after",
		"{\"msisdn\":\"\xff\"}":                  "not UTF-8",
		`{"msisdn":93707654321}`:                 "msisdn: it must be a string",
		"{}":                                     "source.capturedAt: it is required",
		with(`"validUntill":"2030-01-01"`):       "validUntill: this call takes no such field",
		with(`"validUntil":"2030-01-01"`):        "validUntil: it is not an RFC 3339 time",
		with(`"tenantId":"Acme"`):                "tenantId: the tenant is not a UUIDv4",
		optInBody("0707654321", "OTP", "x"):      `"field":"msisdn"`,
		optInBody(testbed.A, "SPAM", timeAgo(0)): `"field":"scope"`,

		with(`"validUntil":"2019-01-01T00:00:00Z"`):                              "not after source.capturedAt",
		with(`"validUntil":"9999-12-31T23:59:59-05:00"`):                         "validUntil: it is not an RFC 3339 time",
		with(`"verificationMethod":"SUBSCRIBER_MO"`):                             "set by consentd alone",
		with(`"notice":{"version":"1","language":"en","hash":"ab"}`):             "notice.hash: it is not 64 hex digits",
		optInBody(testbed.A, "OTP", timeAgo(-time.Minute)):                       "dated in the future",
		strings.Replace(good, "WEB_FORM", "web form", 1):                         "upper-case label",
		strings.Replace(good, "WEB_FORM", "TEL_0707654321", 1):                   "upper-case label",
		strings.Replace(good, "WEB_FORM", "BULK_IMPORT", 1):                      "reserved",
		strings.Replace(good, "form-1", strings.Repeat("x", 513), 1):             "longer than 512",
		strings.Replace(good, "2020-01-01T00:00:00Z", "1970-01-01T00:00:00Z", 1): "after 1970",
	} {
		if a := acme.call("POST", recordsPath, body).expect(400, "INVALID_REQUEST", want); strings.Contains(a.body, "707654321") {
			t.Errorf("an error repeats the number: %s", a.body)
		}
	}
	acme.call("POST", recordsPath, with(`"verificationMethod":"DOUBLE_OPT_IN"`)).expect(409, "FAILED_PRECONDITION")
	acme.call("POST", recordsPath, strings.Repeat(" ", 1<<20)+good).expect(413, "larger than 1 MiB")
	acme.with("Idempotency-Key", strings.Repeat("k", 256)).call("POST", recordsPath, good).expect(400, `"location":"header"`)
	acme.call("DELETE", recordsPath+"/"+testbed.A+"?scpoe=OTP", "").expect(400, "scpoe: this call takes no such parameter")
	acme.call("DELETE", recordsPath+"/"+testbed.A+"?scope=OTP&scope=MARKETING", "").expect(400, "more than once")
	acme.call("DELETE", recordsPath+"/0701234567", "").expect(400, `"location":"path"`)
	acme.get(recordsPath+"?limit=1001&status=MAYBE&cursor=x").expect(400, `"field":"limit"`, `"field":"status"`, `"field":"cursor"`)
	acme.call("PATCH", recordsPath, "").expect(405)
	acme.get("/v2/nothing").expect(404, "RESOURCE_NOT_FOUND")
	admin.get(recordsPath).expect(400, "tenantId: it is required")
	numbers := func(n int) string {
		return `{"msisdns":["+93701234567"` + strings.Repeat(`,"+93701234567"`, n-1) + "]}"
	}
	acme.call("POST", "/v1/consent/check", numbers(10001)).expect(400, "at most 10000")
	if got := strings.Count(acme.call("POST", "/v1/consent/check", numbers(10000)).expect(200).body, allowed); got != 10000 {
		t.Errorf("%d verdicts", got)
	}
	if got := len(d.Audit()); got != entries {
		t.Errorf("refused calls wrote %d entries", got-entries)
	}
	if d.Metric(`consent_api_calls_total{code="PAYLOAD_TOO_LARGE"`) != 1 {
		t.Error("the refusal is not counted")
	}
}

func TestAPIRateLimitIsForOneCaller(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "api: {call_rate: 1}")
	acme, bank := callerOf(t, d, "--tenant", "Acme"), callerOf(t, d, "--tenant", "Bank")
	var a apiAnswer
	natstest.Eventually(t, "Acme is limited", func() bool { a = acme.get(recordsPath); return a.status == 429 })
	if a.header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	acme.get("/v1/consent/check?msisdn=" + testbed.A).expect(200)
	bank.get(recordsPath).expect(200)
}

func TestAPIIdempotencyKeysAcrossReplicas(t *testing.T) {
	t.Parallel()
	server, secrets := natstest.Start(t), filepath.Join(t.TempDir(), "secrets.json")
	one := testbed.New(t, "").On(server.URL, secrets).Start()
	two := testbed.New(t, "api: {write_timeout: 2s}").On(server.URL, secrets).Start()
	here := callerOf(t, one, "--tenant", "Acme").with("Idempotency-Key", "k1")
	there := callerOf(t, two, "--tenant", "Acme").with("Idempotency-Key", "k1")
	optIn := optInBody(testbed.A, "MARKETING", timeAgo(time.Hour))

	answers := make([]apiAnswer, 8)
	var racing sync.WaitGroup
	for i := range answers {
		racing.Go(func() { answers[i] = []apiCaller{here, there}[i%2].call("POST", recordsPath, optIn) })
	}
	racing.Wait()
	for _, a := range answers {
		a.expect(201, answers[0].body)
	}
	expectEntries(t, one, "REQUEST_REMEMBERED", 1)
	there.optIn(testbed.A, "OTP").expect(422, "IDEMPOTENCY_KEY_REUSED")
	there.call("DELETE", recordsPath+"/"+testbed.A, "").expect(422)
	there.upload("", importHead).expect(422)

	// A retried revocation must not undo the opt-in that came after it.
	revoke := recordsPath + "/" + testbed.A + "?scope=MARKETING"
	revoked := here.with("Idempotency-Key", "k2").call("DELETE", revoke, "").expect(200)
	here.with("Idempotency-Key", "k3").call("POST", recordsPath, optIn).expect(409)
	here.with("", "").optIn(testbed.A, "MARKETING").expect(201)
	one.Kill()
	if a := there.with("Idempotency-Key", "k2").call("DELETE", revoke, "").expect(200, revoked.body); a.header.Get("Idempotent-Replayed") != "true" {
		t.Errorf("a replay is not marked: %v", a.header)
	}
	there.with("Idempotency-Key", "k3").call("POST", recordsPath, strings.ReplaceAll(optIn, ",", " , ")).expect(409)
	expectVerdict(t, two, testbed.A, "MARKETING", "ALLOWED_TENANT_RECORD")

	server.Stop()
	there.with("Idempotency-Key", "k4").call("DELETE", revoke, "").expect(503, "SERVICE_UNAVAILABLE")
	server.Start()
	natstest.Eventually(t, "the retry commits", func() bool { return there.with("Idempotency-Key", "k4").call("DELETE", revoke, "").status == 200 })
	expectVerdict(t, two, testbed.A, "MARKETING", optedOut)
}

func TestAPIPagesAndAuditSearch(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme, bank := callerOf(t, d, "--tenant", "Acme"), callerOf(t, d, "--tenant", "Bank")
	regulator := callerOf(t, d, "--role", "regulator")
	list := importHead
	for i := range 40 {
		list += fmt.Sprintf("%s,%s,form,%s\n", testbed.Number(i/2), []string{"OTP", "MARKETING"}[i%2], timeAgo(time.Hour))
	}
	acme.upload("", list).expect(200, `"accepted":40`)
	middle, number := url.QueryEscape(timeAgo(0)), testbed.Number(0)
	bank.optIn(number, "OTP").expect(201)
	d.Send(from(number, "7777", "STOP"))
	d.Send(from(number, "7777", "START"))

	history := recordsPath + "/" + number + "/history?"
	for _, c := range []struct {
		caller apiCaller
		path   string
		want   int
	}{
		{acme, recordsPath + "?", 40},
		{acme, recordsPath + "?scope=OTP&", 20},
		{acme, recordsPath + "?status=OPT_OUT&", 0},
		{acme, history, 4},
		{acme, history + "scope=MARKETING&status=OPT_IN&", 2},
		{regulator, history, 5},
		{regulator, auditPath + "?", len(d.Audit())},
		{regulator, auditPath + "?msisdn=" + number + "&", 9},
		{regulator, auditPath + "?msisdn=" + number + "&type=STOP_MO_RECEIVED,START_MO_RECEIVED&", 2},
		{regulator, auditPath + "?msisdn=" + number + "&to=" + middle + "&", 2},
		{regulator, auditPath + "?msisdn=" + testbed.A + "&", 0},
		{regulator, auditPath + "?tenantId=" + testbed.Bank + "&", 1},
		{regulator, auditPath + "?type=RECORD_CREATED&to=" + middle + "&", 40},
		{regulator, auditPath + "?type=RECORD_CREATED&from=" + middle + "&", 2},
		{regulator, auditPath + "?from=2100-01-01T00:00:00Z&", 0},
	} {
		whole := c.caller.pages(c.path + "limit=1000")
		if paged := c.caller.pages(c.path + "limit=3"); len(whole) != c.want || !slices.Equal(whole, paged) {
			t.Errorf("%s has %d items whole and %d in pages, want %d", c.path, len(whole), len(paged), c.want)
		}
	}
	acme.get(history+"limit=1").expect(200, `"type":"START_MO"`)
	log := d.Audit()
	for _, item := range regulator.pages(auditPath + "?msisdn=" + number) {
		e := decode[testbed.Entry](t, []byte(item))
		if sum := sha256.Sum256(e.Payload); hex.EncodeToString(sum[:]) != e.PayloadHash || e.RecordHash != log[e.Seq-1].RecordHash {
			t.Errorf("%s is not what the chain has", item)
		}
	}
}

func TestAPINotices(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme := callerOf(t, d, "--tenant", "Acme")
	const text = "Cafe\u0301 <offers>: پیام\u200cها" // not in normal form, which must not change it
	publish := func(version, text string) apiAnswer {
		return acme.call("POST", "/v1/consent/notices", `{"scope":"MARKETING","version":"`+version+`","texts":{"prs":"`+text+`"}}`)
	}
	hash := fmt.Sprintf("%x", sha256.Sum256([]byte(text)))
	first := publish("1.0", text).expect(201, `"fa":"`+hash)
	publish("1.0", text).expect(200, first.body)
	publish("1.0", "Other words").expect(409, "cannot change")
	publish("one", " ").expect(400, `"field":"version"`, `"field":"texts"`)
	publish("1.1", strings.Repeat("<", 20000)).expect(400, "at most 65536")
	acme.get("/v1/consent/notices").expect(200, strings.TrimSpace(first.body))

	notice := func(version, language, hash string) string {
		return fmt.Sprintf(`"notice":{"version":%q,"language":%q,"hash":%q}`, version, language, hash)
	}
	acme.optIn(testbed.A, "MARKETING", notice("2.0", "fa", hash)).expect(400, "notice.version")
	acme.optIn(testbed.A, "OTP", notice("1.0", "fa", hash)).expect(400, "notice.version")
	acme.optIn(testbed.A, "MARKETING", notice("1.0", "en", hash)).expect(400, "notice.language")
	acme.optIn(testbed.A, "MARKETING", notice("1.0", "fa", strings.Repeat("0", 64))).expect(400, "notice.hash")
	acme.optIn(testbed.A, "MARKETING", notice("1.0", "dr", hash)).expect(201)
	acme.get(recordsPath).expect(200, notice("1.0", "fa", hash))

	acme.call("POST", "/v1/consent/notices", `{"scope":"OTP","version":"1.0","texts":{"en":"Codes","prs-AF":"رمز"}}`).expect(201)
	acme.get(statusPath+"&language=fa").expect(200, `"language":"fa-af"`)

	publish("1.9", text).expect(201)
	publish("1.10", text).expect(201)
	for query, want := range map[string]string{"": "1.0 1.9 1.10 1.0", "&scope=MARKETING": "1.0 1.9 1.10", "&scope=OTP": "1.0", "&scope=TRANSACTIONAL": ""} {
		var got []string
		for _, item := range acme.pages("/v1/consent/notices?limit=1" + query) {
			got = append(got, decode[struct{ Version string }](t, []byte(item)).Version)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q: %q, want %s", query, got, want)
		}
	}
}
