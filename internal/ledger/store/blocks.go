package store

import (
	"bytes"
	"encoding/binary"
)

func numbered(tag byte, n uint64) []byte { return binary.BigEndian.AppendUint64([]byte{tag}, n) }

func blockKey(lastSeq uint64) []byte { return numbered(blockTag, lastSeq) }

// IsBlock reports whether a pair's value is a block.
func (p Pair) IsBlock() bool { return p.Key[0] == blockTag }

// Blocks visits the stored blocks in order, from the one that holds the entry
// from, until visit returns an error. A block is valid only during its visit.
func (v View) Blocks(from uint64, visit func(raw []byte) error) error {
	return v.walk([]byte{blockTag}, blockKey(from), func(p Pair) error { return visit(p.Value) })
}

// DropBlocks deletes the blocks that end at or before an entry, oldest first.
func (s *Store) DropBlocks(throughSeq uint64) error {
	view := s.View()
	defer view.Close()
	var old []Pair
	err := view.Scan([]byte{blockTag}, nil, func(key, _ []byte) bool {
		within := bytes.Compare(key, blockKey(throughSeq)) <= 0
		if within {
			old = append(old, Pair{Key: bytes.Clone(key)})
		}
		return within
	})
	if err != nil {
		return err
	}
	return s.writeMany(old)
}

// PutTree stores hashes of the Merkle tree, by their index, all or nothing.
func (s *Store) PutTree(hashes map[int64][]byte) error {
	var pairs []Pair
	for index, hash := range hashes {
		pairs = append(pairs, Pair{Key: numbered(treeTag, uint64(index)), Value: hash})
	}
	return s.write(pairs...)
}

// Tree returns a stored hash of the Merkle tree, or nil.
func (v View) Tree(index int64) ([]byte, error) { return v.Get(numbered(treeTag, uint64(index))) }

// PutNote keeps something that is true of this replica alone. Nil deletes it.
func (s *Store) PutNote(name string, value []byte) error {
	return s.write(Pair{Key: append([]byte{noteTag}, name...), Value: value})
}

// Note returns what PutNote kept, or nil.
func (s *Store) Note(name string) ([]byte, error) {
	view := s.View()
	defer view.Close()
	return view.Get(append([]byte{noteTag}, name...))
}
