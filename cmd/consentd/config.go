package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/daemon"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
)

const unknownVariable = "the variable %s names no setting, and is ignored"

func (a *app) configCommand() *cobra.Command {
	return group("config", "Work with the configuration", &cobra.Command{
		Use:     "check",
		Short:   "Check the configuration, with its keywords and templates",
		Example: "  consentd config check --config consentd.yaml",
		Args:    takes(0, 0),
		RunE:    a.checkConfig,
	})
}

func (a *app) checkConfig(*cobra.Command, []string) error {
	c, err := a.loadConfig()
	if err != nil {
		return err
	}
	for _, name := range config.UnknownVariables() {
		fmt.Fprintf(a.err, "consentd: warning: "+unknownVariable+"\n", name)
	}
	if _, err := policy.New(c); err != nil {
		return err
	}
	if _, err := msisdn.NewPlan(c.Region); err != nil {
		return fmt.Errorf("region: %w", err)
	}
	if _, err := daemon.CheckVeto(c.Veto); err != nil {
		return err
	}
	result := struct {
		OK      bool   `json:"ok"`
		File    string `json:"file"`
		DataDir string `json:"dataDir"`
		Tenants int    `json:"tenants"`
		Senders int    `json:"senders"`
	}{true, a.configPath, c.DataDir, len(c.Tenants), 0}
	for _, t := range c.Tenants {
		result.Senders += len(t.Senders)
	}
	return show(a, result, func(w io.Writer) {
		fmt.Fprintf(w, "ok: %s (tenants: %d, senders: %d, data: %s)\n", cmp.Or(result.File, "no file, so the defaults"), result.Tenants, result.Senders, c.DataDir)
	})
}
