package veto

import (
	"bytes"
	"fmt"
	"strconv"
	"time"

	"github.com/ghasi/consentd/internal/consent"
)

// wording is the parts of a verdict that never change, written out once.
type wording struct {
	openings  [consent.Reasons]string
	idOpening string
}

func newWording() wording {
	w := wording{idOpening: fmt.Sprintf("$%d\r\n", consent.RecordIDLength)}
	for reason := range consent.Reasons {
		allowed := 0
		if (consent.Verdict{Reason: reason}).Allowed() {
			allowed = 1
		}
		w.openings[reason] = fmt.Sprintf("*3\r\n:%d\r\n$%d\r\n%s\r\n", allowed, len(reason.String()), reason)
	}
	return w
}

// session is the state of one connection.
type session struct {
	*Server
	command command
	// The first waiting of queries have been read, and are judged together.
	queries  [32]consent.Query
	verdicts [32]consent.Verdict
	waiting  int
	// tenant is the last one that was named, as tenantText. A campaign names one often.
	tenant     consent.TenantID
	tenantText []byte
	// replies answers the last input.
	replies []byte
	resp3   bool
	closing bool
}

// answer replies to every whole command in input, and returns the rest.
func (c *session) answer(input []byte, now time.Time) (rest []byte) {
	c.replies = c.replies[:0]
	defer c.judge(now)
	for {
		n, err := c.command.parse(input)
		if err != nil {
			// There is no telling where the next command starts.
			c.judge(now)
			c.line("-ERR Protocol error: ", err.Error())
			c.closing = true
		}
		if n == 0 {
			return input
		}
		input = input[n:]
		if c.command.is("CHECK") {
			c.check(now)
			continue
		}
		switch c.judge(now); {
		case c.command.is("QUIT"):
			c.line("+", "OK")
			c.closing = true
			return nil
		case c.command.count > 0:
			c.smallTalk()
		}
	}
}

// check adds a CHECK to those that wait to be judged.
func (c *session) check(now time.Time) {
	args := &c.command.args
	q, err := &c.queries[c.waiting], c.readTenant(args[1])
	if q.Tenant = c.tenant; err == nil {
		err = q.ParseRest(c.opts.Plan, args[2], args[3], args[4])
	}
	if c.command.count < 3 || c.command.count > 5 {
		err = errArity
	}
	if err != nil {
		c.judge(now)
		c.invalid.Inc()
		c.line("-INVALID_ARGUMENT ", err.Error())
		return
	}
	if c.waiting++; c.waiting == len(c.queries) {
		c.judge(now)
	}
}

func (c *session) readTenant(text []byte) error {
	if len(text) > 0 && bytes.Equal(text, c.tenantText) {
		return nil
	}
	tenant, err := consent.ParseTenant(text)
	if err == nil {
		c.tenant, c.tenantText = tenant, append(c.tenantText[:0], text...)
	}
	return err
}

// judge answers the CHECKs that wait. It comes before any other answer.
func (c *session) judge(now time.Time) {
	if c.waiting == 0 {
		return
	}
	c.opts.Check(c.queries[:c.waiting], c.verdicts[:], now)
	for _, v := range c.verdicts[:c.waiting] {
		c.replies = append(c.replies, c.openings[v.Reason]...)
		if v.RecordID.IsZero() {
			c.replies = append(c.replies, "$0\r\n\r\n"...)
		} else {
			c.replies = append(v.RecordID.Append(append(c.replies, c.idOpening...)), "\r\n"...)
		}
	}
	c.waiting = 0
}

// smallTalk answers what Redis clients send as they connect, and to stay alive.
func (c *session) smallTalk() {
	switch cmd := &c.command; {
	case cmd.is("PING") && cmd.count == 1:
		c.line("+", "PONG")
	case cmd.is("PING"), cmd.is("ECHO"):
		bulk(c, cmd.args[1])
	case cmd.is("HELLO"):
		c.hello()
	case cmd.is("CLIENT") && bytes.EqualFold(cmd.args[1], []byte("ID")):
		c.line(":", "1")
	case cmd.is("CLIENT"), cmd.is("SELECT"), cmd.is("READONLY"):
		c.line("+", "OK")
	case cmd.is("COMMAND"):
		c.pairs(0, cmd.count > 1 && bytes.EqualFold(cmd.args[1], []byte("DOCS")))
	case cmd.is("CONFIG") && cmd.count == 3:
		c.pairs(1, true)
		bulk(c, cmd.args[2])
		bulk(c, "")
	case cmd.is("INFO"):
		bulk(c, "# Server\r\nredis_version:"+redisVersion+"\r\nredis_mode:standalone\r\nloading:0\r\nrole:master\r\n")
	case cmd.is("AUTH"):
		c.line("-ERR ", "AUTH <password> called without any password configured for the default user")
	default:
		c.line("-ERR ", "unknown command; this socket answers CHECK <tenant> <msisdn> [scope [lane]]")
	}
}

// redisVersion is the one whose handshake the socket follows.
const redisVersion = "7.0.0"

// hello agrees to either protocol version. A verdict is written alike in both.
func (c *session) hello() {
	switch string(c.command.args[1]) {
	case "":
	case "2", "3":
		c.resp3 = c.command.args[1][0] == '3'
	default:
		c.line("-NOPROTO ", "unsupported protocol version")
		return
	}
	proto := 2
	if c.resp3 {
		proto = 3
	}
	c.pairs(7, true)
	for _, text := range []string{"server", "consentd", "version", redisVersion, "mode", "standalone", "role", "master"} {
		bulk(c, text)
	}
	c.replies = fmt.Appendf(c.replies, "$5\r\nproto\r\n:%d\r\n$2\r\nid\r\n:1\r\n$7\r\nmodules\r\n*0\r\n", proto)
}

// pairs starts n keys with their values: a map where the client knows maps.
func (c *session) pairs(n int, isMap bool) {
	if c.resp3 && isMap {
		c.line("%", strconv.Itoa(n))
	} else {
		c.line("*", strconv.Itoa(2*n))
	}
}

func (c *session) line(prefix, text string) {
	c.replies = append(append(append(c.replies, prefix...), text...), "\r\n"...)
}

func bulk[T string | []byte](c *session, text T) {
	c.replies = strconv.AppendInt(append(c.replies, '$'), int64(len(text)), 10)
	c.replies = append(append(append(c.replies, "\r\n"...), text...), "\r\n"...)
}
