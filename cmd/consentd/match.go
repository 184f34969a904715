package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/daemon"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/textfile"
	"github.com/ghasi/consentd/keyword"
)

// maxLine is how much of a line is kept: far more than the matcher examines.
const maxLine = 64 << 10

func (a *app) matchCommand() *cobra.Command {
	var language, sender string
	cmd := &cobra.Command{
		Use:     "match [TEXT]",
		Short:   "Show what a message would ask for, and why",
		Long:    "Match TEXT, or each line of standard input, against the configured keywords.\nIt needs no daemon, and changes nothing.",
		Example: "  consentd match \"please don't text me\"\n  consentd match --json < messages.txt",
		Args:    takes(0, math.MaxInt),
		RunE: func(_ *cobra.Command, args []string) error {
			c, err := a.loadConfig()
			if err != nil {
				return err
			}
			rules, err := policy.New(c)
			if err != nil {
				return err
			}
			to := rules.Sender(sender)
			if sender != "" && to.Tenant == nil {
				return fmt.Errorf("--sender: no tenant in the configuration has the sender %q", sender)
			}
			if _, ok := keyword.ParseLanguage(language); !ok && language != "" {
				return fmt.Errorf("--language: %q is not en, fa, ps or ar", language)
			}
			match := func(text string) error {
				m := daemon.Describe(rules.Match(to, text, language))
				return show(a, m, func(w io.Writer) { fmt.Fprintln(w, describeMatch(m)) })
			}
			if len(args) > 0 {
				return match(strings.Join(args, " "))
			}
			n := 0
			return eachLine(a.in, func(line string) error {
				if n++; len(line) < maxLine && !utf8.ValidString(line) {
					fmt.Fprintf(a.err, "consentd: line %d is not UTF-8, so its words cannot be read; save the text as UTF-8\n", n)
				}
				return match(line)
			})
		},
	}
	cmd.Flags().StringVar(&language, "language", "", "the MO's `LANGUAGE`, which chooses that of the reply")
	cmd.Flags().StringVar(&sender, "sender", "", "use the keywords and language of this `SENDER`")
	return cmd
}

// eachLine cuts long lines short.
func eachLine(r io.Reader, visit func(string) error) error {
	lines := bufio.NewReaderSize(textfile.Reader(r), maxLine)
	for {
		start, more, err := lines.ReadLine()
		if errors.Is(err, io.EOF) {
			return nil
		}
		line := string(start)
		for more && err == nil {
			_, more, err = lines.ReadLine()
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if err := visit(line); err != nil {
			return err
		}
	}
}

func describeMatch(m control.Match) string {
	text := m.Action
	if m.Suspected {
		text += " (suspected)"
	}
	if m.Action != string(keyword.None) {
		text += fmt.Sprintf(" (%s)", m.Language)
	}
	if m.Keyword != "" {
		text += ` "` + m.Keyword + `"`
	}
	if m.Rule != "" {
		text += " by rule " + m.Rule
	}
	if m.Why != "" {
		text += ": " + m.Why
	}
	return text
}
