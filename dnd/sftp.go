package dnd

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/ghasi/consentd/config"
)

const sshPort = "22"

type sftpSource struct {
	conn   net.Conn
	client *sftp.Client
	path   string
	// inOrder asks for one piece of a file at a time, which any server can serve.
	inOrder bool
}

func connectSFTP(ctx context.Context, u *url.URL, cfg config.DND, inOrder bool) (_ source, err error) {
	address := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), sshPort))
	settings := &ssh.ClientConfig{User: u.User.Username()}
	// The library's defaults lack two that hardened servers insist on, and have one with SHA-1.
	settings.KeyExchanges = ssh.SupportedAlgorithms().KeyExchanges
	if settings.Auth, err = sshAuth(u, cfg); err != nil {
		return nil, err
	}
	if err := pinHost(settings, cfg.KnownHosts, address); err != nil {
		return nil, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	// Neither library takes a context, and only closing the socket ends every wait.
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer func() {
		if err != nil {
			_ = conn.Close()
		}
	}()
	session, channels, requests, err := ssh.NewClientConn(conn, address, settings)
	if err != nil {
		if strings.Contains(err.Error(), "unable to authenticate") { // the library has no type for it
			return nil, fmt.Errorf("the server refused the login of %s; check dnd.ssh_key or dnd.password (%w)", settings.User, err)
		}
		return nil, err
	}
	client, err := sftp.NewClient(ssh.NewClient(session, channels, requests), sftp.UseFstat(true))
	if err != nil {
		return nil, fmt.Errorf("start SFTP: %w", err)
	}
	return &sftpSource{conn, client, strings.TrimPrefix(u.Path, "/~/"), inOrder}, nil
}

func (s *sftpSource) open(_ context.Context, suffix string) (io.ReadCloser, int64, error) {
	f, err := s.client.Open(s.path + suffix)
	if err != nil {
		return nil, 0, err
	}
	size := int64(-1)
	if info, err := f.Stat(); err == nil { // some gateways serve files that they cannot stat
		size = info.Size()
	}
	// The file's WriteTo asks for many pieces at once. It fails without a size, and
	// leaves a gap where a server sends less than was asked for.
	if size < 0 || s.inOrder {
		return struct{ io.ReadCloser }{f}, size, nil
	}
	return f, size, nil
}

// Close drops the socket first, so that it does not wait for a stalled server.
func (s *sftpSource) Close() error { return errors.Join(s.conn.Close(), s.client.Close()) }

func sshAuth(u *url.URL, cfg config.DND) ([]ssh.AuthMethod, error) {
	var methods []ssh.AuthMethod
	if cfg.SSHKey != "" {
		pem, err := os.ReadFile(cfg.SSHKey)
		if err != nil {
			return nil, fmt.Errorf("read dnd.ssh_key: %w", err)
		}
		key, err := ssh.ParsePrivateKey(pem)
		if errors.As(err, new(*ssh.PassphraseMissingError)) {
			if cfg.SSHKeyPassphrase == "" {
				return nil, errors.New("dnd.ssh_key is encrypted; set dnd.ssh_key_passphrase")
			}
			key, err = ssh.ParsePrivateKeyWithPassphrase(pem, []byte(cfg.SSHKeyPassphrase))
		}
		if err != nil {
			return nil, fmt.Errorf("dnd.ssh_key must be a private key in OpenSSH or PEM form: %w", err)
		}
		methods = append(methods, ssh.PublicKeys(key))
	}
	inURL, _ := u.User.Password()
	if password := cmp.Or(cfg.Password, inURL); password != "" {
		// A server that checks passwords through PAM asks for them as a challenge.
		answer := func(_, _ string, questions []string, _ []bool) ([]string, error) {
			return slices.Repeat([]string{password}, len(questions)), nil
		}
		methods = append(methods, ssh.Password(password), ssh.KeyboardInteractive(answer))
	}
	return methods, nil
}

// pinHost makes settings accept only the host keys in a known_hosts file.
func pinHost(settings *ssh.ClientConfig, file, address string) error {
	check, err := knownhosts.New(file)
	if err != nil {
		return fmt.Errorf("read dnd.known_hosts: %w", err)
	}
	settings.HostKeyCallback = func(host string, remote net.Addr, key ssh.PublicKey) error {
		err := check(host, remote, key)
		if errors.As(err, new(*knownhosts.KeyError)) {
			return fmt.Errorf("the server's host key, %s %s, is not the one in dnd.known_hosts; confirm the change with the regulator before you pin it",
				key.Type(), ssh.FingerprintSHA256(key))
		}
		if err != nil {
			return fmt.Errorf("the server's host key is refused by dnd.known_hosts: %w", err)
		}
		return nil
	}

	// A server shows one of its keys, of the type that the client asks for first.
	// The library tells which types are pinned only in its answer to a wrong key.
	wrong, err := ssh.NewPublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize))
	if err != nil {
		return err
	}
	var pinned *knownhosts.KeyError
	if !errors.As(check(address, &net.TCPAddr{}, wrong), &pinned) || len(pinned.Want) == 0 {
		return fmt.Errorf("dnd.known_hosts has no host key for %s; add the one that the regulator gives you", knownhosts.Normalize(address))
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return fmt.Errorf("read dnd.known_hosts: %w", err)
	}
	lines := strings.Split(string(text), "\n")
	var first, rest []string
	for _, algorithm := range ssh.SupportedAlgorithms().HostKeys {
		if slices.ContainsFunc(pinned.Want, func(k knownhosts.KnownKey) bool {
			if k.Line <= len(lines) && strings.HasPrefix(strings.TrimSpace(lines[k.Line-1]), "@cert-authority") {
				return strings.Contains(algorithm, "-cert-")
			}
			return algorithm == k.Key.Type() ||
				k.Key.Type() == ssh.KeyAlgoRSA && (algorithm == ssh.KeyAlgoRSASHA256 || algorithm == ssh.KeyAlgoRSASHA512)
		}) {
			first = append(first, algorithm)
		} else {
			rest = append(rest, algorithm)
		}
	}
	// With the rest, a server whose key has changed type is refused for that reason.
	settings.HostKeyAlgorithms = slices.Concat(first, rest)
	return nil
}
