package main

import (
	"cmp"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"text/template"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/atomicfile"
)

//go:embed consentd.yaml.tmpl
var starter string

// starterPassword finds the files of the NATS users that the starter lists.
var starterPassword = regexp.MustCompile(`nats-\w+\.password`)

// serviceUser is the user and the group that packaging/consentd.service runs as.
const serviceUser = "consentd"

// setup is what `consentd init` writes.
type setup struct {
	// System is set for the service, which has its files in /etc, /var and /run.
	System    bool     `json:"system"`
	File      string   `json:"file"`
	Passwords []string `json:"passwordFiles"`
}

func (a *app) initCommand() *cobra.Command {
	var s setup
	var onlyPrint bool
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a configuration to start from",
		Long: "Write a commented configuration, and beside it a password for each role of NATS client.\n" +
			"It goes to ./consentd.yaml, or where --config says. No file is ever overwritten.",
		Example: "  consentd init\n  consentd init --config staging/consentd.yaml\n  consentd init --system",
		Args:    takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			var text strings.Builder
			if err := template.Must(template.New("").Parse(starter)).Execute(&text, s); err != nil {
				return err
			}
			if onlyPrint {
				_, err := io.WriteString(a.out, text.String())
				return err
			}
			s.File = cmp.Or(a.configPath, os.Getenv(configVariable), s.usualFile())
			if err := s.write(text.String()); err != nil {
				return err
			}
			return show(a, s, s.printSteps)
		},
	}
	cmd.Flags().BoolVar(&s.System, "system", false, "for the systemd service: write "+systemConfig+", readable by the group "+serviceUser)
	cmd.Flags().BoolVar(&onlyPrint, "print", false, "print the configuration, and write no file")
	return cmd
}

func (s *setup) usualFile() string {
	if s.System {
		return systemConfig
	}
	return localConfig
}

// write puts the configuration last, so that a run that failed can be repeated.
func (s *setup) write(text string) error {
	if _, err := os.Lstat(s.File); err == nil {
		return fmt.Errorf("%s exists, and is left as it is; name a new file with --config, or compare it with `consentd init --print`", s.File)
	}
	group := -1
	if s.System {
		g, err := user.LookupGroup(serviceUser)
		if err != nil {
			return fmt.Errorf("%w; after `make install`, `systemd-sysusers` creates it", err)
		}
		group, _ = strconv.Atoi(g.Gid) // a number, on Linux
	}
	if err := os.MkdirAll(filepath.Dir(s.File), 0o755); err != nil {
		return err
	}
	for _, name := range starterPassword.FindAllString(text, -1) {
		path := filepath.Join(filepath.Dir(s.File), name)
		s.Passwords = append(s.Passwords, path)
		// A password that is there already may be in use.
		if err := createPrivate(path, rand.Text()+"\n", group); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return createPrivate(s.File, text, group)
}

// createPrivate writes a new file for its owner alone or, unless that is -1, for a group to read too.
func createPrivate(path, text string, group int) error {
	err := atomicfile.Create(path, func(w io.Writer) error { _, err := io.WriteString(w, text); return err })
	if err != nil || group < 0 {
		return err
	}
	if err := os.Chown(path, -1, group); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return os.Chmod(path, 0o640)
}

func (s *setup) printSteps(w io.Writer) {
	fmt.Fprintf(w, "Wrote %s. The passwords of its NATS users are in:\n  %s\n", s.File, strings.Join(s.Passwords, "\n  "))
	command := "consentd"
	if s.File != s.usualFile() {
		command += " --config '" + strings.ReplaceAll(s.File, "'", `'\''`) + "'"
	}
	start, secrets := command+" serve", filepath.Join(filepath.Dir(s.File), "data", "secrets.json")
	if s.System {
		command = "sudo -u " + serviceUser + " " + command
		start, secrets = "sudo systemctl enable --now consentd", "/var/lib/consentd/secrets.json"
	}
	fmt.Fprintf(w, `
Next:
  1. Start the daemon:  %s
  2. Send it a STOP:    %s mo 0701234567 ACME STOP
  3. Ask the veto:      %[2]s check Acme 0701234567
  4. Back up %s, and put your own tenants in place of Acme.
`, start, command, secrets)
}
