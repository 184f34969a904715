package consent

import (
	"encoding/json"
	"errors"
)

// Author says who asked for an entry, and in which request.
type Author struct{ Actor, TraceID string }

func (tx *Tx) appendBy(by Author, p Payload, private Private) error {
	p.Actor, p.TraceID = by.Actor, by.TraceID
	return tx.Append(&Entry{Payload: p, Private: private})
}

// getJSON returns the zero value for a key that is not there.
func getJSON[T any](tx *Tx, k []byte) (v T, found bool, err error) {
	value, err := tx.get(k)
	if err != nil || value == nil {
		return v, false, err
	}
	err = json.Unmarshal(value, &v)
	return v, true, err
}

// putJSON is for Apply alone.
func putJSON[T any](tx *Tx, k []byte, v T, forget Time) error {
	value, err := json.Marshal(v)
	tx.put(k, Write{Value: value, Forget: forget})
	return err
}

// scanJSON returns the committed values under a prefix, in order of key.
func scanJSON[T any](tx *Tx, prefix []byte) ([]T, error) {
	var all []T
	var bad error
	err := tx.store.Scan(prefix, prefix, func(_, value []byte) bool {
		var v T
		bad = json.Unmarshal(value, &v)
		all = append(all, v)
		return bad == nil
	})
	return all, errors.Join(err, bad)
}
