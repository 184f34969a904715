package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const acme = "3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59"

func load(t *testing.T, text string) (*Config, string, error) {
	dir := t.TempDir()
	path := filepath.Join(dir, "consentd.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := Load(path)
	return c, dir, err
}

func TestFileAsPeopleSaveIt(t *testing.T) {
	const text = `---
# comment
data_dir: var
veto:
  max_staleness: "5s" # why
nats:
keywords: {catalogs: [words.txt, /abs.txt]}
dnd: {url: "file://list.csv", keyring: k.asc, fingerprints: [0123456789012345678901234567890123456789]}
tenants:
  - id: 3F2B8C1E-5D4A-4B6F-9A7C-0E1D2C3B4A59
    name: بانک
    senders: [{id: 7777}, {id: 0777}, {id: +93700}, {id: 1.10, scopes: [otp]}]
`
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	for _, saved := range []string{text, "\uFEFF" + text, strings.ReplaceAll(text, "\n", "\r\n"), utf16} {
		c, dir, err := load(t, saved)
		if err != nil {
			t.Fatal(err)
		}
		got := []string{c.Veto.Socket, c.Keywords.Catalogs[0], c.Keywords.Catalogs[1], c.DND.URL, c.NATS.Listen, c.Tenants[0].ID, c.Tenants[0].Name}
		for _, s := range c.Tenants[0].Senders {
			got = append(got, s.ID)
		}
		want := []string{dir + "/var/veto.sock", dir + "/words.txt", "/abs.txt", "file://" + dir + "/list.csv", "127.0.0.1:4222", acme, "بانک", "7777", "0777", "+93700", "1.10"}
		if !slices.Equal(got, want) || c.Veto.MaxStaleness != 5*time.Second {
			t.Errorf("got %q\nwant %q", got, want)
		}
	}
	for _, empty := range []string{"", "# nothing\n", "---\n"} {
		if c, dir, err := load(t, empty); err != nil || c.DataDir != dir+"/data" {
			t.Errorf("%q: %v", empty, err)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	tenant := func(rest string) string { return "{id: " + acme + ", " + rest + "}" }
	for text, want := range map[string]string{
		"data_dir: d\nveto:\n  sockett: x\n":                           `line 3: unknown key "sockett"`,
		"http:\n  listen: 127.0.0.1:1\n  port: 1\n":                    `line 3: unknown key "port"`,
		"region: AF\nregion: PK\n":                                     "line 2",
		"nats: {password: hunter2, x: [}\n":                            "line 1",
		"veto:\n  max_staleness: soon\n":                               "line 2",
		"veto: {max_staleness: 30}\n":                                  "30s",
		"region: AF\n---\nregion: PK\n":                                "line 3: a second document",
		"region: AF\n# \xe1\xdb\xe6\n":                                 "line 2 is not UTF-8",
		"veto: {max_connections: many}":                                "line 1: expected a whole number",
		"data_dir:\u00a0d\nregion: AF\n":                               "line 1: unexpected key name; the line has a no-break space",
		"veto:\n\u00a0\u00a0socket: x\n":                               "no-break space",
		"keywords: {catalogs: words.txt}":                              "line 1: expected a list",
		"stop_scope: EVERYONE":                                         "TENANT, GLOBAL",
		"http: {listen: ':3071'}":                                      "http.insecure",
		"nats: {listen: '0.0.0.0:4222', tls: {cert: c, key: k}}":       "nats.users",
		"grpc: {listen: 50071}":                                        "grpc.listen",
		"tenants: [{id: acme}]":                                        "tenants[0].id",
		"tenants: [" + tenant("senders: [{id: A}, {id: +a}]") + "]":    "tenants[0].senders[0] (A) has the same sender",
		"tenants: [" + tenant("senders: [{id: A, scopes: [x]}]") + "]": "tenants[0].senders[0].scopes",
		strings.Repeat("#", maxFile+1):                                 "limit",
	} {
		if _, _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.80q: %v, want %q", text, err, want)
		}
	}
}

func TestEnvironmentOverridesTheFile(t *testing.T) {
	t.Setenv("CONSENTD_HTTP_LISTEN", "0.0.0.0:80")
	t.Setenv("CONSENTD_HTTP_INSECURE", "true")
	t.Setenv("CONSENTD_VETO_MAX_STALENESS", "2s")
	t.Setenv("CONSENTD_KEYWORDS_CATALOGS", "/a, /b")
	t.Setenv("CONSENTD_TENANTS", "[{id: "+acme+"}]")
	c, _, err := load(t, "veto: {max_staleness: 9s}")
	if err != nil || c.HTTP.Listen != "0.0.0.0:80" || c.Veto.MaxStaleness != 2*time.Second || len(c.Keywords.Catalogs) != 2 || len(c.Tenants) != 1 {
		t.Errorf("%+v, %v", c, err)
	}
	t.Setenv("CONSENTD_VETO_MAX_CONNECTIONS", "many")
	if _, _, err := load(t, ""); err == nil || !strings.Contains(err.Error(), "CONSENTD_VETO_MAX_CONNECTIONS") {
		t.Error(err)
	}
}
