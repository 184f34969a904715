package dndtest

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
)

// Password is the one that a Server takes, from any user.
const Password = "correct horse"

// Server is an SSH server on loopback that serves one directory over SFTP.
type Server struct {
	// Address is its host and port.
	Address string
	// SSHKey is the path of a private key that it takes, and KnownHosts that of a
	// file which pins the first of its HostKeys.
	SSHKey, KnownHosts string
	HostKeys           []ssh.Signer
	// Silent makes it accept connections and say nothing.
	Silent atomic.Bool
	// NoStat makes it serve files that it will not describe.
	NoStat atomic.Bool
	// KeyExchange, if set, is the only one that it offers.
	KeyExchange atomic.Pointer[string]

	dir    string
	tamper atomic.Pointer[Tamper]
}

// Tamper stands between a file that a client opens and what the client reads.
// hangUp drops the connection.
type Tamper func(name string, file io.ReaderAt, hangUp func()) io.ReaderAt

// SetTamper applies to files opened from now on. Nil removes it.
func (s *Server) SetTamper(f Tamper) { s.tamper.Store(&f) }

// NewSSHKey returns a new Ed25519 key.
func NewSSHKey(t testing.TB) (crypto.PrivateKey, ssh.Signer) {
	_, key, err := ed25519.GenerateKey(nil)
	Must(t, err)
	signer, err := ssh.NewSignerFromKey(key)
	Must(t, err)
	return key, signer
}

// Pin rewrites KnownHosts to hold one key for this server.
func (s *Server) Pin(t testing.TB, key ssh.PublicKey) {
	Write(t, s.KnownHosts, []byte(knownhosts.Line([]string{s.Address}, key)+"\n"))
}

// Serve starts a server with an Ed25519 and an ECDSA host key, and any others given.
// It stops when the test ends.
func Serve(t testing.TB, dir string, hostKeys ...ssh.Signer) *Server {
	t.Helper()
	_, edwards := NewSSHKey(t)
	nistKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	nist, err := ssh.NewSignerFromKey(nistKey)
	Must(t, err)
	clientKey, client := NewSSHKey(t)
	block, err := ssh.MarshalPrivateKey(clientKey, "")
	Must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)

	home := t.TempDir()
	s := &Server{
		Address: listener.Addr().String(), dir: dir, HostKeys: append([]ssh.Signer{edwards, nist}, hostKeys...),
		SSHKey: Write(t, filepath.Join(home, "id_ed25519"), pem.EncodeToMemory(block)), KnownHosts: filepath.Join(home, "known_hosts"),
	}
	s.Pin(t, edwards.PublicKey())
	admit := func(ok bool) (*ssh.Permissions, error) {
		if !ok {
			return nil, errors.New("denied")
		}
		return &ssh.Permissions{}, nil
	}
	settings := &ssh.ServerConfig{
		PasswordCallback: func(_ ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
			return admit(string(password) == Password)
		},
		PublicKeyCallback: func(_ ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			return admit(bytes.Equal(key.Marshal(), client.PublicKey().Marshal()))
		},
	}
	for _, key := range s.HostKeys {
		settings.AddHostKey(key)
	}

	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			context.AfterFunc(t.Context(), func() { _ = conn.Close() })
			if !s.Silent.Load() {
				running.Go(func() { s.serve(conn, *settings) })
			}
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	return s
}

func (s *Server) serve(conn net.Conn, settings ssh.ServerConfig) {
	defer conn.Close()
	if only := s.KeyExchange.Load(); only != nil {
		settings.KeyExchanges = []string{*only}
	}
	_, channels, requests, err := ssh.NewServerConn(conn, &settings)
	if err != nil {
		return
	}
	go ssh.DiscardRequests(requests)
	for offer := range channels {
		channel, requests, err := offer.Accept()
		if err != nil {
			return
		}
		if subsystem := <-requests; subsystem == nil || subsystem.Reply(true, nil) != nil {
			return
		}
		go ssh.DiscardRequests(requests)
		f := files{s, conn}
		_ = sftp.NewRequestServer(channel, sftp.Handlers{FileGet: f, FileList: f}).Serve()
	}
}

type files struct {
	*Server
	conn net.Conn
}

func (f files) Fileread(r *sftp.Request) (io.ReaderAt, error) {
	file, err := os.Open(filepath.Join(f.dir, r.Filepath))
	if err != nil {
		return nil, err
	}
	if tamper := f.tamper.Load(); tamper != nil && *tamper != nil {
		return struct {
			io.ReaderAt
			io.Closer
		}{(*tamper)(r.Filepath, file, func() { _ = f.conn.Close() }), file}, nil
	}
	return file, nil
}

func (f files) Filelist(r *sftp.Request) (sftp.ListerAt, error) {
	if f.NoStat.Load() {
		return nil, sftp.ErrSSHFxOpUnsupported
	}
	info, err := os.Stat(filepath.Join(f.dir, r.Filepath))
	return listing{info}, err
}

type listing struct{ os.FileInfo }

func (l listing) ListAt(dst []os.FileInfo, _ int64) (int, error) {
	dst[0] = l.FileInfo
	return 1, io.EOF
}
