package dnd

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/pem"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/ghasi/consentd/internal/dndtest"
)

func (f *fixture) overSFTP(hostKeys ...ssh.Signer) *dndtest.Server {
	s := dndtest.Serve(f.t, f.dir, hostKeys...)
	f.cfg.URL, f.cfg.SSHKey, f.cfg.KnownHosts = "sftp://atra@"+s.Address+"/latest.csv", s.SSHKey, s.KnownHosts
	return s
}

type readerAt func([]byte, int64) (int, error)

func (r readerAt) ReadAt(p []byte, offset int64) (int, error) { return r(p, offset) }

func TestSFTPLogins(t *testing.T) {
	f := newFixture(t)
	s := f.overSFTP()
	f.applies(10)

	stranger, _ := dndtest.NewSSHKey(t)
	block, err := ssh.MarshalPrivateKeyWithPassphrase(stranger, "", []byte("open"))
	must(t, err)
	f.cfg.SSHKey = write(t, filepath.Join(f.dir, "stranger"), pem.EncodeToMemory(block))
	f.fails("", "set dnd.ssh_key_passphrase")
	f.cfg.SSHKeyPassphrase = "open"
	f.fails("", "refused the login of atra")

	f.cfg.SSHKey, f.cfg.Password = "", dndtest.Password
	f.applies(10)
	f.cfg.Password, f.cfg.URL = "", "sftp://atra:correct%20horse@"+s.Address+"/~/latest.csv"
	f.applies(10)
	must(t, os.Remove(f.path))
	f.fails("", "fetch sftp://"+s.Address+"/~/latest.csv: file does not exist")
}

func TestSFTPNegotiatesThePinnedHostKey(t *testing.T) {
	f := newFixture(t)
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	rsaSigner, err := ssh.NewSignerFromKey(rsaKey)
	must(t, err)
	_, authority := dndtest.NewSSHKey(t)
	cert := &ssh.Certificate{Key: rsaSigner.PublicKey(), CertType: ssh.HostCert, ValidPrincipals: []string{"127.0.0.1"}, ValidBefore: ssh.CertTimeInfinity}
	must(t, cert.SignCert(rand.Reader, authority))
	certified, err := ssh.NewCertSigner(cert, rsaSigner)
	must(t, err)
	s := f.overSFTP(rsaSigner, certified)

	for _, key := range s.HostKeys[:3] {
		s.Pin(t, key.PublicKey())
		f.applies(10)
	}
	write(t, s.KnownHosts, []byte("@cert-authority "+knownhosts.Line([]string{s.Address}, authority.PublicKey())))
	f.applies(10)

	s.Pin(t, authority.PublicKey())
	f.fails("", ssh.FingerprintSHA256(s.HostKeys[0].PublicKey())+", is not the one in dnd.known_hosts")
	write(t, s.KnownHosts, nil)
	f.fails("", "dnd.known_hosts has no host key for [127.0.0.1]:")
}

func TestSFTPKeyExchangesOfAHardenedServer(t *testing.T) {
	f := newFixture(t)
	s := f.overSFTP()
	for _, only := range []string{ssh.KeyExchangeDH16SHA512, ssh.KeyExchangeDHGEXSHA256} {
		s.KeyExchange.Store(&only)
		f.applies(10)
	}
}

func TestSFTPGatewayThatCannotStat(t *testing.T) {
	f := newFixture(t)
	f.key.Publish(f.path, dndtest.List(0, 5000), f.now)
	f.overSFTP().NoStat.Store(true)
	f.applies(5000)
}

func TestSFTPGatewayThatSendsLessThanIsAsked(t *testing.T) {
	f := newFixture(t)
	f.key.Publish(f.path, dndtest.List(0, 5000), f.now)
	f.overSFTP().SetTamper(func(_ string, file io.ReaderAt, _ func()) io.ReaderAt {
		return readerAt(func(p []byte, offset int64) (int, error) { return file.ReadAt(p[:min(len(p), 16<<10)], offset) })
	})
	f.applies(5000)
}

func TestSFTPStalls(t *testing.T) {
	f := newFixture(t)
	s := f.overSFTP()
	f.key.Publish(f.path, dndtest.List(0, 5000), f.now)
	f.cfg.StallTimeout = 500 * time.Millisecond

	s.Silent.Store(true)
	f.fails("", "the server stalled")
	s.Silent.Store(false)
	s.SetTamper(func(_ string, file io.ReaderAt, _ func()) io.ReaderAt {
		return readerAt(func(p []byte, offset int64) (int, error) {
			if offset > 0 {
				<-t.Context().Done()
			}
			return file.ReadAt(p, offset)
		})
	})
	f.fails("", "the server stalled")

	s.SetTamper(nil)
	f.cfg.StallTimeout = time.Minute
	f.applies(5000)
}

func TestSFTPDownloadThatEndsEarly(t *testing.T) {
	t.Parallel()
	for name, cut := range map[string]func(file io.ReaderAt, hangUp func()) io.ReaderAt{
		"on a row boundary": func(file io.ReaderAt, _ func()) io.ReaderAt {
			return io.NewSectionReader(file, 0, int64(len(dndtest.List(0, 4000))))
		},
		"with the connection": func(file io.ReaderAt, hangUp func()) io.ReaderAt {
			return readerAt(func(p []byte, offset int64) (int, error) {
				if offset > 0 {
					hangUp()
				}
				return file.ReadAt(p, offset)
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			s := f.overSFTP()
			f.applies(10)
			f.key.Publish(f.path, dndtest.List(0, 5000), f.now)
			var faults atomic.Int32
			s.SetTamper(func(name string, file io.ReaderAt, hangUp func()) io.ReaderAt {
				if strings.HasSuffix(name, ".csv") && faults.Add(-1) >= 0 {
					return cut(file, hangUp)
				}
				return file
			})
			faults.Store(fetchAttempts)
			f.fails("", "ended early")
			faults.Store(1)
			f.applies(5000)
		})
	}
}

func TestSFTPListReplacedBeforeItsSignatureIsFetched(t *testing.T) {
	f := newFixture(t)
	next := filepath.Join(f.dir, "next.csv")
	f.key.Publish(next, dndtest.List(0, 12), f.now)
	replace := sync.OnceFunc(func() {
		for _, suffix := range []string{"", ".sig"} {
			if err := os.Rename(next+suffix, f.path+suffix); err != nil {
				t.Error(err)
			}
		}
	})
	f.overSFTP().SetTamper(func(_ string, file io.ReaderAt, _ func()) io.ReaderAt {
		replace()
		return file
	})
	f.applies(12)
}

func TestSFTPEndlessDownload(t *testing.T) {
	f := newFixture(t)
	f.overSFTP().SetTamper(func(string, io.ReaderAt, func()) io.ReaderAt {
		return readerAt(func(p []byte, _ int64) (int, error) { return len(p), nil })
	})
	f.fails(listTooLarge, "4 MiB (dnd.max_mib)")
}

func TestLocalFileLimits(t *testing.T) {
	f := newFixture(t)
	must(t, os.Truncate(f.path, 5<<20))
	f.fails(listTooLarge, "4 MiB (dnd.max_mib)")
	f.cfg.URL = "file://" + f.dir
	f.fails("", "not a regular file")
}
