package main

import (
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/daemon"
)

func (a *app) serveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "serve",
		Short: "Run the daemon",
		Long: `Run the daemon. On its first run it creates its secrets and streams.

SIGHUP reloads tenants, keywords and templates, as does a change of the file.
SIGUSR1 syncs the do-not-disturb list. SIGTERM finishes what is in hand and stops.`,
		Example: "  consentd serve --config /etc/consentd/consentd.yaml",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			reload, resync := make(chan os.Signal, 1), make(chan os.Signal, 1)
			signal.Notify(reload, syscall.SIGHUP)
			signal.Notify(resync, syscall.SIGUSR1)
			// Nothing that the daemon creates is for other users, unless it says so.
			syscall.Umask(0o027)
			c, err := a.loadConfig()
			if err != nil {
				return err
			}
			log := newLog(a.err, c.Log)
			for _, name := range config.UnknownVariables() {
				log.Warn().Msgf(unknownVariable, name)
			}
			return daemon.Run(cmd.Context(), daemon.Options{
				ConfigPath: a.configPath, Config: c, Version: version(), Log: log, Reload: reload, Resync: resync,
			})
		},
	}
}

func newLog(w io.Writer, c config.Log) zerolog.Logger {
	if tty := isTerminal(w); c.Format == "text" || c.Format == "auto" && tty {
		w = zerolog.ConsoleWriter{Out: w, TimeFormat: time.TimeOnly, NoColor: !tty || os.Getenv("NO_COLOR") != ""}
	}
	level, _ := zerolog.ParseLevel(c.Level) // the configuration has checked it
	return zerolog.New(w).Level(level).With().Timestamp().Logger()
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}
