package index

import "sync/atomic"

type (
	// key is random. Its word is kept in its cell, and its tag in its ref.
	key struct {
		word uint64
		tag  uint32
	}
	value [3]uint64
	// cell is a key's word and its value: half a cache line.
	cell [4]atomic.Uint64
	// page is a slice, because indexing through a pointer to an array first reads
	// its start, which is one more cache miss.
	page []cell
	// table is an open-addressing hash table of refs. Zero is a free place.
	table []atomic.Uint64
)

// A ref is, from the top, the 24 bits of the key's tag, 16 bits that count its
// changes, and the cell's number plus one in 24 bits. That allows 16 million
// records a shard, and four billion in all.
const (
	pageCells  = 256
	cellBits   = 24
	cellMask   = 1<<cellBits - 1
	changeMask = (1<<16 - 1) << cellBits
	tagShift   = 40
	tagBits    = 64 - tagShift
)

// shard is a hash table with one writer and any number of readers.
//
// The writer never changes a cell that a ref points to. It fills another and
// then swaps the ref, so every ref leads to a whole record at every moment. A
// slow reader may still be on the old cell when it is used again; it notices,
// because the ref or the table has changed, and looks again.
type shard struct {
	table atomic.Pointer[table]
	pages atomic.Pointer[[]page]
	count atomic.Int64

	// Only the writer uses these.
	cells uint64 // how many have been handed out
	spare uint64 // the number, plus one, of the cell that the last change freed
}

func tagOf(ref uint64) uint32 { return uint32(ref >> tagShift) }

func (t table) home(tag uint32) int { return int(uint64(tag) * uint64(len(t)) >> tagBits) }

func (t table) after(i int) int {
	if i++; i == len(t) {
		return 0
	}
	return i
}

func (s *shard) cell(ref uint64) *cell {
	n := ref&cellMask - 1
	return &(*s.pages.Load())[n/pageCells][n%pageCells]
}

func (s *shard) get(k key) (value, bool) {
	t := s.table.Load()
	if t == nil {
		return value{}, false
	}
	_, v, ok := s.find(t, k)
	return v, ok
}

// touchRef reads the place where the search for a tag starts.
func (s *shard) touchRef(tag uint32) {
	if t := s.table.Load(); t != nil {
		(*t)[t.home(tag)].Load()
	}
}

// likelyCell returns the first cell whose key has a tag, or nil.
func (s *shard) likelyCell(tag uint32) *cell {
	t := s.table.Load()
	if t == nil {
		return nil
	}
	for i := t.home(tag); ; i = t.after(i) {
		if ref := (*t)[i].Load(); ref == 0 {
			return nil
		} else if tagOf(ref) == tag {
			return s.cell(ref)
		}
	}
}

// find returns the place of k, or the free place where it belongs.
func (s *shard) find(t *table, k key) (at *atomic.Uint64, v value, ok bool) {
	for i := t.home(k.tag); ; {
		at = &(*t)[i]
		ref := at.Load()
		if ref == 0 {
			return at, value{}, false
		}
		if tagOf(ref) == k.tag {
			c := s.cell(ref)
			word := c[0].Load()
			v = value{c[1].Load(), c[2].Load(), c[3].Load()}
			if now := s.table.Load(); at.Load() != ref || now != t {
				t, i = now, now.home(k.tag)
				continue
			}
			if word == k.word {
				return at, v, true
			}
		}
		i = t.after(i)
	}
}

func (s *shard) put(k key, v value) {
	t := s.table.Load()
	if t == nil || 5*int(s.count.Load()) >= 4*len(*t) {
		t = s.grow(t)
	}
	at, old, ok := s.find(t, k)
	if ok && old == v {
		return
	}
	n := s.freeCell()
	for i, word := range [...]uint64{k.word, v[0], v[1], v[2]} {
		s.cell(n)[i].Store(word)
	}
	was := at.Load()
	at.Store(uint64(k.tag)<<tagShift | (was+1<<cellBits)&changeMask | n)
	if s.spare = was & cellMask; !ok {
		s.count.Add(1)
	}
}

// freeCell returns the number, plus one, of a cell that no ref points to.
func (s *shard) freeCell() uint64 {
	if s.spare != 0 {
		return s.spare
	}
	if s.cells == cellMask {
		panic("index: more than four billion records")
	}
	if s.cells%pageCells == 0 {
		var pages []page
		if p := s.pages.Load(); p != nil {
			pages = *p
		}
		s.pages.Store(new(append(pages, make(page, pageCells))))
	}
	s.cells++
	return s.cells
}

// grow builds a table a quarter larger. Readers keep the old one meanwhile.
func (s *shard) grow(old *table) *table {
	const smallest = 16
	if old == nil {
		old = new(table)
	}
	t := make(table, max(smallest, len(*old)*5/4))
	for i := range *old {
		ref := (*old)[i].Load()
		if ref == 0 {
			continue
		}
		at := t.home(tagOf(ref))
		for t[at].Load() != 0 {
			at = t.after(at)
		}
		t[at].Store(ref)
	}
	s.table.Store(&t)
	return &t
}
