package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/smsctest"
	"github.com/ghasi/consentd/internal/testbed"
)

type alertRule struct {
	Alert, Expr string
	Annotations struct {
		Runbook string `yaml:"runbook_url"`
	}
}

func projectFile(t *testing.T, path string) string {
	text, err := os.ReadFile("../" + path)
	must(t, err)
	return string(text)
}

func alertRules(t *testing.T) []alertRule {
	var file struct{ Groups []struct{ Rules []alertRule } }
	must(t, yaml.Unmarshal([]byte(projectFile(t, "monitoring/alerts.yaml")), &file))
	if len(file.Groups) != 1 || len(file.Groups[0].Rules) == 0 {
		t.Fatalf("want one group of rules; got %+v", file)
	}
	return file.Groups[0].Rules
}

func dashboardQueries(t *testing.T) (queries []string) {
	type panel struct{ Targets []struct{ Expr string } }
	for _, p := range decode[struct{ Panels []panel }](t, []byte(projectFile(t, "monitoring/dashboard.json"))).Panels {
		for _, target := range p.Targets {
			queries = append(queries, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no queries")
	}
	return queries
}

func TestPromtoolAcceptsTheAlertsAndTheDashboard(t *testing.T) {
	t.Parallel()
	promtool := testbed.Need(t, "promtool")
	testbed.Run(t, exec.Command(promtool, "check", "rules", "../monitoring/alerts.yaml")).Expect(t, 0, "SUCCESS")
	testbed.Run(t, exec.Command(promtool, "test", "rules", "../monitoring/alerts_test.yaml")).Expect(t, 0, "SUCCESS")

	// A query is parsed by making a rule of it.
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, query := range dashboardQueries(t) {
		quoted, _ := json.Marshal(query) // a string always encodes
		rules += fmt.Sprintf("  - {record: query%d, expr: %s}\n", i, quoted)
	}
	testbed.Run(t, exec.Command(promtool, "check", "rules", dndtest.Write(t, t.TempDir()+"/rules.yaml", []byte(rules)))).Expect(t, 0, "SUCCESS")
}

func TestEachAlertHasARunbookEntryAndATest(t *testing.T) {
	t.Parallel()
	manual, tests := projectFile(t, "docs/monitoring.md"), projectFile(t, "monitoring/alerts_test.yaml")
	rules := alertRules(t)
	for _, r := range rules {
		if !strings.HasSuffix(r.Annotations.Runbook, "/docs/monitoring.md#"+strings.ToLower(r.Alert)) || !strings.Contains(manual, "\n### "+r.Alert+"\n") {
			t.Errorf("%s links to %q, which is not its entry", r.Alert, r.Annotations.Runbook)
		}
		if !strings.Contains(tests, "alertname: "+r.Alert+"\n") {
			t.Errorf("%s has no test", r.Alert)
		}
	}
	if entries := strings.Count(manual, "\n### "); entries != len(rules) {
		t.Errorf("%d entries for %d alerts", entries, len(rules))
	}
}

// The daemon has every part configured, and has had no message or call: a series
// that appears only with its first event hides that event from rate and increase.
func TestAlertsAndDashboardReadSeriesThatExistFromTheStart(t *testing.T) {
	t.Parallel()
	d := newRegulated(t)
	d.key.SetExpiry(time.Now().Add(-time.Hour), time.Now().Add(time.Hour))
	d.pin(d.key)
	endpoint := httptest.NewServer(http.NotFoundHandler())
	defer endpoint.Close()
	webhooks := fmt.Sprintf("webhooks: [{url: %q, secrets: [whsec_%s]}],", endpoint.URL, strings.Repeat("abcd", 8))
	settings := strings.Replace(fileOf(t, d.Daemon, "consentd.yaml"), "name: Acme,", "name: Acme, "+webhooks, 1)
	d.Configure(settings + linkTo(startSMSC(t, smsctest.Config{}).Address()))
	d.publish(dndtest.List(1, 2))
	d.Start()

	queries := dashboardQueries(t)
	for _, r := range alertRules(t) {
		queries = append(queries, r.Expr)
	}
	queries = append(queries, regexp.MustCompile(`consent_\w+`).FindAllString(projectFile(t, "docs/monitoring.md"), -1)...)
	var missing []string
	defer func() {
		if t.Failed() {
			t.Logf("there is no series for %q", missing)
		}
	}()
	natstest.Eventually(t, "every series is there", func() bool { // some wait for a lease
		_, page := d.Get("/metrics")
		missing = slices.DeleteFunc(slices.Clone(queries), func(query string) bool { return hasSeries(page, query) })
		return len(missing) == 0
	})
}

var (
	metricSelector = regexp.MustCompile(`\b((?:consent|process|go)_\w+)(?:\{(.*?)\})?`)
	labelMatcher   = regexp.MustCompile(`(\w+)=~?"(.*?)"`)
	labelGrouping  = regexp.MustCompile(`by \((.*?)\)`)
)

// hasSeries reports whether a page of metrics has a sample for each selector of a
// query, with the labels that the query matches and groups by.
func hasSeries(page, query string) bool {
	for _, selector := range metricSelector.FindAllStringSubmatch(query, -1) {
		labels := map[string]string{}
		for _, grouping := range labelGrouping.FindAllStringSubmatch(query, -1) {
			for name := range strings.SplitSeq(grouping[1], ", ") {
				labels[name] = `[^"]*`
			}
		}
		for _, matcher := range labelMatcher.FindAllStringSubmatch(selector[2], -1) {
			labels[matcher[1]] = matcher[2]
		}
		// Prometheus adds these two.
		delete(labels, "job")
		delete(labels, "instance")
		samples := regexp.MustCompile(`(?m)^`+selector[1]+`(_count)?[{ ].*`).FindAllString(page, -1)
		for name, value := range labels {
			label := regexp.MustCompile(`[{,]` + name + `="(` + value + `)"`)
			samples = slices.DeleteFunc(samples, func(sample string) bool { return !label.MatchString(sample) })
		}
		if len(samples) == 0 {
			return false
		}
	}
	return true
}
