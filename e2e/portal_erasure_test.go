package e2e

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/deadletter"
	"github.com/ghasi/consentd/internal/ledger/archive"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/snapshot"
	"github.com/ghasi/consentd/internal/ledger/store"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/smsctest"
	"github.com/ghasi/consentd/internal/testbed"
)

const personalNote = "signed at her shop in Herat"

// hunt looks for a number and a note with all the secrets. It decodes all that
// can be decoded, and searches every file for each form that it has ever found
// them in, encrypted or not, so it also finds what is deleted and still on disk.
type hunt struct {
	t      *testing.T
	keys   *secrets.Keys
	number msisdn.Number
	forms  map[string]bool
	found  map[string]bool
}

func (h *hunt) note(place string, form []byte) { h.found[place], h.forms[string(form)] = true, true }

func (h *hunt) bytes(place string, data []byte) {
	for form := range h.forms {
		if bytes.Contains(data, []byte(form)) {
			h.found[place] = true
		}
	}
	if b, err := block.Parse(data); err == nil && h.keys != nil {
		// What only looks like a block has no entries to open.
		_ = b.Each(func(s block.Stored) error {
			if plain, err := h.keys.Open(s.Sealed); err == nil && (bytes.Contains(plain, []byte(h.number.E164()[3:])) || bytes.Contains(plain, []byte(personalNote))) {
				h.note(place, s.Sealed)
			}
			return nil
		})
	}
}

func (h *hunt) stream(js jetstream.JetStream, name string) {
	ctx := h.t.Context()
	if bucket, ok := strings.CutPrefix(name, "OBJ_"); ok {
		objects, err := js.ObjectStore(ctx, bucket)
		must(h.t, err)
		data, err := objects.GetBytes(ctx, "store")
		must(h.t, err)
		h.snapshot("snapshot", data)
		return
	}
	stream, err := js.Stream(ctx, name)
	must(h.t, err)
	for state, seq := stream.CachedInfo().State, uint64(1); seq <= state.LastSeq; seq++ {
		m, err := stream.GetMsg(ctx, seq)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			continue
		}
		must(h.t, err)
		h.bytes(name, fmt.Append(m.Data[:len(m.Data):len(m.Data)], m.Header))
		h.bytes(name, m.Data)
		if name == "SMS_MO_DEADLETTER" && bytes.Contains(decode[deadletter.Letter](h.t, m.Data).Event, []byte(h.number.E164()[3:])) {
			h.note(name, m.Data)
		}
	}
}

func (h *hunt) snapshot(place string, data []byte) {
	must(h.t, snapshot.Read(bytes.NewReader(data), h.keys, func(pairs ...store.Pair) error {
		for _, p := range pairs {
			h.bytes(place, p.Value)
		}
		return nil
	}))
}

func (h *hunt) files(place, dir string) {
	must(h.t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			var data []byte
			data, err = os.ReadFile(path)
			h.bytes(place+" "+strings.TrimPrefix(path, dir), data)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}))
}

// everywhere stops the replicas, and returns the places that have a copy.
func (h *hunt) everywhere(server *natstest.Server, shelf string, replicas []*testbed.Daemon) []string {
	h.found = map[string]bool{}
	for i, d := range replicas {
		d.Stop()
		h.files("files of a replica", d.Dir)
		h.snapshot("backup", []byte(d.Run("backup", "-").Expect(h.t, 0)))
		s, err := store.Open(filepath.Join(d.Dir, "data", "badger"), zerolog.Nop())
		must(h.t, err)
		view := s.View()
		must(h.t, view.Dump(func(p store.Pair) error { h.bytes(fmt.Sprint("replica ", i), p.Value); return nil }))
		view.Close()
		must(h.t, s.Close())
	}
	js := natstest.Connect(h.t, server.URL)
	for name := range js.StreamNames(h.t.Context()).Name() {
		h.stream(js, name)
	}
	segments, err := filepath.Glob(filepath.Join(shelf, "*.blocks"))
	must(h.t, err)
	for _, path := range segments {
		var s consent.Segment
		_, err := fmt.Sscanf(filepath.Base(path), "%d-%d.blocks", &s.FromSeq, &s.ToSeq)
		must(h.t, err)
		blocks, err := archive.Read(h.t.Context(), archive.Dir(shelf), s)
		must(h.t, err)
		for _, b := range blocks {
			h.bytes("archive", b)
		}
	}
	h.files("files of the archive", shelf)
	h.files("files of NATS", server.Dir)
	return slices.Sorted(maps.Keys(h.found))
}

