package jcs

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

func TestPublishedVectors(t *testing.T) {
	const dir = "../../../shared/data/public/jcs"
	inputs, _ := filepath.Glob(dir + "/input/*.json")
	if len(inputs) == 0 {
		t.Skip("the RFC 8785 vectors are not beside the checkout")
	}
	for _, name := range inputs {
		input, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		want, err := os.ReadFile(filepath.Join(dir, "output", filepath.Base(name)))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := Canonical(input); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: got %s, %v\nwant %s", name, got, err, want)
		}
	}
}

func TestMarshalComposesEachString(t *testing.T) {
	v := struct {
		Z string `json:"z"`
		A string `json:"a"`
	}{Z: "e\u0301 <\u2028>", A: "\n\u0303"}
	got, changed, err := Marshal(&v)
	if want := "{\"a\":\"\\n\u0303\",\"z\":\"\u00e9 <\u2028>\"}"; err != nil || !changed || string(got) != want {
		t.Errorf("got %s, %v, want %s", got, err, want)
	}
}

func TestRefusals(t *testing.T) {
	for _, text := range []string{"", "{", `{"a":1,"\u0061":2}`, "1e999", "\"\xff\"", strings.Repeat("[", 99) + strings.Repeat("]", 99)} {
		if got, err := Canonical([]byte(text)); err == nil {
			t.Errorf("%q gave %s", text, got)
		}
	}
}

func FuzzAgreesWithAnotherImplementation(f *testing.F) {
	for _, seed := range []string{
		`{"b":[1.0,-0,1e21,1e-7,123456789012345678],"a":{"\ud83d\ude00":null,"\ufb33":true}}`,
		` [ "\u001f\/\u007f\u20ac" , {} , [] , false ] `, `0.000001`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		got, err := Canonical(text)
		want := jsontext.Value(bytes.Clone(text))
		if err != nil || want.Canonicalize() != nil {
			return
		}
		if !bytes.Equal(got, want) {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	})
}
