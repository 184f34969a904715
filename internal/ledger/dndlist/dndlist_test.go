package dndlist

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ghasi/consentd/internal/msisdn"
)

func TestEachListLeadsToTheNext(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	list, was, ever := New(nil), map[msisdn.Hash]bool{}, map[msisdn.Hash]bool{}
	for range 100 {
		var sorted []msisdn.Hash
		want, share, added, removed := map[msisdn.Hash]bool{}, random.IntN(5), 0, 0
		for n := range msisdn.Number(300) {
			hash := n.Hash("")
			if want[hash] = random.IntN(4) < share; want[hash] {
				sorted, ever[hash] = append(sorted, hash), true
			}
			if want[hash] && !was[hash] {
				added++
			} else if was[hash] && !want[hash] {
				removed++
			}
		}
		slices.SortFunc(sorted, func(a, b msisdn.Hash) int { return bytes.Compare(a[:], b[:]) })
		next := list.Next(added, 1)
		for part := range list.Diff(sorted, 1+random.IntN(40)) {
			next.Apply(part.Changes)
			added, removed = added-part.Added, removed-part.Removed
		}
		list, was = next.List(), want
		if digest, err := DigestOf(sorted); err != nil || digest != list.Digest() || added != 0 || removed != 0 {
			t.Fatalf("the digest or the counts are off (%d, %d): %v", added, removed, err)
		}
		for hash, on := range want {
			if list.Has(hash) != on {
				t.Fatalf("%s: on the list is %v", hash, !on)
			}
		}
		if len(list.Bytes()) != len(ever)*rowSize {
			t.Fatal("a number that left the list was deleted, not marked")
		}
	}
}
