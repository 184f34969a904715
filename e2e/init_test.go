package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func initialised(t *testing.T) *testbed.Daemon {
	d := testbed.New(t, "")
	must(t, os.Remove(filepath.Join(d.Dir, "consentd.yaml")))
	d.Run("init").Expect(t, 0, "nats-router.password", " serve\n", "secrets.json")
	return d
}

func TestInitWritesAWorkingConfigurationWithUsersByRole(t *testing.T) {
	t.Parallel()
	d := initialised(t).Start()
	written := fileOf(t, d, "consentd.yaml")
	passwords := map[string]string{}
	for _, user := range []string{"router", "events", "lifecycle"} {
		name := "nats-" + user + ".password"
		passwords[user] = strings.TrimSpace(fileOf(t, d, name))
		if info, err := os.Stat(filepath.Join(d.Dir, name)); err != nil || info.Mode() != 0o600 || strings.Contains(written, passwords[user]) {
			t.Errorf("%s is not private: %v, %v", name, info.Mode(), err)
		}
	}
	for _, as := range []nats.Option{nats.Name("nobody"), nats.UserInfo("router", passwords["events"])} {
		if conn, err := nats.Connect(d.NATS, as); err == nil {
			conn.Close()
			t.Error("a client without its password is let in")
		}
	}
	router := natstest.Connect(t, d.NATS, nats.UserInfo("router", passwords["router"]))
	_, err := router.Publish(t.Context(), "sms.mo.inbound", from(testbed.A, "ACME", "STOP").JSON())
	must(t, err)
	natstest.Eventually(t, "the router has the reply", func() bool { return len(natstest.Messages(t, router, "sms.outbound.request")) == 1 })
	d.Run("check", "Acme", testbed.A).Expect(t, 1, optedOut)
	reader := natstest.Connect(t, d.NATS, nats.UserInfo("events", passwords["events"]), nats.CustomInboxPrefix("_INBOX_events"))
	natstest.Eventually(t, "the events can be read", func() bool { return len(natstest.Messages(t, reader, "consent.revoked.v1")) == 2 })

	d.Write("consentd.yaml", []byte(written+"# mine\n"))
	d.Run("init").Expect(t, 2, "exists")
	if fileOf(t, d, "consentd.yaml") != written+"# mine\n" {
		t.Error("the configuration was overwritten")
	}
	d.Run("init", "--config", "second.yaml").Expect(t, 0, "--config 'second.yaml' serve")
	if strings.TrimSpace(fileOf(t, d, "nats-router.password")) != passwords["router"] {
		t.Error("a password was overwritten")
	}
}

func TestSettingsThatInitCommentsOutAreValid(t *testing.T) {
	t.Parallel()
	d := initialised(t)
	text := d.Run("init", "--print").Expect(t, 0)
	enabled := regexp.MustCompile(`(?m)^( *)# ( *(?:[a-z_]+:|- \{))`).ReplaceAllString(strings.Replace(text, "# secrets.json:", "#", 1), "$1$2")
	d.Write("consentd.yaml", []byte(strings.Replace(enabled, "group: firewall", fmt.Sprint("group: ", os.Getgid()), 1)))
	d.Run("config", "check").Expect(t, 0, "senders: 2")
}

func TestSocketGoesToItsGroup(t *testing.T) {
	t.Parallel()
	groups, err := os.Getgroups()
	must(t, err)
	if os.Geteuid() == 0 {
		groups = append(groups, 4321)
	}
	for _, group := range groups {
		if group == os.Getegid() {
			continue
		}
		d := testbed.Start(t, fmt.Sprintf("veto: {group: %d}", group))
		if info, err := os.Stat(d.Socket); err != nil || int(info.Sys().(*syscall.Stat_t).Gid) != group || info.Mode().Perm() != 0o660 {
			t.Errorf("the socket is %+v, %v", info.Sys(), err)
		}
		return
	}
	t.Skip("this user has only one group")
}

func TestErrorsSayWhatToDo(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	for _, section := range []string{"nats", "http", "grpc", "portal"} {
		d := testbed.New(t, "")
		d.Env = append(d.Env, "CONSENTD_"+strings.ToUpper(section)+"_LISTEN="+taken.Addr().String())
		d.Run("serve").Expect(t, 2, taken.Addr().String()+" is already in use", "change "+section+".listen")
	}

	d := testbed.New(t, "veto: {socket: "+strings.Repeat("long/", 22)+"veto.sock}")
	d.Run("config", "check").Expect(t, 2, "veto.socket", "choose a shorter one")
	d.Run("serve").Expect(t, 2, "veto.socket", "choose a shorter one")
	d.Configure("veto: {group: no-such-group}")
	d.Run("serve").Expect(t, 2, "veto.group", "groupadd")
	d.Configure("nats: {users: [{name: a, password_file: empty}]}")
	d.Write("empty", []byte("\n"))
	d.Run("serve").Expect(t, 2, "nats.users[0].password_file", "one line")

	d.Configure("")
	d.Run("status").Expect(t, 2, "not running", "consentd serve")
	d.Start().Run("serve").Expect(t, 2, "another consentd", "its own data_dir")
	d.Stop()

	if os.Geteuid() == 0 {
		must(t, os.Chown(filepath.Join(d.Dir, "data", "lock"), 4321, 4321))
		d.Run("audit", "verify").Expect(t, 2, "another user's", "sudo -u")
		return
	}
	data := filepath.Join(d.Dir, "data")
	must(t, os.Chmod(data, 0))
	defer func() { must(t, os.Chmod(data, 0o700)) }()
	d.Run("status").Expect(t, 2, "no permission", "sudo -u")
	d.Run("serve").Expect(t, 2, data+" belongs to ", "mode 0000", "sudo -u")
}
