// Package testbed runs the real consentd binary for tests and benchmarks, and
// talks to it as its users do.
package testbed

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// binaryVariable names a binary to use in place of a fresh build.
const binaryVariable = "TESTBED_BINARY"

// Main builds the binary, and then runs a package's tests.
func Main(m *testing.M) int {
	if Binary() == "" {
		dir, err := os.MkdirTemp("", "consentd-")
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
		defer os.RemoveAll(dir)
		path := filepath.Join(dir, "consentd")
		out, err := exec.Command("go", "build", "-o", path, "github.com/ghasi/consentd/cmd/consentd").CombinedOutput()
		if err = errors.Join(err, os.Setenv(binaryVariable, path)); err != nil {
			fmt.Fprintf(os.Stderr, "build consentd: %v\n%s", err, out)
			return 1
		}
	}
	return m.Run()
}

// Binary returns the path of the binary under test.
func Binary() string { return os.Getenv(binaryVariable) }

// Need returns the path of an outside program. Without it the test is skipped,
// or fails under CI, which installs them all.
func Need(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil && os.Getenv("CI") != "" {
		t.Fatal(err)
	} else if err != nil {
		t.Skipf("%s is not installed", program)
	}
	return path
}

// Result is what a command did.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs a command to its end.
func Run(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Expect checks the exit status, and that the output has each of some texts. It
// returns standard output.
func (r Result) Expect(t testing.TB, code int, texts ...string) string {
	t.Helper()
	ok := r.Code == code
	for _, text := range texts {
		ok = ok && strings.Contains(r.Stdout+r.Stderr, text)
	}
	if !ok {
		t.Fatalf("want exit %d with %q; got exit %d with:\n%.4000s%.4000s", code, texts, r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}
