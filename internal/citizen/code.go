package citizen

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/acks"
	"github.com/ghasi/consentd/internal/bus"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/ledger"
)

// Anyone can ask for a code for any number, so codes stay off the ledger, which
// keeps things for years. They are in a bucket that all replicas share, as MACs.

const (
	codeBucket     = "CONSENT_CODES"
	codesPerHour   = 5
	guessesPerCode = 5
	// codesPerDay holds someone who guesses all day to one chance in ten thousand.
	codesPerDay = 20
	day         = 24 * time.Hour
)

// Refusals of a code.
var (
	// ErrWrongCode is the same for a number that was sent none.
	ErrWrongCode = errors.New("the code is wrong, has expired, or has been used or tried too often")
	ErrNoCodes   = errors.New("codes are not sent here: sign in with the platform")
	ErrPrefix    = errors.New("codes are not sent to numbers of this country")
)

// codes is one number's state.
type codes struct {
	SentAt  []time.Time `json:"sentAt"`
	MAC     []byte      `json:"mac,omitempty"`
	Expires time.Time   `json:"expires"`
	Guesses int         `json:"guesses"`
}

// SendCode sends a one-time code, which replaces any before it. It does not
// look at the ledger, so nothing about it shows whether the number is known.
func (s *Service) SendCode(ctx context.Context, address string, number msisdn.Number, language string) (expires time.Time, err error) {
	if s.Settings.SignInURL != "" {
		return expires, ErrNoCodes
	}
	if p := s.Settings.CodePrefixes; len(p) > 0 && !hasPrefix(number, p) {
		return expires, ErrPrefix
	}
	if err := s.addressCodes.take(address); err != nil {
		return expires, err
	}
	n, err := rand.Int(rand.Reader, big.NewInt(1e6))
	if err != nil {
		return expires, err
	}
	ctx, cancel := context.WithTimeout(ctx, s.writeTimeout)
	defer cancel()
	code, now, counted := fmt.Sprintf("%06d", n), time.Now(), false
	expires = now.Add(s.Settings.CodeTTL)
	err = s.updateCodes(ctx, number, func(c *codes) error {
		c.SentAt = slices.DeleteFunc(c.SentAt, func(at time.Time) bool { return now.Sub(at) >= day })
		if n := len(c.SentAt); n >= codesPerDay || n >= codesPerHour && now.Sub(c.SentAt[n-codesPerHour]) < time.Hour {
			s.codeResults.WithLabelValues("withheld").Inc()
			return ErrBusy
		}
		// Only a code that would be sent counts against the total.
		if !counted {
			if err := s.codes.take(""); err != nil {
				return err
			}
		}
		*c, counted = codes{SentAt: append(c.SentAt, now), MAC: s.codeMAC(number, code), Expires: expires}, true
		return nil
	})
	if err != nil {
		return expires, err
	}
	return expires, s.publishCode(ctx, number, codeText(s.Language(language), code), expires)
}

func (s *Service) publishCode(ctx context.Context, number msisdn.Number, body string, expires time.Time) error {
	sender, js := s.Settings.Sender, s.Bus.Public
	link := s.Policy.Get().Config.SMPP.LinkOf(sender)
	if link != "" {
		js = s.Bus.Private
	}
	m, err := acks.SignInCode(s.Keys.Reply, sender, number, body, consent.Reply{MessageID: uuid.NewString(), ExpiresAt: consent.At(expires), Link: link})
	if err != nil {
		return err
	}
	if _, err := js.PublishMsg(ctx, m); err != nil {
		return unavailable(err)
	}
	s.codeResults.WithLabelValues("sent").Inc()
	return nil
}

// checkCode answers only once the guess is counted, so guesses made at once are no better than in turn.
func (s *Service) checkCode(ctx context.Context, number msisdn.Number, typed string) error {
	ctx, cancel := context.WithTimeout(ctx, s.writeTimeout)
	defer cancel()
	guess, right := s.codeMAC(number, latinDigits(typed)), false
	err := s.updateCodes(ctx, number, func(c *codes) error {
		if c.MAC == nil || c.Guesses >= guessesPerCode || !time.Now().Before(c.Expires) {
			return ErrWrongCode
		}
		c.Guesses++
		if right = hmac.Equal(guess, c.MAC); right {
			c.MAC = nil
		}
		return nil
	})
	switch {
	case err == nil && right:
		s.codeResults.WithLabelValues("right").Inc()
		return nil
	case err == nil || errors.Is(err, ErrWrongCode):
		s.codeResults.WithLabelValues("wrong").Inc()
		return ErrWrongCode
	}
	return err
}

func (s *Service) codeMAC(number msisdn.Number, code string) []byte {
	return s.MAC("code", []byte(number.E164()+" "+code))
}

// latinDigits keeps the digits of what was typed on any of the four keyboards.
func latinDigits(typed string) string {
	return strings.Map(func(r rune) rune {
		for _, zero := range []rune{'0', '۰', '٠'} {
			if zero <= r && r <= zero+9 {
				return '0' + r - zero
			}
		}
		return -1
	}, typed)
}

// updateCodes changes a number's state by compare-and-swap, unless change fails.
func (s *Service) updateCodes(ctx context.Context, number msisdn.Number, change func(*codes) error) error {
	kv, err := s.Bus.Bucket(ctx, codeBucket, day)
	if err != nil {
		return unavailable(err)
	}
	hash := s.Keys.Hash(number)
	key := hex.EncodeToString(s.MAC("codes of", hash[:]))
	for {
		var c codes
		var revision uint64
		m, err := kv.Get(ctx, key)
		if err == nil {
			revision, err = m.Revision(), json.Unmarshal(m.Value(), &c)
		}
		if err != nil && !errors.Is(err, jetstream.ErrKeyNotFound) {
			return unavailable(err)
		}
		if err := change(&c); err != nil {
			return err
		}
		value, err := json.Marshal(c)
		if err != nil {
			return err
		}
		if _, err = kv.Update(ctx, key, value, revision); err == nil {
			return nil
		} else if !errors.Is(err, jetstream.ErrKeyExists) && !bus.WrongSequence(err) {
			return unavailable(err)
		}
	}
}

func unavailable(err error) error { return errors.Join(ledger.ErrUnavailable, bus.Explain(err)) }
