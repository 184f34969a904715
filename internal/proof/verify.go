package proof

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/bits"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/jcs"
	"github.com/ghasi/consentd/internal/ledger/block"
	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	// maxLine is above the largest entry with a notice's texts.
	maxLine = 4 << 20
	// maxProofEntries bounds the memory that one subscriber's proof takes.
	maxProofEntries = 1 << 20
)

// Result describes a file that has been checked.
type Result struct {
	// FirstSeq is the first of its Entries.
	FirstSeq, Entries uint64
	Checkpoint
}

// Verify checks an export or a subscriber's proof with the log's public key and,
// given an earlier checkpoint, that the log has only been appended to since. A
// file that fails gives a *block.Break.
func Verify(file io.Reader, key, earlier string) (r Result, err error) {
	c := &checker{key: key}
	if _, err := verifier(key); err != nil {
		return r, err
	}
	if earlier != "" {
		if c.earlier, err = OpenCheckpoint(earlier, key); err != nil {
			return r, fmt.Errorf("the earlier checkpoint: %w", err)
		}
	}
	lines := bufio.NewScanner(file)
	lines.Buffer(nil, maxLine)
	for n := 1; lines.Scan(); n++ {
		if len(bytes.TrimSpace(lines.Bytes())) == 0 {
			continue
		}
		l, err := parseLine(lines.Bytes())
		if err != nil {
			return c.Result, c.broken(c.last+1, fmt.Sprintf("line %d cannot be read", n))
		}
		if err := c.add(l); err != nil {
			return c.Result, err
		}
	}
	if err := lines.Err(); err != nil {
		return c.Result, fmt.Errorf("read the file, whose lines may have %d MiB: %w", maxLine>>20, err)
	}
	if !c.ended {
		return c.Result, c.broken(c.last+1, "cut off: the file ends before its last checkpoint")
	}
	return c.Result, nil
}

// checker reads a file line by line.
type checker struct {
	Result
	key     string
	earlier Checkpoint
	ended   bool

	// last and head are the Seq and record hash of the entry before.
	last uint64
	head consent.Digest
	// In an export, signed is the last entry that a checkpoint covers, and peaks
	// are the hashes of the largest whole subtrees so far.
	signed   uint64
	peaks    []tlog.Hash
	extended bool
	// proven are a proof's entries, which wait for its checkpoint.
	proven []Line
}

func (c *checker) broken(seq uint64, cause string) error {
	return &block.Break{From: seq, Cause: errors.New(cause)}
}

func (c *checker) add(l Line) error {
	switch {
	case c.ended:
		return c.broken(c.last+1, "it stands after the last checkpoint")
	case l.Payload == nil && c.Entries == uint64(len(c.proven)):
		return c.endProof(l)
	}
	if err := checkEntry(l); err != nil {
		return &block.Break{From: max(l.Seq, 1), Cause: err}
	}
	if c.Entries++; c.Entries == 1 {
		c.FirstSeq, c.last, c.signed, c.head = l.Seq, l.Seq-1, l.Seq-1, *l.PrevHash
	}
	if len(c.proven) == 0 && (c.Entries > 1 || l.Inclusion == nil) {
		return c.addExported(l)
	}
	if l.Seq <= c.last || len(c.proven) == maxProofEntries {
		return c.broken(l.Seq, "it is out of order")
	}
	c.proven, c.last = append(c.proven, l), l.Seq
	return nil
}

// checkEntry checks that a line's hashes are those of its content.
func checkEntry(l Line) error {
	canonical, err := jcs.Canonical(l.Payload)
	if err != nil || l.PrevHash == nil || sha256.Sum256(canonical) != l.PayloadHash {
		return errors.New("its payload does not match its payloadHash")
	}
	if block.Link(l.PayloadHash, *l.PrevHash) != l.RecordHash {
		return errors.New("its recordHash is not that of its payloadHash and prevHash")
	}
	var p struct {
		Seq    uint64                    `json:"seq"`
		Hashes map[string]consent.Digest `json:"noticeHashes"`
	}
	if json.Unmarshal(l.Payload, &p) != nil || p.Seq != l.Seq || l.Seq == 0 {
		return errors.New("its payload has another seq")
	}
	var texts map[string]string
	if l.Texts != nil && json.Unmarshal(l.Texts, &texts) != nil {
		return errors.New("its noticeTexts cannot be read")
	}
	for language, text := range texts {
		if sha256.Sum256([]byte(text)) != p.Hashes[language] {
			return fmt.Errorf("its text in %.20q is not the one that was published", language)
		}
	}
	return nil
}

