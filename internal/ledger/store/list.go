package store

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// A do-not-disturb list is too large for one transaction. It is written in
// pieces under a new generation, which counts only once Commit has named it.
const listPiece = 1 << 20

func listPrefix(generation uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{listTag}, generation)
}

// PutList stores a generation of the list.
func (s *Store) PutList(generation uint64, list []byte) error {
	var n uint32
	for piece := range slices.Chunk(list, listPiece) {
		key := binary.BigEndian.AppendUint32(listPrefix(generation), n)
		if err := s.write(Pair{Key: key, Value: piece}); err != nil {
			return err
		}
		n++
	}
	return nil
}

// DropOtherLists deletes every generation of the list but one.
func (s *Store) DropOtherLists(keep uint64) error {
	view := s.View()
	defer view.Close()
	var old []Pair
	err := view.Scan([]byte{listTag}, nil, func(key, _ []byte) bool {
		if !bytes.HasPrefix(key, listPrefix(keep)) {
			old = append(old, Pair{Key: bytes.Clone(key)})
		}
		return true
	})
	if err != nil {
		return err
	}
	return s.writeMany(old)
}

// List returns a generation of the list.
func (v View) List(generation uint64) ([]byte, error) {
	size := 0
	if err := v.Scan(listPrefix(generation), nil, func(_, piece []byte) bool { size += len(piece); return true }); err != nil {
		return nil, err
	}
	list := make([]byte, 0, size)
	err := v.Scan(listPrefix(generation), nil, func(_, piece []byte) bool { list = append(list, piece...); return true })
	return list, err
}