func TestPortalErasureLeavesNoCopyAndKeepsTheStop(t *testing.T) {
	t.Parallel()
	server, secretsFile, shelf := natstest.Start(t), filepath.Join(t.TempDir(), "secrets.json"), t.TempDir()
	smsc := startSMSC(t, smsctest.Config{})
	settings := portalWith("") + fmt.Sprintf("audit: {archive_after: 1ms, archive: {dir: %q}}\n", shelf) +
		fmt.Sprintf("smpp: {links: [{address: %q, system_id: consentd, password: secret, senders: [BANK]}]}", smsc.Address())
	one, two := testbed.New(t, settings).On(server.URL, secretsFile).Start(), testbed.New(t, settings).On(server.URL, secretsFile).Start()
	acme, neighbour := callerOf(t, one, "--tenant", "Acme"), testbed.Number(1)
	acme.call("POST", recordsPath, strings.Replace(optInBody(testbed.A, "OTP", timeAgo(time.Hour)), "form-1", personalNote, 1)).expect(201)
	acme.optIn(testbed.A, "TRANSACTIONAL", someDetails).expect(201)
	acme.optIn(neighbour, "OTP").expect(201)
	one.Run("ledger", "compact").Expect(t, 0)

	_, link := invite(acme, testbed.A, "MARKETING")
	newPhone(t, one.HTTP).press(link).expect(200)
	_, pending := invite(acme, testbed.A, "EMERGENCY")
	one.Send(
		testbed.MO{ID: "gw-93701234567-1", MSISDN: "0701234567", Sender: "BANK", Body: "STOP"}, from("۰۷۰ ۱۲۳ ۴۵۶۷", "ACME", "thanks"),
		from(neighbour, "ACME", "STOP"), from(neighbour, "ACME", "call 070-123-4567"),
	)
	for _, number := range []string{testbed.A, neighbour} {
		_, err := one.JS().Publish(t.Context(), "sms.mo.inbound", []byte(`{"msisdn":"`+number+`","body":"STO`))
		must(t, err)
	}
	one.Messages("sms.mo.deadletter", 2)
	one.Messages("consentd.smpp.outbound.*", 1)

	p := newPhone(t, two.HTTP)
	p.signIn(two, testbed.A)
	p.open("/portal/data.json").expect(200, testbed.A, personalNote, "STOP_MO_RECEIVED")
	earlier := strings.SplitAfter(p.open("/portal/proof.jsonl").expect(200).body, "\n")
	subscriber := subscriberOf(t, one, testbed.A, bothScopes)
	asked := subscriber.call("POST", erasurePath+"?msisdn="+testbed.A, "").expect(202, "PENDING")

	keys, err := secrets.Load(secretsFile)
	must(t, err)
	h := &hunt{t: t, keys: keys, number: 93701234567, forms: map[string]bool{"701234567": true, "۱۲۳ ۴۵۶۷": true, "123-4567": true, personalNote: true}}
	h.forms[string(binary.AppendUvarint(nil, keys.Cloak(keys.Hash(h.number), uint64(h.number))))] = true
	subscriber.call("POST", erasurePath, "").expect(202, asked.body)
	two.Run("erasure", "list").Expect(t, 0, "+93701***", "ledger, streams")
	before := strings.Join(h.everywhere(server, shelf, []*testbed.Daemon{one, two}), "\n") + "\n"
	for _, place := range []string{
		"replica 0", "replica 1", "backup", "snapshot", "archive", "CONSENT_LEDGER", "SMS_MO\n", "SMS_MO_DEADLETTER", "SMS_OUTBOUND",
		"CONSENT_SMPP_OUTBOUND", "files of a replica", "files of NATS",
	} {
		if !strings.Contains(before, place) {
			t.Errorf("before the erasure the hunt finds nothing in %s, only in:\n%s", place, before)
		}
	}

	one.Start()
	two.Start().Run("erasure", "run").Expect(t, 0)
	one.Run("erasure", "list").Expect(t, 0, "no erasures")
	subscriber.get(erasurePath).expect(200, "COMPLETED")
	// Looking again must not bring the number back.
	p.open("/portal").expect(200, "Bank")
	if data := p.open("/portal/data.json").expect(200).body; strings.Contains(data, testbed.A) || strings.Contains(data, personalNote) {
		t.Errorf("the download still has them: %s", data)
	}
	p.press(pending).expect(410)
	one.Run("ledger", "compact", "--keep", "0s").Expect(t, 0)
	two.Run("ledger", "compact", "--keep", "0s").Expect(t, 0)
	if left := h.everywhere(server, shelf, []*testbed.Daemon{one, two}); len(left) > 0 {
		t.Errorf("copies are left in:\n%s", strings.Join(left, "\n"))
	}

	for _, d := range []*testbed.Daemon{one.Start(), two.Start()} {
		d.Run("audit", "verify").Expect(t, 0)
		expectReason(t, d, testbed.Bank, testbed.A, optedOut)
		expectVerdict(t, d, testbed.A, "OTP", noRecord)
		expectVerdict(t, d, testbed.A, "MARKETING", noRecord)
		expectVerdict(t, d, neighbour, "OTP", consented)
	}
	auditor := newOutsider(t, one)
	auditor.verify(earlier).Expect(t, 0)
	auditor.verify(lines(t, two.Run("audit", "prove", testbed.A))).Expect(t, 0)
	acme.get(recordsPath).expect(200, neighbour, "CLEARED")
	if mos, letters := one.Messages("sms.mo.inbound", 0), one.Messages("sms.mo.deadletter", 0); len(mos) != 2 || len(letters) != 1 || len(smsTo(t, one, neighbour)) != 1 {
		t.Errorf("the neighbour has %d MOs and %d dead letters left", len(mos), len(letters))
	}
	id := decode[struct{ ErasureID string }](t, []byte(asked.body)).ErasureID
	for _, subject := range []string{"consent.erasure.requested.v1", "consent.erased.v1"} {
		if events := one.Messages(subject, 1); len(events) != 1 || !bytes.Contains(events[0].Data(), []byte(id)) {
			t.Errorf("%d on %s: %s", len(events), subject, events[0].Data())
		}
	}
}

