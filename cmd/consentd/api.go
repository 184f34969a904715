package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/remote"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/wire"
)

const (
	// commandToken is the life of the token that a command makes for itself.
	commandToken = time.Hour
	// uploadPatience is how long an upload waits to hear that the daemon wants it.
	uploadPatience = 10 * time.Second
)

func (a *app) apiCommands() []*cobra.Command {
	return []*cobra.Command{
		a.tokenCommand(), a.recordCommand(), a.revokeCommand(), a.historyCommand(), a.importCommand(), a.exportCommand(), a.scrubCommand(),
	}
}

// session is a command's way to the REST API.
type session struct {
	remote.Client
	config *config.Config
	plan   *msisdn.Plan
}

// calling makes cmd a command that calls the API: on the local daemon as its
// admin, or with --url on any daemon as the bearer of a token.
func (a *app) calling(cmd *cobra.Command, run func(context.Context, *session, []string) error) *cobra.Command {
	url := cmd.Flags().String("url", "", "call the API at `URL`, in place of the daemon on this machine")
	tokenFile := cmd.Flags().String("token-file", "", "`FILE` with the bearer token for --url")
	cmd.MarkFlagsRequiredTogether("url", "token-file")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := a.openSession(*url, *tokenFile)
		if err == nil {
			err = run(cmd.Context(), s, args)
		}
		if e, ok := errors.AsType[*wire.Error](err); ok && (e.Code == wire.Conflict || e.Code == wire.FailedPrecondition) {
			fmt.Fprintln(a.err, "consentd: refused:", err)
			return errNo
		}
		return err
	}
	return cmd
}

func (a *app) openSession(url, tokenFile string) (s *session, err error) {
	s = &session{}
	if s.config, err = a.loadConfig(); err != nil {
		return nil, err
	}
	if s.plan, err = msisdn.NewPlan(s.config.Region); err != nil {
		return nil, err
	}
	if url != "" {
		token, err := os.ReadFile(tokenFile)
		s.Client = remote.Client{HTTP: http.DefaultClient, URL: url, Token: strings.TrimSpace(string(token))}
		return s, err
	}
	s.Client = remote.Client{HTTP: control.Client{DataDir: s.config.DataDir}.HTTP(), URL: "http://consentd"}
	s.HTTP.Transport.(*http.Transport).ExpectContinueTimeout = uploadPatience
	s.Token, err = s.issue(auth.Caller{Subject: "cli:" + userName(), Roles: []auth.Role{auth.Admin}}, time.Now().Add(commandToken))
	return s, err
}

// userName is who ran the command, as the audit log records it.
func userName() string {
	name := nameOfUser(os.Getuid())
	if behind := os.Getenv("SUDO_USER"); behind != "" {
		return behind + "-as-" + name
	}
	return name
}

func (s *session) issue(caller auth.Caller, expires time.Time) (string, error) {
	keys, err := secrets.Load(s.config.SecretsFile)
	if errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("there are no secrets at %s yet; start the daemon with `consentd serve`, or name its configuration with --config", s.config.SecretsFile)
	} else if err != nil {
		return "", err
	}
	return auth.Issue(keys.Token, caller, expires)
}

// tenant returns the id for an id or a name. It asks the daemon only about a name that is not configured.
func (s *session) tenant(ctx context.Context, idOrName string) (string, error) {
	if _, err := consent.ParseTenant([]byte(idOrName)); err == nil || idOrName == "" {
		return strings.ToLower(idOrName), nil
	}
	for _, t := range s.config.Tenants {
		if strings.EqualFold(t.Name, idOrName) {
			return t.ID, nil
		}
	}
	tenants, err := s.Tenants(ctx)
	if err != nil {
		return "", fmt.Errorf("%q is not a UUIDv4, and cannot be looked up as a name: %w", idOrName, err)
	}
	var found []string
	for _, t := range tenants {
		if strings.EqualFold(t.Name, idOrName) {
			found = append(found, t.ID.String())
		}
	}
	switch len(found) {
	case 0:
		return "", fmt.Errorf("%q is neither a UUIDv4 nor the name of a tenant", idOrName)
	case 1:
		return found[0], nil
	}
	return "", fmt.Errorf("%d tenants are named %q; use the id", len(found), idOrName)
}

// number reads a number in any writing, and returns it as the API takes it.
func (s *session) number(text string) (string, error) {
	n, err := s.plan.Parse(text)
	return n.E164(), err
}

// tenantFlag adds --tenant, which only a token for --url can stand in for.
func tenantFlag(cmd *cobra.Command) *string {
	tenant := cmd.Flags().String("tenant", "", "the `TENANT`'s id or name")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if *tenant == "" && !cmd.Flags().Changed("url") {
			return errors.New("name the tenant with --tenant")
		}
		return nil
	}
	return tenant
}
