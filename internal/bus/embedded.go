package bus

import (
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"
)

// Local says how to run the embedded server.
type Local struct {
	// Dir holds its streams.
	Dir string
	// Listen is its host and port. Port 0 takes any free one.
	Listen string
	TLS    *tls.Config
	// With no Users, a client needs no credentials and has every role.
	Users []User
}

// User is a client of the embedded server.
type User struct {
	Name string
	// Password may be a bcrypt hash.
	Password string
	Role     Role
}

// Names of the embedded server's accounts. Their streams are stored under them.
const (
	publicAccount  = "PLATFORM"
	privateAccount = "CONSENTD"
)

// anyDisk leaves the limit on the streams to the disk itself. The server's own is
// three quarters of what is free at its start, and stays when room is made.
const anyDisk = 1 << 60

type embedded struct{ server *server.Server }

// Embed starts a server in this process, and connects to it without a socket.
func Embed(l Local, log zerolog.Logger) (*Bus, error) {
	opts, err := l.options()
	if err != nil {
		return nil, fmt.Errorf("nats.listen: %w", err)
	}
	// The daemon's own users have a new password on each run, which never leaves it.
	password := rand.Text()
	for _, account := range opts.Accounts {
		opts.Users = append(opts.Users, &server.User{Username: "consentd:" + account.Name, Password: password, Account: account})
	}
	s, err := server.NewServer(opts)
	if err != nil {
		return nil, fmt.Errorf("nats: %w", err)
	}
	e, lasting := &embedded{s}, newFaults()
	if err := e.start(log, lasting); err != nil {
		e.stop()
		return nil, fmt.Errorf("nats: %w", err)
	}
	as := func(account string) []nats.Option {
		return []nats.Option{nats.InProcessServer(s), nats.UserInfo("consentd:"+account, password)}
	}
	return connectBoth(&Bus{replicas: 1, embedded: e, lasting: lasting}, "", log, as(publicAccount), as(privateAccount))
}

func (l Local) options() (*server.Options, error) {
	host, portText, err := net.SplitHostPort(l.Listen)
	if err != nil {
		return nil, err
	}
	port, err := strconv.Atoi(portText)
	if err != nil {
		return nil, err
	}
	if port == 0 {
		port = server.RANDOM_PORT
	}
	public := server.NewAccount(publicAccount)
	opts := &server.Options{
		ServerName: "consentd", Host: host, Port: port, NoSigs: true,
		JetStream: true, StoreDir: l.Dir, JetStreamMaxStore: anyDisk, SyncAlways: true, DisableJetStreamBanner: true,
		Accounts: []*server.Account{public, server.NewAccount(privateAccount)},
	}
	if l.TLS != nil {
		opts.TLSConfig, opts.TLSTimeout = l.TLS, (5 * time.Second).Seconds()
	}
	users := l.Users
	if len(users) == 0 {
		users, opts.NoAuthUser = []User{{Name: "anyone", Role: anyRole}}, "anyone"
	}
	for _, u := range users {
		opts.Users = append(opts.Users, &server.User{Username: u.Name, Password: u.Password, Account: public, Permissions: u.Role.permissions(u.Name)})
	}
	return opts, nil
}

func (e *embedded) start(log zerolog.Logger, failure faults) error {
	e.server.SetLogger(serverLog{log, failure}, false, false)
	e.server.Start()
	for !e.server.ReadyForConnections(10 * time.Millisecond) {
		select {
		case err := <-failure:
			return err
		default:
		}
	}
	for _, name := range []string{publicAccount, privateAccount} {
		account, err := e.server.LookupAccount(name)
		if err == nil && !account.JetStreamEnabled() {
			err = account.EnableJetStream(nil, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *embedded) stop() {
	e.server.Shutdown()
	e.server.WaitForShutdown()
}

// Address returns where the embedded server listens, or "" if there is none.
func (b *Bus) Address() string {
	if b.embedded == nil {
		return ""
	}
	return b.embedded.server.Addr().String()
}

// serverLog passes on the server's warnings, and what stops it from starting.
type serverLog struct {
	log     zerolog.Logger
	failure faults
}

func (l serverLog) Fatalf(format string, args ...any) {
	err := errors.New(fmt.Sprintf(format, args...) + "; check nats.listen and data_dir")
	for _, arg := range args {
		if listening, ok := arg.(*net.OpError); ok {
			err = listening
		}
	}
	select {
	case l.failure <- err:
	default:
		l.Errorf(format, args...)
	}
}

func (l serverLog) Warnf(format string, args ...any) {
	l.failure.logged(format, args)
	// The daemon's own throwaway password would raise this one on every start.
	if !strings.HasPrefix(format, "Plaintext passwords") {
		l.log.Warn().Msgf("nats: "+format, args...)
	}
}

func (l serverLog) Errorf(format string, args ...any) {
	l.failure.logged(format, args)
	l.log.Error().Msgf("nats: "+format, args...)
}

func (serverLog) Noticef(string, ...any) {}
func (serverLog) Debugf(string, ...any)  {}
func (serverLog) Tracef(string, ...any)  {}
