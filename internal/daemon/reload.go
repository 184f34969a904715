package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/policy"
)

// watchInterval is how often the files are looked at. A change is read once it
// has stood for one more, so that a file is not caught half written.
const watchInterval = 2 * time.Second

// watchConfig reloads on SIGHUP, and when the file or a catalog changes.
func (d *daemon) watchConfig(ctx context.Context) error {
	good := promauto.With(d.metrics).NewGauge(prometheus.GaugeOpts{
		Name: "consent_config_reload_success", Help: "0 while the configuration on disk is refused, and the old one is in force.",
	})
	good.Set(1)
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	// attempted has the catalogs of the last configuration that could be read.
	attempted := d.Config
	loaded := d.fingerprint(attempted)
	for seen := loaded; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-d.Reload:
		case <-ticker.C:
			before := seen
			if seen = d.fingerprint(attempted); seen == loaded || seen != before {
				continue
			}
		}
		reloaded := d.notifyReload()
		loaded = d.fingerprint(attempted)
		c, err := config.Load(d.ConfigPath)
		if info, bad := os.Stat(d.ConfigPath); bad == nil && info.Size() == 0 {
			err = errors.New("the file is empty, as one is that was cut short") // it would drop every tenant
		}
		if err == nil {
			attempted, err = c, d.apply(c)
		}
		if err != nil {
			d.Log.Error().Err(err).Msg("the configuration is not reloaded; the old settings stay in force")
			d.badConfig.Store(new(err.Error()))
			good.Set(0)
		} else {
			d.badConfig.Store(nil)
			good.Set(1)
		}
		reloaded()
	}
}

func (d *daemon) fingerprint(c *config.Config) string {
	var marks strings.Builder
	for _, path := range append([]string{d.ConfigPath}, c.Keywords.Catalogs...) {
		if info, err := os.Stat(path); err == nil {
			fmt.Fprintln(&marks, info.Size(), info.ModTime().UnixNano())
		}
	}
	return marks.String()
}

// apply puts in force the settings that can change without a restart.
func (d *daemon) apply(c *config.Config) error {
	next := *d.Config
	next.StopScope, next.Keywords, next.Templates, next.Tenants = c.StopScope, c.Keywords, c.Templates, c.Tenants
	next.Auth.RevokedTokens = c.Auth.RevokedTokens
	rules, err := policy.New(&next)
	if err != nil {
		return err
	}
	d.policy.Set(rules)
	d.webhooks.Configure(rules.Webhooks)
	if d.list.Reconfigure(c.DND) {
		next.DND = c.DND
	}
	d.Log.Info().Int("tenants", len(c.Tenants)).Msg("reloaded the configuration")
	for field, value := range reflect.ValueOf(next).Fields() {
		if !reflect.DeepEqual(value.Interface(), reflect.ValueOf(*c).FieldByIndex(field.Index).Interface()) {
			d.Log.Warn().Msgf("the change to %s takes effect at the next restart", field.Tag.Get("yaml"))
		}
	}
	return nil
}
