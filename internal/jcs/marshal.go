package jcs

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Marshal returns the canonical form of what encoding/json makes of v, with
// every string in Unicode NFC. It reports whether that has changed any string.
//
// It runs for every entry, and so works out the order of a struct's members once,
// and writes the common kinds of value directly.
func Marshal[T any](v *T) (text []byte, changed bool, err error) {
	const usual = 640
	w := writer{out: make([]byte, 0, usual)}
	encoderOf(reflect.TypeFor[T]())(&w, reflect.ValueOf(v).Elem())
	return w.out, w.changed, w.err
}

type writer struct {
	out     []byte
	changed bool
	err     error
}

// encoder writes an addressable value of one type.
type encoder func(*writer, reflect.Value)

// encoders caches the encoder of each reflect.Type.
var encoders sync.Map

func encoderOf(t reflect.Type) encoder {
	known, ok := encoders.Load(t)
	if !ok {
		known, _ = encoders.LoadOrStore(t, newEncoder(t))
	}
	return known.(encoder)
}

// Appender is a value that appends itself as canonical JSON.
type Appender interface{ AppendJSON(dst []byte) []byte }

func newEncoder(t reflect.Type) encoder {
	switch is := reflect.PointerTo(t).Implements; {
	case is(reflect.TypeFor[Appender]()):
		return func(w *writer, v reflect.Value) { w.out = v.Addr().Interface().(Appender).AppendJSON(w.out) }
	case is(reflect.TypeFor[json.Marshaler]()):
		return (*writer).other
	case is(reflect.TypeFor[encoding.TextMarshaler]()):
		return (*writer).text
	case t.Kind() == reflect.String:
		return func(w *writer, v reflect.Value) { w.string(v.String()) }
	case t.Kind() == reflect.Uint64:
		return (*writer).uint
	case t.Kind() == reflect.Slice && t.Elem().Kind() != reflect.Uint8 || t.Kind() == reflect.Slice && t.Elem().NumMethod() > 0:
		return sliceEncoder(t)
	case t.Kind() == reflect.Struct:
		return structEncoder(t)
	}
	return (*writer).other
}

// other takes the long way round, which is right for any value.
func (w *writer) other(v reflect.Value) {
	text, err := json.Marshal(v.Addr().Interface())
	if err == nil {
		w.changed = w.changed || !isASCII(string(text)) || strings.Contains(string(text), `\ufffd`)
		text, err = (&scanner{text: text, nfc: true}).value(w.out, 0)
	}
	if err != nil {
		w.err = err
		return
	}
	w.out = text
}

func (w *writer) text(v reflect.Value) {
	text, err := v.Addr().Interface().(encoding.TextMarshaler).MarshalText()
	if err != nil {
		w.err = err
	}
	w.string(string(text))
}

func (w *writer) string(s string) {
	if !isASCII(s) && (!utf8.ValidString(s) || !norm.NFC.IsNormalString(s)) {
		s, w.changed = norm.NFC.String(string([]rune(s))), true
	}
	w.out = appendString(w.out, s)
}

func (w *writer) uint(v reflect.Value) {
	const exact = 1 << 53 // beyond this a number is written as the nearest float
	if v.Uint() > exact {
		w.other(v)
		return
	}
	w.out = strconv.AppendUint(w.out, v.Uint(), 10)
}

func isASCII(s string) bool {
	var all byte
	for i := range len(s) {
		all |= s[i]
	}
	return all < utf8.RuneSelf
}

func sliceEncoder(t reflect.Type) encoder {
	element := encoderOf(t.Elem())
	return func(w *writer, v reflect.Value) {
		if v.Len() == 0 {
			w.other(v)
			return
		}
		for i, before := 0, byte('['); i < v.Len(); i, before = i+1, ',' {
			w.out = append(w.out, before)
			element(w, v.Index(i))
		}
		w.out = append(w.out, ']')
	}
}

// maxParts is the most structs that one may embed, at any depth.
const maxParts = 32

// field is a place in a struct's parts. Part 0 is the struct itself, and each of
// the others is a struct that an earlier part embeds.
type field struct{ part, index int }

type member struct {
	field
	name                string
	omitEmpty, omitZero bool
	encode              encoder
}

// layout is a struct, flattened. Every field must have a name in its tag, and no
// two the same, for it knows none of encoding/json's rules for choosing.
type layout struct {
	embedded []field // the parts from 1 on
	members  []member
}

func (l *layout) add(t reflect.Type, part int) {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	for f := range t.Fields() {
		at, tag := field{part, f.Index[0]}, strings.Split(f.Tag.Get("json"), ",")
		if f.Anonymous && tag[0] == "" {
			l.embedded = append(l.embedded, at)
			l.add(f.Type, len(l.embedded))
		} else if f.IsExported() && tag[0] != "-" {
			l.members = append(l.members, member{at, tag[0], slices.Contains(tag, "omitempty"), slices.Contains(tag, "omitzero"), encoderOf(f.Type)})
		}
	}
}

func (m *member) omits(v reflect.Value) bool {
	switch kind := v.Kind(); {
	case m.omitEmpty && (kind == reflect.Slice || kind == reflect.Map):
		return v.Len() == 0
	case m.omitZero || m.omitEmpty && kind != reflect.Struct && kind != reflect.Array:
		return v.IsZero()
	}
	return false
}

func structEncoder(t reflect.Type) encoder {
	var l layout
	if l.add(t, 0); len(l.embedded) >= maxParts {
		return (*writer).other
	}
	slices.SortFunc(l.members, func(a, b member) int { return compareUTF16([]byte(a.name), []byte(b.name)) })
	for i := range l.members {
		l.members[i].name = string(appendString(nil, l.members[i].name)) + ":"
	}
	return l.encode
}

func (l *layout) encode(w *writer, v reflect.Value) {
	// A part behind a nil pointer stays invalid, and its members cost nothing.
	parts := [maxParts]reflect.Value{v}
	for i, f := range l.embedded {
		if parts[f.part].IsValid() {
			parts[i+1] = reflect.Indirect(parts[f.part].Field(f.index))
		}
	}
	w.out = append(w.out, '{')
	start := len(w.out)
	for i := range l.members {
		m := &l.members[i]
		if !parts[m.part].IsValid() {
			continue
		}
		if value := parts[m.part].Field(m.index); !m.omits(value) {
			if len(w.out) > start {
				w.out = append(w.out, ',')
			}
			w.out = append(w.out, m.name...)
			m.encode(w, value)
		}
	}
	w.out = append(w.out, '}')
}