func TestPortalErasureWaitsForThePartsOfALongMessage(t *testing.T) {
	t.Parallel()
	smsc := startSMSC(t, smsctest.Config{})
	link := func(timeout string) string {
		return fmt.Sprintf("smpp: {links: [{address: %q, system_id: consentd, password: secret, senders: [ACME], parts_timeout: %s}]}", smsc.Address(), timeout)
	}
	d, long := testbed.Start(t, link("10m")), strings.Repeat("a long letter ", 20)
	onDisk := func(text string) bool {
		h := &hunt{t: t, forms: map[string]bool{text: true}, found: map[string]bool{}}
		h.files("", filepath.Join(d.Dir, "data", "nats"))
		return len(h.found) > 0
	}
	smsc.Deliver(smsctest.MO(testbed.A[1:], "ACME", long)[0])
	natstest.Eventually(t, "the part is stored", func() bool { return onDisk(testbed.A[1:]) })
	d.Run("erasure", "request", testbed.A).Expect(t, 0)
	d.Run("erasure", "run").Expect(t, 0, "subscribers erased: 0", "still queued: 1")
	d.Stop()

	d.Configure(link("1s"))
	d.Start()
	natstest.Eventually(t, "the erasure is finished", func() bool { return !strings.Contains(d.Run("erasure", "run").Expect(t, 0), "still queued") })
	if onDisk(testbed.A[3:]) {
		t.Error("the number is still in a file of NATS")
	}
	smsc.Deliver(smsctest.MO(testbed.Number(1)[1:], "ACME", long)...)
	natstest.Eventually(t, "the link still joins messages", func() bool {
		mos := d.Messages("sms.mo.inbound", 1)
		return decode[testbed.MO](t, mos[len(mos)-1].Data()).Body == long
	})
}

func TestPortalErasureAppliesADeadLetteredStopFirst(t *testing.T) {
	t.Parallel()
	server := natstest.Start(t)
	js := natstest.Connect(t, server.URL)
	_, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "THEIRS", Subjects: []string{outbound}})
	must(t, err)
	d := replicas(t, server, 1)[0].Start()
	letter, err := json.Marshal(deadletter.Letter{Reason: deadletter.Failed, StoredAt: time.Now(), Event: from(testbed.A, "ACME", "STOP").JSON()})
	must(t, err)
	d.Messages("sms.mo.deadletter", 0)
	_, err = js.Publish(t.Context(), "sms.mo.deadletter", letter)
	must(t, err)
	const others = 2500 // more than the worker reads at once
	d.Send(append(slices.Repeat([]testbed.MO{from(testbed.Number(1), "ACME", "thanks")}, others), from(testbed.A, "ACME", "thanks"))...)
	askCode(t, d, testbed.A).expect(202)
	expectReason(t, d, testbed.Acme, testbed.A, allowed)

	d.Run("erasure", "request", "070").Expect(t, 2)
	d.Run("erasure", "request", "070 123 4567").Expect(t, 0, "er_", "+93701***")
	d.Run("erasure", "run").Expect(t, 0, "subscribers erased: 1", "THEIRS")
	expectReason(t, d, testbed.Acme, testbed.A, optedOut)
	if mos, letters := d.Messages("sms.mo.inbound", 0), d.Messages("sms.mo.deadletter", 0); len(mos) != others || len(letters) > 0 || len(smsTo(t, d, testbed.A)) != 2 {
		t.Errorf("%d MOs and %d letters are left, and another team's stream has %v", len(mos), len(letters), smsTo(t, d, testbed.A))
	}
}
