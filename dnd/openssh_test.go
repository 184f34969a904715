package dnd

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/ghasi/consentd/internal/dndtest"
	"github.com/ghasi/consentd/internal/testbed"
)

// program also looks in /usr/sbin, which an ordinary user's PATH lacks.
func program(t *testing.T, name string) string {
	t.Helper()
	if path, err := exec.LookPath("/usr/sbin/" + name); err == nil {
		return path
	}
	return testbed.Need(t, name)
}

func execute(t *testing.T, name string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(program(t, name), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", name, args, err, &stderr)
	}
	return out
}

// overOpenSSH serves the list with the real sshd, which has two host keys, of which
// one is pinned. The test owns the port, and starts one sshd for each connection.
func (f *fixture) overOpenSSH(pinned string) {
	t, sshd := f.t, program(f.t, "sshd")
	if os.Geteuid() == 0 { // as root, sshd needs the directory that its service makes at boot
		must(t, os.MkdirAll("/run/sshd", 0o755))
	}
	me, err := user.Current()
	if err != nil {
		t.Skipf("sshd needs a user with a name: %v", err)
	}
	at := func(name string) string { return filepath.Join(f.dir, name) }
	for name, kind := range map[string]string{"ecdsa": "ecdsa", "ed25519": "ed25519", "client": "ed25519"} {
		execute(t, "ssh-keygen", "-q", "-N", "", "-t", kind, "-f", at(name))
	}
	settings := write(t, at("sshd_config"), fmt.Appendf(nil,
		"HostKey %s\nHostKey %s\nAuthorizedKeysFile %s\nStrictModes no\nUsePAM no\nPasswordAuthentication no\n"+
			"ForceCommand internal-sftp -R\nSubsystem sftp internal-sftp\n", at("ecdsa"), at("ed25519"), at("client.pub")))

	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.AcceptTCP()
			if err != nil {
				return
			}
			socket, err := conn.File()
			_ = conn.Close()
			if err != nil {
				t.Error(err)
				return
			}
			cmd := exec.CommandContext(t.Context(), sshd, "-i", "-E", at("log"), "-f", settings)
			cmd.Stdin, cmd.Stdout, cmd.Stderr = socket, socket, t.Output()
			_ = cmd.Run() // it takes the client's hanging up for an error
			_ = socket.Close()
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})

	text, err := os.ReadFile(at(pinned + ".pub"))
	must(t, err)
	hostKey, _, _, _, err := ssh.ParseAuthorizedKey(text)
	must(t, err)
	address := listener.Addr().String()
	f.cfg.KnownHosts = write(t, at("known_hosts"), []byte(knownhosts.Line([]string{address}, hostKey)+"\n"))
	execute(t, "ssh-keygen", "-H", "-f", f.cfg.KnownHosts)
	f.cfg.URL, f.cfg.SSHKey = "sftp://"+me.Username+"@"+address+f.path, at("client")

	src, err := connect(t.Context(), f.cfg, false)
	if err != nil {
		log, _ := os.ReadFile(at("log"))
		if bytes.Contains(log, []byte("account is locked")) && os.Getenv("CI") == "" {
			t.Skipf("sshd refuses %s, whose account is locked", me.Username)
		}
		t.Fatalf("%v\n%s", err, log)
	}
	_ = src.Close()
}

// gnupg is a home directory of the real gpg, with one key, which the fixture pins.
type gnupg struct {
	*fixture
	home string
}

func (f *fixture) withGPG(algorithm string, subkey bool) gnupg {
	program(f.t, "gpg")
	home, err := os.MkdirTemp("", "gpg") // short, because the agent's socket is in it
	must(f.t, err)
	f.t.Cleanup(func() {
		execute(f.t, "gpgconf", "--homedir", home, "--kill", "all")
		_ = os.RemoveAll(home)
	})
	g := gnupg{f, home}
	usage := map[bool]string{false: "sign", true: "cert"}[subkey]
	g.gpg("--quick-generate-key", "Regulator <dnd@regulator.example>", algorithm, usage, "1y")
	pin := regexp.MustCompile(`[0-9A-F]{40}`).Find(g.gpg("--list-keys", "--with-colons"))
	f.cfg.Fingerprints = []string{string(pin)}
	if subkey {
		g.gpg("--quick-add-key", string(pin), algorithm, "sign", "1y")
	}
	f.keyring(g.gpg("--export", "--armor"))
	must(f.t, os.Remove(f.path+".sig"))
	return g
}

func (g gnupg) gpg(args ...string) []byte {
	g.t.Helper()
	return execute(g.t, "gpg", append([]string{"--homedir", g.home, "--batch", "--yes", "--pinentry-mode", "loopback", "--passphrase", ""}, args...)...)
}

func TestRealOpenSSHAndGPG(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		algorithm, hostKey string
		subkey             bool
	}{
		{"rsa2048", "ecdsa", false}, {"rsa2048", "ed25519", true}, {"ed25519", "ed25519", false}, {"ed25519", "ecdsa", true},
	} {
		t.Run(fmt.Sprintf("%s, subkey %v", c.algorithm, c.subkey), func(t *testing.T) {
			f := newFixture(t)
			f.overOpenSSH(c.hostKey)
			g := f.withGPG(c.algorithm, c.subkey)
			write(t, f.path, dndtest.List(0, 15_000))
			g.gpg("--detach-sign", f.path)
			f.applies(15_000)

			list := dndtest.List(1, 15_002)
			write(t, f.path, list)
			g.gpg("--detach-sign", "--armor", "--textmode", f.path)
			f.applies(15_001)
			write(t, f.path, bytes.ReplaceAll(list, []byte("\n"), []byte("\r\n")))
			f.applies(15_001)

			write(t, f.path, dndtest.List(2, 15_002))
			f.fails(signatureBad, "does not match")
		})
	}
}

func TestRealGPGRevocationCertificate(t *testing.T) {
	f := newFixture(t)
	g := f.withGPG("ed25519", true)
	g.gpg("--detach-sign", f.path)
	spare, err := os.ReadFile(filepath.Join(g.home, "openpgp-revocs.d", f.cfg.Fingerprints[0]+".rev"))
	must(t, err)
	key := g.gpg("--export", "--armor")
	f.keyring(key, spare)
	f.applies(10)
	f.keyring(key, bytes.Replace(spare, []byte(":-----BEGIN"), []byte("-----BEGIN"), 1))
	f.fails(keyRevoked, "revoked")
}

func TestRealGPGWeakSignatures(t *testing.T) {
	f := newFixture(t)
	g := f.withGPG("rsa1024", false)
	g.gpg("--detach-sign", "--digest-algo", "SHA1", f.path)
	f.fails(signatureWeak, "SHA-1")
	g.gpg("--detach-sign", "--digest-algo", "SHA256", f.path)
	f.fails(signatureWeak, "RSA under 2048 bits")
}
