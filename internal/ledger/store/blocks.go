package store

import "encoding/binary"

func blockKey(lastSeq uint64) []byte { return binary.BigEndian.AppendUint64([]byte{blockTag}, lastSeq) }

// Blocks visits the stored blocks in order, from the one that holds the entry
// from, until visit returns an error. A block is valid only during its visit.
func (v View) Blocks(from uint64, visit func(raw []byte) error) error {
	var stop error
	err := v.Scan([]byte{blockTag}, blockKey(from), func(_, raw []byte) bool {
		stop = visit(raw)
		return stop == nil
	})
	if stop != nil {
		return stop
	}
	return err
}