func (c *checker) addExported(l Line) error {
	if l.Seq != c.last+1 {
		return c.broken(c.last+1, fmt.Sprintf("missing or out of order: entry %d stands in its place", l.Seq))
	}
	if *l.PrevHash != c.head {
		return &block.Break{From: c.last, To: l.Seq, Cause: errors.New("the second does not follow from the first")}
	}
	c.last, c.head, c.peaks = l.Seq, l.RecordHash, append(c.peaks, Leaf(l.RecordHash))
	for range min(bits.TrailingZeros64(c.Entries), len(c.peaks)-1) {
		n := len(c.peaks) - 2
		c.peaks = append(c.peaks[:n], tlog.NodeHash(c.peaks[n], c.peaks[n+1]))
	}
	// The chain alone shows that the log extends an earlier head.
	c.extended = c.extended || l.Seq == c.earlier.Size && l.RecordHash == c.earlier.Head || l.Seq == c.earlier.Size+1 && *l.PrevHash == c.earlier.Head
	if l.Checkpoint == "" {
		return nil
	}
	signed, err := OpenCheckpoint(l.Checkpoint, c.key)
	if err == nil && (signed.Size != l.Seq || signed.Head != c.head || c.FirstSeq == 1 && signed.Root != c.root()) {
		err = errors.New("they are not those that the checkpoint after them signs")
	}
	if err != nil {
		return &block.Break{From: c.signed + 1, To: l.Seq, Cause: err}
	}
	if from := max(signed.From, 1); from < c.FirstSeq {
		return &block.Break{From: from, To: c.FirstSeq - 1, Cause: errors.New("cut off from the start of the file")}
	}
	c.Checkpoint, c.signed, c.ended = signed, l.Seq, !signed.Partial
	c.Subscriber = msisdn.Hash{}
	if !c.ended || c.earlier.Size == 0 || c.extended {
		return nil
	}
	if c.earlier.Size+1 < c.FirstSeq {
		return fmt.Errorf("the export starts at entry %d, after the earlier checkpoint's %d", c.FirstSeq, c.earlier.Size)
	}
	return &block.Break{From: 1, To: c.earlier.Size, Cause: ErrRewritten}
}

func (c *checker) root() tlog.Hash {
	root := c.peaks[len(c.peaks)-1]
	for i := len(c.peaks) - 2; i >= 0; i-- {
		root = tlog.NodeHash(c.peaks[i], root)
	}
	return root
}

// endProof checks a subscriber's entries against the checkpoint that ends them.
func (c *checker) endProof(end Line) (err error) {
	if c.Checkpoint, err = OpenCheckpoint(end.Checkpoint, c.key); err != nil || c.Subscriber == (msisdn.Hash{}) {
		return &block.Break{From: max(c.FirstSeq, 1), To: c.last, Cause: errors.Join(errors.New("no checkpoint for a subscriber signs them"), err)}
	}
	var previous uint64
	for _, l := range c.proven {
		var s consent.Subject
		if json.Unmarshal(l.Payload, &s) != nil || tlog.CheckRecord(l.Inclusion, int64(c.Size), c.Root, int64(l.Seq-1), Leaf(l.RecordHash)) != nil {
			return c.broken(l.Seq, "it is not in the log that the checkpoint signs")
		}
		switch {
		case s.Hash == msisdn.Hash{}: // a notice
		case s.Hash != c.Subscriber:
			return c.broken(l.Seq, "it is another subscriber's")
		case s.PreviousSeq != previous:
			return c.broken(s.PreviousSeq, "it is missing from the subscriber's history")
		default:
			previous = l.Seq
		}
	}
	if previous != c.LastSeq {
		return c.broken(c.LastSeq, "cut off: the checkpoint names it as the subscriber's last")
	}
	if old := c.earlier; old.Size > 0 && end.Consistency == nil && old.Size < c.Size {
		return errors.New("the proof was not made with --since this earlier checkpoint")
	} else if old.Size > 0 && tlog.CheckTree(end.Consistency, int64(c.Size), c.Root, int64(old.Size), old.Root) != nil {
		return &block.Break{From: 1, To: old.Size, Cause: fmt.Errorf("%w, or the proof was made for another checkpoint", ErrRewritten)}
	}
	c.ended = true
	return nil
}
