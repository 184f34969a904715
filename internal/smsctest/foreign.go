package smsctest

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

// Implementation is an SMPP library that others wrote.
type Implementation struct {
	Name    string
	install string
	probe   []string // succeeds where the library is installed
	script  string
}

// The implementations that consentd is checked against.
var (
	NPM  = Implementation{"npm", "npm ci --prefix internal/smsctest/testdata", []string{"node", "-e", "require('smpp')"}, "smsc.js"}
	Perl = Implementation{"Perl", "apt-get install libnet-smpp-perl", []string{"perl", "-MNet::SMPP", "-e1"}, "smsc.pl"}
)

// Seen is a PDU in the terms of a foreign SMSC: one that it has decoded, or one
// that it is to encode.
type Seen struct {
	Command    string `json:"command"`
	Status     int    `json:"status"`
	SystemID   string `json:"systemId"`
	Password   string `json:"password"`
	Version    int    `json:"version"`
	From       string `json:"from"`
	FromTON    int    `json:"fromTon"`
	To         string `json:"to"`
	ToTON      int    `json:"toTon"`
	DataCoding int    `json:"dataCoding"` // only of a PDU to encode
	Header     string `json:"header"`     // the elements of the user data header, in hex
	Text       string `json:"text"`
}

// Foreign is a running SMSC that is built on an Implementation.
type Foreign struct {
	Address string

	t      testing.TB
	pipe   *os.File
	output *json.Decoder
}

// Start runs an SMSC on loopback until the test ends. It accepts everything, and
// sends requests once it is bound. Outside CI, a missing library skips the test.
func (i Implementation) Start(t testing.TB, requests ...Seen) *Foreign {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("start the %s SMSC: %v", i.Name, err)
		}
	}
	_, source, _, _ := runtime.Caller(0)
	dir := filepath.Join(filepath.Dir(source), "testdata")
	probe := exec.Command(i.probe[0], i.probe[1:]...)
	if probe.Dir = dir; probe.Run() != nil {
		if os.Getenv("CI") == "true" {
			t.Fatalf("the %s SMSC needs: %s", i.Name, i.install)
		}
		t.Skipf("the %s SMSC needs: %s", i.Name, i.install)
	}

	argument, err := json.Marshal(requests)
	check(err)
	r, w, err := os.Pipe()
	check(err)
	defer w.Close()
	cmd := exec.CommandContext(t.Context(), i.probe[0], i.script, string(argument))
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, w, t.Output()
	check(cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait() // it is killed as the test ends
		r.Close()
	})

	f := &Foreign{t: t, pipe: r, output: json.NewDecoder(r)}
	var hello struct{ Port int }
	check(f.allowTime())
	check(f.output.Decode(&hello))
	f.Address = fmt.Sprint("127.0.0.1:", hello.Port)
	return f
}

func (f *Foreign) allowTime() error { return f.pipe.SetReadDeadline(time.Now().Add(time.Minute)) }

// Next waits for the next PDU that the SMSC receives.
func (f *Foreign) Next() Seen {
	f.t.Helper()
	var seen Seen
	err := f.allowTime()
	if err == nil {
		err = f.output.Decode(&seen)
	}
	if err != nil {
		f.t.Fatalf("wait for a PDU at the SMSC: %v", err)
	}
	return seen
}
