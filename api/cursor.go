package api

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"maps"
	"time"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/wire"
)

// pageTime is how long a page is searched for. A filter that matches little
// then gets a short page and a cursor, and never a time-out.
const pageTime = 2 * time.Second

// position is where the next page begins: at an entry, or at a subscriber's record.
type position struct {
	Seq   uint64
	Hash  msisdn.Hash
	Scope consent.Scope
}

// A pager fills one page. Cursors are encrypted, because a position would show
// a tenant how busy the others are, and hold only for the query that made them.
type pager[T any] struct {
	s     *Server
	x     *exchange
	from  position
	limit int
	until time.Time
	page  wire.Page[T]
}

func newPager[T any](s *Server, x *exchange, f *fields) *pager[T] {
	p := &pager[T]{s: s, x: x, limit: f.limit(x.query.Get("limit")), until: time.Now().Add(pageTime), page: wire.Page[T]{Items: []T{}}}
	if cursor := x.query.Get("cursor"); cursor != "" && !p.open(cursor) {
		f.fail("cursor", "it is not the nextCursor of a page with the same filters")
	}
	return p
}

// add takes an item, or ends the page before it. It reports whether to go on.
func (p *pager[T]) add(item T, at position) bool {
	if len(p.page.Items) == p.limit {
		p.endAt(at)
		return false
	}
	p.page.Items = append(p.page.Items, item)
	return true
}

// inTime ends the page at a position if its time is up. A page always gets past where it began.
func (p *pager[T]) inTime(at position) bool {
	if at != p.from && time.Now().After(p.until) {
		p.endAt(at)
		return false
	}
	return true
}

func (p *pager[T]) endAt(at position) {
	plain, _ := binary.Append(nil, binary.BigEndian, at) // a position has a fixed size
	nonce := make([]byte, p.s.cursors.NonceSize())
	rand.Read(nonce)
	p.page.NextCursor = base64.RawURLEncoding.EncodeToString(p.s.cursors.Seal(nonce, nonce, plain, p.query()))
}

func (p *pager[T]) open(cursor string) bool {
	sealed, err := base64.RawURLEncoding.DecodeString(cursor)
	size := p.s.cursors.NonceSize()
	if err != nil || len(sealed) < size {
		return false
	}
	plain, err := p.s.cursors.Open(nil, sealed[:size], sealed[size:], p.query())
	if err == nil {
		_, err = binary.Decode(plain, binary.BigEndian, &p.from)
	}
	return err == nil
}

func (p *pager[T]) query() []byte {
	filters := maps.Clone(p.x.query)
	delete(filters, "cursor")
	delete(filters, "limit")
	return []byte(p.x.caller.Tenant + p.x.r.URL.Path + "?" + filters.Encode())
}
