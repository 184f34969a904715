package snapshot

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/ghasi/consentd/internal/ledger/store"
	"github.com/ghasi/consentd/internal/secrets"
)

func FuzzOnlyWhatWasWrittenIsRead(f *testing.F) {
	keys, err := secrets.Generate()
	if err != nil {
		f.Fatal(err)
	}
	pairs := []store.Pair{{Key: []byte("a"), Value: []byte{}}, {Key: []byte("bb"), Value: []byte("value"), Expires: 1 << 40}}
	var whole bytes.Buffer
	if err := Write(&whole, keys, func(add func(store.Pair) error) error { return errors.Join(add(pairs[0]), add(pairs[1])) }); err != nil {
		f.Fatal(err)
	}
	for i := range whole.Len() {
		f.Add(uint(i), byte(1), uint(0))
		f.Add(uint(0), byte(0), uint(i))
	}
	f.Fuzz(func(t *testing.T, at uint, change byte, cut uint) {
		data := bytes.Clone(whole.Bytes())
		data[at%uint(len(data))] ^= change
		data = data[:len(data)-int(cut%uint(len(data)))]
		var got []store.Pair
		err := Read(bytes.NewReader(data), keys, func(p ...store.Pair) error { got = append(got, p...); return nil })
		if intact := bytes.Equal(data, whole.Bytes()); intact != (err == nil) || intact && !reflect.DeepEqual(got, pairs) {
			t.Errorf("read %v, %v", got, err)
		}
	})
}
