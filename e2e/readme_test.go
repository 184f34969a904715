package e2e

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/ghasi/consentd/internal/testbed"
)

// The README's console blocks are run as they stand, each against a daemon with
// the configuration that the block or `make run` uses, on ports of its own.
func TestREADME(t *testing.T) {
	t.Parallel()
	readme, err := os.ReadFile("../README.md")
	must(t, err)
	blocks := regexp.MustCompile("(?s)```console\n\\$ (.*?)```").FindAllStringSubmatch(string(readme), -1)
	if len(blocks) == 0 {
		t.Fatal("the README shows no commands")
	}
	for _, block := range blocks {
		d := testbed.New(t, "")
		example, err := os.ReadFile("../consentd.yaml")
		must(t, err)
		d.Write("consentd.yaml", example)
		must(t, os.CopyFS(d.Dir+"/examples", os.DirFS("../examples")))
		must(t, os.Mkdir(d.Dir+"/bin", 0o700))
		must(t, os.Symlink(testbed.Binary(), d.Dir+"/bin/consentd"))
		for step := range strings.SplitSeq(block[1], "\n$ ") {
			command, shown, _ := strings.Cut(step, "\n")
			if variable, ok := strings.CutPrefix(command, "export "); ok {
				d.Env = append(d.Env, variable)
				continue
			}
			if !d.Running() {
				d.Start()
			}
			if command == "bin/consentd serve &" {
				continue
			}
			shell := exec.Command("sh", "-c", command)
			shell.Dir, shell.Env = d.Dir, d.Command().Env
			got := testbed.Run(t, shell)
			want := "(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(shown)), "…", ".*") + "$"
			if !regexp.MustCompile(want).MatchString(strings.TrimSpace(got.Stdout)) {
				t.Errorf("%s printed:\n%s%s", command, got.Stdout, got.Stderr)
			}
		}
	}
}
