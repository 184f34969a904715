package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/ghasi/consentd/internal/testbed"
)

// In a page's output, white space does not count and "…" stands for anything.
func TestAPIPagesExamples(t *testing.T) {
	t.Parallel()
	testbed.Need(t, "curl")
	for _, page := range []string{"api.md", "import.md", "notices.md", "records.md", "installations.md"} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			text, err := os.ReadFile(filepath.Join("../docs", page))
			if err != nil {
				t.Fatal(err)
			}
			d := testbed.Start(t, "")
			// Evidence may be only so old, so the examples' year moves with the calendar.
			local := strings.NewReplacer("127.0.0.1:3071", d.HTTP, "2026", fmt.Sprint(time.Now().Year()-1)).Replace(string(text))
			// The shell gives grpcurl's arguments back, for a Go client to make the call.
			script := `grpcurl() { printf '%s\0' "$@"; }; consentd() { "$TESTBED_BINARY" "$@"; }` + "\n"
			examples := consoleExamples(local)
			for _, e := range examples {
				script += e.command + "\nprintf '\\1'\n"
			}
			shell := exec.Command("bash", "-c", "exec 2>&1\n"+script)
			shell.Dir, shell.Env = d.Dir, d.Command().Env
			outputs := strings.Split(testbed.Run(t, shell).Stdout, "\x01")
			if len(examples) < 5 || len(outputs) != len(examples)+1 {
				t.Fatalf("%d examples gave %q", len(examples), outputs)
			}
			squeeze := func(s string) string { return strings.Join(strings.Fields(s), "") }
			for i, e := range examples {
				if strings.HasPrefix(e.command, "grpcurl") {
					outputs[i] = callAsGrpcurl(t, d, strings.Split(strings.TrimSuffix(outputs[i], "\x00"), "\x00"))
				}
				want := strings.ReplaceAll(regexp.QuoteMeta(squeeze(e.output)), "…", ".*")
				if !regexp.MustCompile("^" + want + "$").MatchString(squeeze(outputs[i])) {
					t.Errorf("$ %s\nprinted:\n%s\nand the page says:\n%s", e.command, outputs[i], e.output)
				}
			}
		})
	}
}

type consoleExample struct{ command, output string }

func consoleExamples(page string) (examples []consoleExample) {
	unfinished := func(command string) bool {
		return strings.Count(command, "'")%2 == 1 || strings.HasSuffix(command, `\`) ||
			strings.Contains(command, "<<'END'") && !strings.HasSuffix(command, "\nEND")
	}
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)\n```").FindAllStringSubmatch(page, -1) {
		for line := range strings.SplitSeq(block[1], "\n") {
			if command, ok := strings.CutPrefix(line, "$ "); ok {
				examples = append(examples, consoleExample{command: command})
			} else if e := &examples[len(examples)-1]; unfinished(e.command) {
				e.command += "\n" + line
			} else {
				e.output += line + "\n"
			}
		}
	}
	return examples
}

func callAsGrpcurl(t *testing.T, d *testbed.Daemon, args []string) string {
	name := args[len(args)-1]
	found, err := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(strings.Replace(name, "/", ".", 1)))
	if err != nil {
		t.Fatal(err)
	}
	method := found.(protoreflect.MethodDescriptor)
	request, response := dynamicpb.NewMessage(method.Input()), dynamicpb.NewMessage(method.Output())
	if err := protojson.Unmarshal([]byte(args[slices.Index(args, "-d")+1]), request); err != nil {
		t.Fatal(err)
	}
	header, value, _ := strings.Cut(args[slices.Index(args, "-H")+1], ": ")
	if err := d.Dial(nil).Invoke(metadata.AppendToOutgoingContext(t.Context(), header, value), "/"+name, request, response); err != nil {
		return err.Error()
	}
	return protojson.Format(response)
}
