package consent

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"reflect"
	"strings"
	"testing"
)

// encoding/json silently drops a name that two embedded structs share.
func TestPayloadNamesAreUnique(t *testing.T) {
	seen := map[string]bool{}
	var walk func(reflect.Type)
	walk = func(s reflect.Type) {
		if s.Kind() == reflect.Pointer {
			s = s.Elem()
		}
		for f := range s.Fields() {
			name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
			switch {
			case f.Anonymous:
				walk(f.Type)
			case name == "" || seen[name] && name != "-":
				t.Errorf("%s.%s has the name %q", s.Name(), f.Name, name)
			}
			seen[strings.ToLower(name)], seen[name] = true, true
		}
	}
	walk(reflect.TypeFor[Payload]())
}

func TestLaterVersionsEntries(t *testing.T) {
	w := newWorld(t)
	e, err := Decode([]byte(`{"seq":1,"type":"LEDGER_CREATED","newField":[1]}`), nil, nil)
	w.must(err)
	w.must(w.begin().Apply(e))
	e.Type = "NEW_TYPE"
	if err := w.begin().Apply(e); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("an unknown type: %v", err)
	}
}

func TestStoredSubscriberNoticesDamage(t *testing.T) {
	w := newWorld(t)
	w.grant(acme, Marketing)
	w.receive(w.mo(Stop), Applied, firstStop...)
	s := w.subscriber()
	value := s.marshal(w.keys)
	if s.Number != numberA || bytes.Contains(value, binary.AppendUvarint(nil, uint64(numberA))) {
		t.Error("the number is lost, or is stored in the clear")
	}
	for i := range value {
		value[i] ^= 1
		if err := new(Subscriber).unmarshal(s.Hash, value, w.keys); err == nil {
			t.Errorf("byte %d can change unnoticed", i)
		}
		value[i] ^= 1
	}
}

func FuzzStoredSubscriber(f *testing.F) {
	w := newWorld(f)
	w.receive(w.mo(Stop), Applied, firstStop...)
	hash, seed := w.keys.Hash(numberA), w.subscriber().marshal(w.keys)
	f.Add(seed[:len(seed)-crc32.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		var s, again Subscriber
		if s.unmarshal(hash, binary.BigEndian.AppendUint32(bytes.Clone(body), crc32.ChecksumIEEE(body)), w.keys) != nil {
			return
		}
		if err := again.unmarshal(hash, s.marshal(w.keys), w.keys); err != nil || !reflect.DeepEqual(s, again) {
			t.Errorf("%+v came back as %+v, %v", s, again, err)
		}
	})
}
