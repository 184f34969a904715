package history

import (
	"context"
	"errors"
	"fmt"
	"sort"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/proof"
)

// The Merkle tree over the record hashes is built on demand, so a commit pays
// nothing for it. The store keeps the hashes of whole tiles of entries and those
// above them, a quarter of a byte an entry; lower ones are computed from the blocks.
const (
	tileLevel = 8
	tileSize  = 1 << tileLevel
)

// tree is the Merkle tree up to a head. One goroutine uses it.
type tree struct {
	*History
	ctx  context.Context
	head block.Head
	// tiles has the leaves of the tiles that have been read.
	tiles map[int64][]tlog.Hash
}

// tree stores the tiles that have filled since the last call.
func (h *History) tree(ctx context.Context) (*tree, error) {
	h.growing.Lock()
	defer h.growing.Unlock()
	view := h.store.View()
	meta, err := view.Meta()
	stored := sort.Search(int(meta.Head.Seq/tileSize), func(tile int) bool {
		hash, bad := view.Tree(tlog.StoredHashIndex(tileLevel, int64(tile)))
		err = errors.Join(err, bad)
		return hash == nil
	})
	view.Close()
	if err != nil {
		return nil, err
	}
	t := &tree{History: h, ctx: ctx, head: meta.Head, tiles: map[int64][]tlog.Hash{}}
	var leaves []tlog.Hash
	return t, h.links(ctx, uint64(stored)*tileSize+1, t.head.Seq, func(l link) error {
		if leaves = append(leaves, proof.Leaf(l.recordHash)); len(leaves) < tileSize {
			return nil
		}
		hash := fold(leaves)
		leaves = leaves[:0]
		return t.putTile(int64(l.Seq/tileSize-1), hash)
	})
}

// putTile stores a tile's hash, and those of the subtrees that it completes.
func (t *tree) putTile(n int64, hash tlog.Hash) error {
	hashes := map[int64][]byte{}
	for level := tileLevel; ; level, n = level+1, n/2 {
		hashes[tlog.StoredHashIndex(level, n)] = append([]byte(nil), hash[:]...)
		if n%2 == 0 {
			return t.store.PutTree(hashes)
		}
		left, err := t.hash(level, n-1)
		if err != nil {
			return err
		}
		hash = tlog.NodeHash(left, hash)
	}
}

// fold returns the hash of a subtree from its leaves, which are a power of two.
func fold(leaves []tlog.Hash) tlog.Hash {
	if half := len(leaves) / 2; half > 0 {
		return tlog.NodeHash(fold(leaves[:half]), fold(leaves[half:]))
	}
	return leaves[0]
}

func (t *tree) hash(level int, n int64) (tlog.Hash, error) {
	if level >= tileLevel {
		view := t.store.View()
		defer view.Close()
		hash, err := view.Tree(tlog.StoredHashIndex(level, n))
		if len(hash) != tlog.HashSize {
			return tlog.Hash{}, errors.Join(fmt.Errorf("the store lacks hash %d at level %d of the tree", n, level), err)
		}
		return tlog.Hash(hash), nil
	}
	tile, first, count := n<<level/tileSize, int(n<<level%tileSize), 1<<level
	if t.tiles[tile] == nil {
		err := t.links(t.ctx, uint64(tile)*tileSize+1, min(uint64(tile+1)*tileSize, t.head.Seq), func(l link) error {
			t.tiles[tile] = append(t.tiles[tile], proof.Leaf(l.recordHash))
			return nil
		})
		if err != nil {
			return tlog.Hash{}, err
		}
	}
	if first+count > len(t.tiles[tile]) {
		return tlog.Hash{}, &block.Break{From: uint64(tile)*tileSize + 1, To: uint64(tile+1) * tileSize, Cause: errors.New("some are missing")}
	}
	return fold(t.tiles[tile][first : first+count]), nil
}

// ReadHashes makes the tree a tlog.HashReader.
func (t *tree) ReadHashes(indexes []int64) (hashes []tlog.Hash, err error) {
	hashes = make([]tlog.Hash, len(indexes))
	for i := 0; err == nil && i < len(indexes); i++ {
		hashes[i], err = t.hash(tlog.SplitStoredHashIndex(indexes[i]))
	}
	return hashes, err
}

// sign fills in the root for the checkpoint's size.
func (t *tree) sign(c proof.Checkpoint) (signed string, err error) {
	if c.Root, err = tlog.TreeHash(int64(c.Size), t); err != nil {
		return "", err
	}
	return c.Sign(t.keys.Ledger)
}

// Checkpoint returns a signed statement of the log's size and hashes.
func (h *History) Checkpoint(ctx context.Context) (string, error) {
	t, err := h.tree(ctx)
	if err != nil {
		return "", err
	}
	return t.sign(proof.Checkpoint{Size: t.head.Seq, Head: t.head.Hash})
}

// Extends checks that the log still starts with what an earlier checkpoint of its
// own signed. If not, the error is a *block.Break.
func (h *History) Extends(ctx context.Context, earlier string) error {
	old, err := proof.OpenCheckpoint(earlier, h.Key())
	if err != nil {
		return err
	}
	var hash consent.Digest
	if err := h.links(ctx, old.Size, old.Size, func(l link) error { hash = l.recordHash; return nil }); err != nil {
		return err
	}
	if hash != old.Head {
		return &block.Break{From: 1, To: old.Size, Cause: proof.ErrRewritten}
	}
	return nil
}

// Key returns the public key that checks checkpoints.
func (h *History) Key() string { return proof.Key(h.keys.Ledger) }
