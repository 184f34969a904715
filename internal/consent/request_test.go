package consent

import (
	"errors"
	"testing"
	"time"
)

func TestAnAnswerIsRecalledForADay(t *testing.T) {
	w := newWorld(t)
	first, other := Request{Digest{1}, Digest{2}}, Request{Digest{1}, Digest{3}}
	_, err := w.do(func(tx *Tx) error { return tx.Remember(Author{}, first, []byte("answer")) })
	w.must(err)
	w.now = w.now.Add(24*time.Hour - time.Second)
	if got, err := w.begin().Recall(first); string(got) != "answer" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := w.begin().Recall(other); !errors.Is(err, ErrKeyReused) {
		t.Errorf("another body: %v", err)
	}
	w.now = w.now.Add(time.Second)
	if got, err := w.begin().Recall(other); got != nil || err != nil {
		t.Errorf("after a day: %q, %v", got, err)
	}
}
