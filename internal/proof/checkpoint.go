// Package proof is the format of exports and of subscribers' proofs, and the
// check of them that needs no daemon and no secret. docs/audit.md specifies it.
package proof

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

// origin names the log in its checkpoints and its key. The key tells logs apart.
const origin = "consentd"

// ErrRewritten means that the log does not extend an earlier checkpoint.
var ErrRewritten = errors.New("they are not those that the earlier checkpoint signed: history has been rewritten or cut off")

// Checkpoint is what the log's key signs about the log.
type Checkpoint struct {
	// Size is how many entries there are, Root the hash of the Merkle tree over
	// them, and Head the record hash of the last.
	Size uint64
	Root tlog.Hash
	Head consent.Digest
	// From is the first entry of the export that it is in, and Partial marks one
	// in the middle of it.
	From    uint64
	Partial bool
	// With a Subscriber, LastSeq is their last entry, or zero if they have none.
	Subscriber msisdn.Hash
	LastSeq    uint64
}

// Leaf returns an entry's leaf in the Merkle tree.
func Leaf(recordHash consent.Digest) tlog.Hash { return tlog.RecordHash(recordHash[:]) }

// Key returns the public half of key, as a signed note's verifier key.
func Key(key ed25519.PrivateKey) string {
	text, _ := note.NewEd25519VerifierKey(origin, key.Public().(ed25519.PublicKey)) // fails only on a key of another size
	return text
}

// Sign returns the checkpoint as a signed note.
func (c Checkpoint) Sign(key ed25519.PrivateKey) (string, error) {
	text := fmt.Sprintf("%s\n%d\n%s\nhead %s\n", origin, c.Size, c.Root, c.Head)
	if c.From > 1 {
		text += fmt.Sprintf("from %d\n", c.From)
	}
	if c.Partial {
		text += "partial\n"
	}
	if c.Subscriber != (msisdn.Hash{}) {
		text += fmt.Sprintf("subscriber %s %d\n", c.Subscriber, c.LastSeq)
	}
	const ed25519Algorithm = 1
	keyHash := strings.SplitN(Key(key), "+", 3)[1]
	signer, err := note.NewSigner("PRIVATE+KEY+" + origin + "+" + keyHash + "+" + base64.StdEncoding.EncodeToString(append([]byte{ed25519Algorithm}, key.Seed()...)))
	if err != nil {
		return "", err
	}
	signed, err := note.Sign(&note.Note{Text: text}, signer)
	return string(signed), err
}

func verifier(key string) (note.Verifier, error) {
	v, err := note.NewVerifier(strings.TrimSpace(key))
	if err != nil {
		return nil, errors.New("the key is not a line that `consentd audit key` prints")
	}
	return v, nil
}

// OpenCheckpoint checks a signed note with a key, and reads it.
func OpenCheckpoint(signed, key string) (c Checkpoint, err error) {
	v, err := verifier(key)
	if err != nil {
		return c, err
	}
	n, err := note.Open([]byte(strings.TrimSpace(strings.ReplaceAll(signed, "\r\n", "\n"))+"\n"), note.VerifierList(v))
	if err != nil {
		return c, fmt.Errorf("the checkpoint is not signed by this key: %w", err)
	}
	var root, head string
	if _, err := fmt.Sscanf(n.Text, origin+"\n%d\n%s\nhead %s\n", &c.Size, &root, &head); err != nil || c.Size == 0 {
		return c, errors.New("the signed note is not a checkpoint")
	}
	c.Root, err = tlog.ParseHash(root)
	err = errors.Join(err, c.Head.UnmarshalText([]byte(head)))
	for line := range strings.Lines(n.Text) {
		var hash string
		if _, bad := fmt.Sscanf(line, "subscriber %s %d\n", &hash, &c.LastSeq); bad == nil {
			err = errors.Join(err, c.Subscriber.UnmarshalText([]byte(hash)))
		}
		_, _ = fmt.Sscanf(line, "from %d\n", &c.From) // most lines are not this one
		c.Partial = c.Partial || line == "partial\n"
	}
	return c, err
}
