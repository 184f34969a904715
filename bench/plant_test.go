package bench

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/ledger/store"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/secrets"
	"github.com/ghasi/consentd/internal/testbed"
)

// plant leaves in the daemon's store the state that fill would, by the same rules,
// and drops the entries. Such a ledger answers checks, and would fail an audit.
func plant(b *testing.B, d *testbed.Daemon, from, to int) {
	const perCommit = 2000
	d.Stop()
	defer d.Start()
	keys, err := secrets.Load(d.Dir + "/data/secrets.json")
	must(b, err)
	plan, err := msisdn.NewPlan("AF")
	must(b, err)
	tenant, err := consent.ParseTenant([]byte(testbed.Acme))
	must(b, err)
	s, err := store.Open(d.Dir+"/data/badger", zerolog.Nop())
	must(b, err)
	defer func() { must(b, s.Close()) }()
	head, list := lastBlock(b, s)

	now, captured := consent.At(time.Now()), consent.At(time.Now().AddDate(0, -1, 0))
	for ; from < to; from += perCommit {
		chunk := consent.Chunk{From: 1, Through: min(perCommit, to-from), StartedAt: now}
		for i := range chunk.Through {
			n, err := plan.Parse(number(from + i))
			must(b, err)
			chunk.Rows = append(chunk.Rows, consent.ImportRow{Row: i + 1, Number: n, Scope: consent.Marketing, CapturedAt: captured})
		}
		file := consent.ImportFile{ImportID: sha256.Sum256(fmt.Append(nil, from)), Imported: consent.OptIn}
		view := s.View()
		tx := consent.Begin(view, keys, consent.Global{}, head.Head.Seq+uint64(from), now)
		_, err := tx.ImportChunk(consent.Import{Tenant: tenant, ImportFile: file}, chunk)
		view.Close()
		must(b, err)
		writes, err := tx.Writes()
		must(b, err)
		must(b, s.Commit(head, writes, list))
	}
}

// lastBlock returns what a commit needs to leave the store's head as it is.
func lastBlock(b *testing.B, s *store.Store) (last *block.Block, list uint64) {
	view := s.View()
	defer view.Close()
	meta, err := view.Meta()
	must(b, err)
	last = &block.Block{Secrets: meta.Secrets, Head: meta.Head}
	must(b, view.Blocks(meta.Head.Seq, func(raw []byte) error { last.Raw = bytes.Clone(raw); return nil }))
	return last, meta.List
}
