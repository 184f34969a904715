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

type member struct {
	name string
	// path leads to it through embedded structs.
	path                []int
	omitEmpty, omitZero bool
	encode              encoder
}

// members flattens a struct. Every field must have a name in its tag, and no two
// the same, for it knows none of encoding/json's rules for choosing.
func members(t reflect.Type, path []int) (all []member) {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	for f := range t.Fields() {
		path, tag := append(slices.Clone(path), f.Index...), strings.Split(f.Tag.Get("json"), ",")
		if f.Anonymous && tag[0] == "" {
			all = append(all, members(f.Type, path)...)
		} else if f.IsExported() && tag[0] != "-" {
			all = append(all, member{tag[0], path, slices.Contains(tag, "omitempty"), slices.Contains(tag, "omitzero"), encoderOf(f.Type)})
		}
	}
	return all
}

// in returns the member's value, unless it is to be left out.
func (m *member) in(v reflect.Value) (_ reflect.Value, ok bool) {
	for _, i := range m.path {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				return v, false
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	switch kind := v.Kind(); {
	case m.omitEmpty && (kind == reflect.Slice || kind == reflect.Map):
		return v, v.Len() > 0
	case m.omitZero || m.omitEmpty && kind != reflect.Struct && kind != reflect.Array:
		return v, !v.IsZero()
	}
	return v, true
}

func structEncoder(t reflect.Type) encoder {
	all := members(t, nil)
	slices.SortFunc(all, func(a, b member) int { return compareUTF16([]byte(a.name), []byte(b.name)) })
	for i := range all {
		all[i].name = string(appendString(nil, all[i].name)) + ":"
	}
	return func(w *writer, v reflect.Value) {
		w.out = append(w.out, '{')
		start := len(w.out)
		for i := range all {
			if field, ok := all[i].in(v); ok {
				if len(w.out) > start {
					w.out = append(w.out, ',')
				}
				w.out = append(w.out, all[i].name...)
				all[i].encode(w, field)
			}
		}
		w.out = append(w.out, '}')
	}
}
