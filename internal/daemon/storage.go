package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/ledger/archive"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/policy"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/wait"
	"github.com/ghasi/consentd/ledger"
)

func storeDir(c *config.Config) string { return filepath.Join(c.DataDir, "badger") }

// wireLedger takes the data directory, and opens NATS, the secrets and the ledger.
func (d *daemon) wireLedger(ctx context.Context) error {
	c := d.Config
	rules, err := policy.New(c)
	if err != nil {
		return err
	}
	if d.plan, err = msisdn.NewPlan(c.Region); err != nil {
		return fmt.Errorf("region: %w", err)
	}
	// The firewall's group may pass through to the socket, and see nothing else.
	if err := os.MkdirAll(c.DataDir, 0o750); err != nil {
		return fmt.Errorf("data_dir: %w", err)
	}
	unlock, err := lock(c.DataDir)
	if err != nil {
		return err
	}
	d.onClose(unlock)
	if d.bus, err = d.openBus(); err != nil {
		return err
	}
	d.onClose(d.bus.Close)
	d.start(edges, d.bus.Watch)
	d.leases = bus.NewLeases(d.bus, d.Log)
	if d.keys, err = d.loadSecrets(ctx); err != nil {
		return err
	}
	if d.ledger, err = openLedger(c, ledger.Options{Keys: d.keys, Bus: d.bus, Cores: d.cores, Log: d.Log}); err != nil {
		return err
	}
	d.onClose(func() {
		if err := d.ledger.Close(); err != nil {
			d.Log.Error().Err(err).Msg("cannot close the store")
		}
	})
	d.ledger.Register(d.metrics)
	d.policy = policy.NewLive(rules, d.ledger, d.Log)
	d.start(committing, d.ledger.Run)
	return nil
}

// openLedger completes opts from the settings.
func openLedger(c *config.Config, opts ledger.Options) (l *ledger.Ledger, err error) {
	opts.Dir, opts.MaxStaleness, opts.NeedDND = storeDir(c), c.Veto.MaxStaleness, c.DND.URL != ""
	if a := c.Audit.Archive; a.Dir != "" {
		opts.Archive = archive.Dir(a.Dir)
	} else if a.S3.Bucket != "" {
		if opts.Archive, err = archive.S3(a.S3).Shelf(); err != nil {
			return nil, fmt.Errorf("audit.archive.s3: %w", err)
		}
	}
	return ledger.Open(opts)
}

// lock keeps other processes out of a data directory. The kernel releases it
// when this one dies, however it dies.
func lock(dir string) (unlock func(), err error) {
	if info, err := os.Stat(filepath.Join(dir, "lock")); err == nil && os.Geteuid() == 0 && info.Sys().(*syscall.Stat_t).Uid != 0 {
		return nil, fmt.Errorf("%s is another user's, who could not open the files that root would leave in it; run this as that user, such as with `sudo -u consentd`", dir)
	}
	f, err := os.OpenFile(filepath.Join(dir, "lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, fmt.Errorf("data_dir: %w", err)
	}
	// A process that was killed a moment ago may still be on its way out.
	const patience, pause = time.Second, 20 * time.Millisecond
	for deadline := time.Now().Add(patience); ; time.Sleep(pause) {
		err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if err == nil {
			return func() { _ = f.Close() }, nil
		}
		if !errors.Is(err, syscall.EWOULDBLOCK) || time.Now().After(deadline) {
			break
		}
	}
	_ = f.Close()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("the data directory %s is locked: another consentd is already using it; stop that one, or give this one its own data_dir", dir)
	}
	return nil, fmt.Errorf("lock %s: %w", dir, err)
}

func (d *daemon) openBus() (*bus.Bus, error) {
	c := d.Config.NATS
	if c.URL != "" {
		return bus.Connect(bus.Remote{
			URL: c.URL, Credentials: c.Credentials, User: c.User, Password: c.Password,
			CA: c.CA, Cert: c.ClientCert, Key: c.ClientKey, Replicas: c.Replicas,
		}, d.Log)
	}
	tlsConfig, err := d.serverTLS("nats", c.Listener)
	if err != nil {
		return nil, err
	}
	local := bus.Local{Dir: filepath.Join(d.Config.DataDir, "nats"), Listen: c.Listen, TLS: tlsConfig}
	for _, u := range c.Users {
		local.Users = append(local.Users, bus.User{Name: u.Name, Password: u.Password, Role: bus.Role(u.Role)})
	}
	b, err := bus.Embed(local, d.Log)
	if err == nil {
		d.listening["nats"] = b.Address()
	} else if listening, ok := errors.AsType[*net.OpError](err); ok {
		err = explainListen("nats", c.Listener, listening)
	}
	return b, err
}

// loadSecrets makes new secrets only for a ledger that has yet to begin.
func (d *daemon) loadSecrets(ctx context.Context) (*secrets.Keys, error) {
	path := d.Config.SecretsFile
	for waited := false; ; waited = true {
		keys, err := secrets.Load(path)
		if !errors.Is(err, fs.ErrNotExist) {
			return keys, err
		}
		exists, err := ledger.Exists(ctx, storeDir(d.Config), d.bus)
		switch {
		case err == nil && !exists:
			d.Log.Info().Str("file", path).Msg("creating the secrets; back them up, for the ledger is useless without them")
			return secrets.Create(path)
		case err == nil:
			// A replica that shares the file may have begun the ledger just now.
			if keys, err := secrets.Load(path); err == nil {
				return keys, nil
			}
			return nil, fmt.Errorf("the ledger exists, but its secrets are not at %s; copy them from another replica or a backup, for new secrets would not match it", path)
		case !errors.Is(err, ledger.ErrUnavailable):
			return nil, err
		case !waited:
			d.Log.Warn().Err(err).Msg("waiting for NATS, to learn whether this is the first run")
		}
		if !wait.For(ctx, 250*time.Millisecond) {
			return nil, ctx.Err()
		}
	}
}

// WithStopped opens the ledger of a daemon that is not running, for reading.
func WithStopped(c *config.Config, use func(*ledger.Ledger) error) error {
	if _, err := os.Stat(storeDir(c)); err != nil {
		return fmt.Errorf("there is no ledger in %s; start the daemon, or name its configuration with --config", c.DataDir)
	}
	return withStore(c, use)
}

// Restore fills a data directory that has no ledger from a backup.
func Restore(ctx context.Context, c *config.Config, backup io.Reader) error {
	if err := os.MkdirAll(c.DataDir, 0o750); err != nil {
		return fmt.Errorf("data_dir: %w", err)
	}
	return withStore(c, func(l *ledger.Ledger) error { return l.Restore(ctx, backup) })
}

func withStore(c *config.Config, use func(*ledger.Ledger) error) error {
	keys, err := secrets.Load(c.SecretsFile)
	if err != nil {
		return fmt.Errorf("%w; a ledger and its backups are useless without its own secrets", err)
	}
	unlock, err := lock(c.DataDir)
	if err != nil {
		return err
	}
	defer unlock()
	l, err := openLedger(c, ledger.Options{Keys: keys, Log: zerolog.Nop()})
	if err != nil {
		return err
	}
	return errors.Join(use(l), l.Close())
}
