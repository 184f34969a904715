package bench

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// schema is the usual design, at its fastest: one prepared call a transaction,
// which holds the chain's lock for as short a time as it can.
const schema = `
CREATE TABLE record (tenant uuid, msisdn_hash bytea, scope text, id uuid NOT NULL, status text NOT NULL, at timestamptz NOT NULL,
	PRIMARY KEY (tenant, msisdn_hash, scope));
CREATE TABLE audit (seq bigint PRIMARY KEY, msisdn_hash bytea NOT NULL, payload text NOT NULL, record_hash bytea NOT NULL);
CREATE INDEX ON audit (msisdn_hash);
CREATE TABLE outbox (id bigserial PRIMARY KEY, subject text NOT NULL, payload text NOT NULL);
CREATE FUNCTION record_consent(n bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
	hash bytea := substr(sha256(('+93' || n || 'pepper')::bytea), 1, 16);
	new_id uuid := gen_random_uuid();
	body text := json_build_object('type', 'RECORD_CREATED', 'tenantId', '` + testbed.Acme + `', 'msisdnHash', encode(hash, 'hex'),
		'scope', 'MARKETING', 'status', 'OPT_IN', 'newRecordId', new_id, 'at', now(), 'source', json_build_object('type', 'WEB_FORM'));
	last audit;
BEGIN
	INSERT INTO record VALUES ('` + testbed.Acme + `', hash, 'MARKETING', new_id, 'OPT_IN', now())
		ON CONFLICT (tenant, msisdn_hash, scope) DO UPDATE SET id = new_id, status = 'OPT_IN', at = now();
	INSERT INTO outbox (subject, payload) VALUES ('consent.granted.v1', body);
	PERFORM pg_advisory_xact_lock(1);
	SELECT * INTO last FROM audit ORDER BY seq DESC LIMIT 1;
	INSERT INTO audit VALUES (coalesce(last.seq, 0) + 1, hash, body, sha256(sha256(body::bytea) || coalesce(last.record_hash, '')));
END $$;`

// postgresRate returns PostgreSQL's durable transactions a second, at the best of
// several numbers of clients.
func postgresRate(b *testing.B) (best float64) {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(found) == 0 {
		b.Skip("Debian's postgresql is not installed")
	}
	dir, err := os.MkdirTemp("", "postgres")
	must(b, err)
	defer os.RemoveAll(dir)
	must(b, os.WriteFile(dir+"/call.sql", []byte("\\set n random(700000000, 799999999)\nSELECT record_consent(:n);\n"), 0o644))
	attributes := &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() == 0 { // PostgreSQL refuses to run as root
		owner, err := user.Lookup("postgres")
		must(b, err)
		uid, err := strconv.Atoi(owner.Uid)
		must(b, err)
		must(b, os.Chown(dir, uid, -1))
		attributes.Credential = &syscall.Credential{Uid: uint32(uid)}
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(filepath.Dir(found[len(found)-1]), name), args...)
		cmd.Dir, cmd.SysProcAttr, cmd.Env = dir, attributes, []string{"PGDATA=" + dir + "/data", "PGHOST=" + dir, "PGDATABASE=postgres", "PGUSER=bench"}
		return cmd
	}
	testbed.Run(b, command("initdb", "--no-sync", "-U", "bench")).Expect(b, 0)
	server := command("postgres", "-k", dir, "-h", "", "-c", "shared_buffers=1GB", "-c", "max_wal_size=4GB", "-c", "synchronous_commit=on")
	must(b, server.Start())
	defer func() { _, _ = server.Process.Signal(syscall.SIGQUIT), server.Wait() }()
	natstest.Eventually(b, "PostgreSQL is ready", func() bool { return command("pg_isready").Run() == nil })
	testbed.Run(b, command("psql", "-v", "ON_ERROR_STOP=1", "-c", schema)).Expect(b, 0)
	for _, clients := range []int{1, 2, 4, 16} {
		out := testbed.Run(b, command("pgbench", "-n", "-M", "prepared", "-f", "call.sql", "-T", fmt.Sprint(scaled(3)), "-c", fmt.Sprint(clients))).Expect(b, 0)
		rate, err := strconv.ParseFloat(regexp.MustCompile(`tps = ([\d.]+)`).FindStringSubmatch(out)[1], 64)
		must(b, err)
		best = max(best, rate)
	}
	return best
}
