package consent

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/ghasi/consentd/internal/jcs"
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

// fill sets every field under v, at random.
func fill(v reflect.Value, random *rand.Rand) {
	if !v.CanSet() || random.IntN(5) == 0 {
		return
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), random)
	case reflect.Struct:
		for _, field := range v.Fields() {
			fill(field, random)
		}
	case reflect.Slice, reflect.Array:
		if n := random.IntN(3); v.Kind() == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), n, n))
		}
		for i := range v.Len() {
			fill(v.Index(i), random)
		}
	case reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(reflect.ValueOf("fa").Convert(v.Type().Key()), reflect.Zero(v.Type().Elem()))
	case reflect.String:
		v.SetString([]string{"plain", "لغو", "\"<\\\n\x01\x7f\u2028", "bad \xff\xfe"}[random.IntN(4)])
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Uint8:
		v.SetUint(random.Uint64N(5))
	case reflect.Uint64:
		v.SetUint(random.Uint64() >> random.IntN(64))
	default:
		if v.CanInt() {
			v.SetInt(random.Int64N(1 << 30))
		}
	}
}

func TestPayloadsAreWrittenAsAnotherImplementationWould(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	for range 2000 {
		var p Payload
		fill(reflect.ValueOf(&p).Elem(), random)
		plain, err := json.Marshal(&p)
		want := jsontext.Value(plain)
		got, _, bad := jcs.Marshal(&p)
		if err = errors.Join(err, bad, want.Canonicalize()); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%v\n got %s\nwant %s", err, got, want)
		}
	}
}

func BenchmarkStop(b *testing.B) {
	w := newWorld(b)
	for mo := w.mo(Stop); b.Loop(); mo.Number++ {
		_, err := w.begin().Receive(mo)
		w.must(err)
	}
}
