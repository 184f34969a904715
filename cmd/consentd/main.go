// Command consentd is the consent daemon, and the commands that operate it.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/control"
)

// Where the configuration is looked for without --config, in this order.
const (
	configVariable = config.FileVariable
	localConfig    = "consentd.yaml"
	systemConfig   = "/etc/consentd/consentd.yaml"
)

// errNo makes a command exit with 1: it worked, and it has printed that the
// answer is no. Any other error exits with 2.
var errNo = errors.New("the answer is no")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	err := (&app{in: os.Stdin, out: os.Stdout, err: os.Stderr}).root().ExecuteContext(ctx)
	switch {
	case errors.Is(err, errNo):
		os.Exit(1)
	case err != nil:
		fmt.Fprintln(os.Stderr, "consentd:", oneLine(explainDenied(err)))
		os.Exit(2)
	}
}

// oneLine flattens joined errors, and the list of like commands that cobra puts below an unknown one.
func oneLine(err error) string {
	text, like, suggested := strings.Cut(err.Error(), "\n\nDid you mean this?\n")
	if suggested {
		text += "; did you mean " + strings.Join(strings.Fields(like), " or ") + "?"
	}
	return strings.ReplaceAll(text, "\n", ": ")
}

// app is what every command shares.
type app struct {
	in       io.Reader
	out, err io.Writer
	// configPath is the --config flag until loadConfig has found the file.
	configPath string
	json       bool
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "consentd",
		Short: "Honour SMS opt-outs, and say whether a message may go",
		Long: `consentd turns subscribers' STOP messages into revocations on a hash-chained ledger,
keeps the regulator's do-not-disturb list, and tells the firewall whether a message may go.

Exit status: 0 for success, 1 if the answer is no, 2 for any other error.`,
		Example:       "  consentd init\n  consentd serve\n  consentd check Acme +93701234567",
		Version:       version(),
		SilenceErrors: true, SilenceUsage: true,
	}
	root.PersistentFlags().StringVarP(&a.configPath, "config", "c", "",
		"configuration `FILE` (default: $CONSENTD_CONFIG, ./consentd.yaml or /etc/consentd/consentd.yaml)")
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print results as JSON")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.AddCommand(slices.Concat([]*cobra.Command{
		a.initCommand(), a.serveCommand(), a.checkCommand(), a.moCommand(), a.matchCommand(), a.statusCommand(),
		a.auditCommand(), a.ledgerCommand(), a.backupCommand(), a.restoreCommand(),
		a.deadLetterCommand(), a.erasureCommand(), a.configCommand(), a.versionCommand(),
	}, a.dndCommands(), a.apiCommands())...)
	root.SetOut(a.out)
	root.SetErr(a.err)
	addExamplesToCobrasOwn(root)
	return root
}

// addExamplesToCobrasOwn gives the help and completion commands examples too.
func addExamplesToCobrasOwn(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for path, example := range map[string]string{
		"help":                  "help dnd resync",
		"completion":            "completion bash > ~/.local/share/bash-completion/completions/consentd",
		"completion bash":       "completion bash > ~/.local/share/bash-completion/completions/consentd",
		"completion zsh":        "completion zsh > ~/.zfunc/_consentd",
		"completion fish":       "completion fish > ~/.config/fish/completions/consentd.fish",
		"completion powershell": "completion powershell > consentd.ps1",
	} {
		cmd, _, _ := root.Find(strings.Fields(path))
		cmd.Example = "  consentd " + example
	}
}

// group returns a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Example: commands[0].Example, RunE: func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("unknown command %q; see `%s --help`", args[0], cmd.CommandPath())
		}
		return cmd.Help()
	}}
	cmd.AddCommand(commands...)
	return cmd
}

// takes checks the number of arguments, and shows the usage if it is wrong.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}

// loadConfig finds and loads the configuration. With no file, the defaults hold.
func (a *app) loadConfig() (*config.Config, error) {
	if a.configPath == "" {
		a.configPath = os.Getenv(configVariable)
	}
	// Under sudo -u, the working directory is often one that cannot be looked into.
	if _, err := os.Lstat(localConfig); a.configPath == "" && err == nil {
		a.configPath = localConfig
	}
	if _, err := os.Lstat(systemConfig); a.configPath == "" && !errors.Is(err, os.ErrNotExist) {
		a.configPath = systemConfig
	}
	return config.Load(a.configPath)
}

// client returns the way to the daemon that the configuration describes.
func (a *app) client() (control.Client, error) {
	c, err := a.loadConfig()
	if err != nil {
		return control.Client{}, err
	}
	return control.Client{DataDir: c.DataDir}, nil
}

// ask runs an operation on the daemon.
func ask[In, Out any](ctx context.Context, a *app, call control.Call[In, Out], in In) (out Out, err error) {
	client, err := a.client()
	if err != nil {
		return out, err
	}
	return call.Do(ctx, client, in)
}

// show prints a result: with --json as one line, and otherwise through text.
func show[T any](a *app, result T, text func(w io.Writer)) error {
	if !a.json {
		text(a.out)
		return nil
	}
	encoder := json.NewEncoder(a.out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(result)
}

// answer returns err, or else errNo unless the answer is yes.
func answer(yes bool, err error) error {
	if err == nil && !yes {
		return errNo
	}
	return err
}
