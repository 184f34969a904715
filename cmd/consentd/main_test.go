package main

import (
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/control"
)

func newRoot() *cobra.Command { return (&app{out: io.Discard, err: io.Discard}).root() }

var (
	shellWord     = regexp.MustCompile(`"[^"]*"|'[^']*'|\S+`)
	afterCommands = regexp.MustCompile(` [<>|#] .*`)
)

func TestEachCommandHasExamplesThatParse(t *testing.T) {
	var walk func(*cobra.Command)
	walk = func(cmd *cobra.Command) {
		if cmd.Short == "" || cmd.Example == "" {
			t.Errorf("%s needs a summary and an example", cmd.CommandPath())
		}
		for example := range strings.Lines(cmd.Example) {
			words := shellWord.FindAllString(afterCommands.ReplaceAllString(example, ""), -1)
			for i, word := range words {
				words[i] = strings.Trim(word, `"'`)
			}
			// A new tree each time, since flags remember what they have parsed.
			root := newRoot()
			found, rest, err := root.Find(words[1:])
			if err != nil || words[0] != root.Name() || !strings.HasPrefix(found.CommandPath()+" ", cmd.CommandPath()+" ") || found.HasSubCommands() {
				t.Errorf("%q is no example of %s: %v", example, cmd.CommandPath(), err)
				continue
			}
			found.RunE = func(*cobra.Command, []string) error { return nil }
			root.SetArgs(words[1:])
			if err := root.Execute(); err != nil {
				t.Errorf("%s with %q: %v", found.CommandPath(), rest, err)
			}
		}
		for _, inner := range cmd.Commands() {
			walk(inner)
		}
	}
	walk(newRoot())
}

func TestMatchGivesOneResultForEachLine(t *testing.T) {
	t.Setenv(configVariable, "/dev/null")
	var out strings.Builder
	root := (&app{in: strings.NewReader("STOP\rhello\r\n\rSTART\nHELP"), out: &out, err: io.Discard}).root()
	root.SetArgs([]string{"match"})
	if err := root.Execute(); err != nil {
		t.Fatal(err)
	}
	if got := regexp.MustCompile(`(?m)^\w+`).FindAllString(out.String(), -1); strings.Join(got, " ") != "stop none none start help" {
		t.Errorf("got %q", got)
	}
}

func TestAMisspeltCommandGetsOneLine(t *testing.T) {
	root := newRoot()
	root.SetArgs([]string{"chek"})
	if got := oneLine(root.Execute()); got != `unknown command "chek" for "consentd"; did you mean check?` {
		t.Errorf("got %q", got)
	}
}

func TestMONamesWhyNoReplyIsDue(t *testing.T) {
	for want, r := range map[string]control.MOResult{
		"no tenant has this sender": {Match: control.Match{Action: string(consent.Help)}},
		"stays opted out":           {Match: control.Match{Action: string(consent.Start)}, Entries: []consent.Type{consent.StartReceived}},
	} {
		var out strings.Builder
		if printMO(&out, control.MO{}, r); !strings.Contains(out.String(), want) {
			t.Errorf("got %q, want %q", out.String(), want)
		}
	}
}

func TestConfigCheckWarnsOfAMisspeltVariable(t *testing.T) {
	for name, value := range map[string]string{
		configVariable: "/dev/null", "CONSENTD_DATA_DIR": t.TempDir(), "CONSENTD_HTTP_LISTEN": "127.0.0.1:1", "CONSENTD_STOPSCOPE": "GLOBAL",
		"CONSENTD_SERVICE_HOST": "x", "CONSENTD_NATS_PORT": "x", "CONSENTD_PORT_3071_TCP_ADDR": "x",
	} {
		t.Setenv(name, value)
	}
	var warnings strings.Builder
	root := (&app{out: io.Discard, err: &warnings}).root()
	root.SetArgs([]string{"config", "check"})
	if err := root.Execute(); err != nil || warnings.String() != "consentd: warning: the variable CONSENTD_STOPSCOPE names no setting, and is ignored\n" {
		t.Errorf("%q, %v", warnings.String(), err)
	}
}
