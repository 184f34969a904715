// Package secrets generates, stores and uses the secrets that all replicas of
// one ledger share.
package secrets

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/ghasi/consentd/internal/atomicfile"
	"github.com/ghasi/consentd/internal/msisdn"
)

const (
	fileVersion = 1
	keySize     = 32
	// minPepper keeps a chosen pepper beyond guessing: there are few numbers.
	minPepper = 16
)

// file is the secrets as they are stored.
type file struct {
	Version    int    `json:"version"`
	Pepper     string `json:"pepper"`
	SealingKey []byte `json:"sealingKey"`
	LedgerKey  []byte `json:"ledgerKey"`
	ReplyKey   []byte `json:"replyKey"`
	TokenKey   []byte `json:"tokenKey"`
}

// Keys are the secrets, ready for use from any goroutine.
type Keys struct {
	// Each signing key has one use.
	Ledger, Reply, Token ed25519.PrivateKey
	// Commitment identifies these secrets without revealing them. It leaves out
	// the token key, which can be replaced without harm to the ledger.
	Commitment [sha256.Size]byte

	stored file
	sealer cipher.AEAD
	cloak  cipher.Block
}

// Generate returns new secrets.
func Generate() (*Keys, error) {
	random := func() []byte {
		key := make([]byte, keySize)
		_, _ = rand.Read(key) // never fails
		return key
	}
	return fromFile(file{fileVersion, rand.Text(), random(), random(), random(), random()})
}

// Load reads the secrets at path. The error is fs.ErrNotExist if there are none.
func Load(path string) (*Keys, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("secrets: %w", err)
	}
	var f file
	if json.Unmarshal(text, &f) != nil { // the parser's own error could quote a secret
		return nil, fmt.Errorf("secrets: %s is damaged; restore it from your backup", path)
	}
	keys, err := fromFile(f)
	if err != nil {
		return nil, fmt.Errorf("secrets: %s: %w", path, err)
	}
	return keys, nil
}

// Create generates secrets and stores them at path, whole and with mode 0600.
// It never replaces a file: if another process got there first, it loads those.
func Create(path string) (*Keys, error) {
	keys, err := Generate()
	if err != nil {
		return nil, err
	}
	if err := atomicfile.Create(path, keys.write); errors.Is(err, fs.ErrExist) {
		return Load(path)
	} else if err != nil {
		return nil, fmt.Errorf("secrets: %w", err)
	}
	return keys, nil
}

func (k *Keys) write(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(k.stored)
}

func fromFile(f file) (*Keys, error) {
	if f.Version != fileVersion {
		return nil, fmt.Errorf("format version %d is unknown to this consentd", f.Version)
	}
	if len(f.Pepper) < minPepper || len(f.Pepper) > msisdn.MaxPepper {
		return nil, fmt.Errorf("the pepper must have %d to %d bytes", minPepper, msisdn.MaxPepper)
	}
	for _, key := range [][]byte{f.SealingKey, f.LedgerKey, f.ReplyKey, f.TokenKey} {
		if len(key) != keySize {
			return nil, fmt.Errorf("each of the four keys must have %d bytes", keySize)
		}
	}
	k := &Keys{
		Ledger: ed25519.NewKeyFromSeed(f.LedgerKey),
		Reply:  ed25519.NewKeyFromSeed(f.ReplyKey),
		Token:  ed25519.NewKeyFromSeed(f.TokenKey),
		stored: f,
	}
	k.Commitment = [sha256.Size]byte(k.Derive("commitment" + string(f.LedgerKey) + string(f.ReplyKey) + f.Pepper))
	block, err := aes.NewCipher(k.Derive("seal"))
	if err != nil {
		return nil, err
	}
	if k.sealer, err = cipher.NewGCMWithRandomNonce(block); err != nil {
		return nil, err
	}
	k.cloak, err = aes.NewCipher(k.Derive("cloak"))
	return k, err
}

// Derive returns a 32-byte key for one purpose, the same on every replica.
func (k *Keys) Derive(purpose string) []byte {
	mac := hmac.New(sha256.New, k.stored.SealingKey)
	mac.Write([]byte(purpose))
	return mac.Sum(nil)
}

// Hash returns the peppered hash of a number. It does not allocate.
func (k *Keys) Hash(n msisdn.Number) msisdn.Hash { return n.Hash(k.stored.Pepper) }

// Seal encrypts with AES-GCM.
func (k *Keys) Seal(plain []byte) []byte { return k.sealer.Seal(nil, nil, plain, nil) }

// Open decrypts what Seal returned.
func (k *Keys) Open(sealed []byte) ([]byte, error) { return k.sealer.Open(nil, nil, sealed, nil) }

// Cloak encrypts a number in eight bytes, and decrypts it again. The key stream
// comes from the number's own hash, so it is never used for two numbers.
func (k *Keys) Cloak(hash msisdn.Hash, number uint64) uint64 {
	k.cloak.Encrypt(hash[:], hash[:])
	return number ^ binary.BigEndian.Uint64(hash[:])
}
