package smstext

import (
	"bytes"
	"encoding/hex"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"
)

func unhex(t *testing.T, s string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestDecode(t *testing.T) {
	for _, tc := range []struct {
		name       string
		coding     Coding
		data, want string
	}{
		{"GSM at sign inside and last", GSM, "61 00 62 00", "a@b@"},
		{"GSM differs from ASCII", GSM, "02 11 24 40 7F", "$_¤¡à"},
		{"GSM extension", GSM, "1B65 1B28 1B29 1B40", "€{}|"},
		{"GSM unassigned extension", GSM, "1B53 544F50", "STOP"},
		{"GSM dangling escape", GSM, "53544F50 1B", "STOP "},
		{"UTF-8 labelled GSM", GSM, "D984 D8BA D988", "لغو"},
		{"Latin-1 labelled ASCII", ASCII, "41 52 52 CA 54", "ARRÊT"},
		{"ASCII C string", ASCII, "53544F50 40 00", "STOP@"},
		{"Latin-1 that looks like UTF-8", Latin1, "C3 A9", "Ã©"},
		{"UCS-2", UCS2, "0644 063A 0648", "لغو"},
		{"UCS-2 surrogate pair", UCS2, "D83D DED1", "🛑"},
		{"UCS-2 lone surrogate", UCS2, "0041 D83D", "A\uFFFD"},
		{"UCS-2 odd length", UCS2, "0041 06", "A\uFFFD"},
		{"UCS-2 terminator", UCS2, "0041 0000 00", "A"},
		{"UCS-2 byte order mark", UCS2, "FEFF 0644", "ل"},
		{"UCS-2 little-endian", UCS2, "FFFE 4406", "ل"},
		{"text sent as data", Binary, "53544F50 0A", "STOP\n"},
		{"data", Binary, "01 06 53544F50", ""},
		{"data that is not UTF-8", Binary, "53544F50 FF", ""},
	} {
		if got := Decode(tc.coding, unhex(t, tc.data)); got != tc.want {
			t.Errorf("%s: got %q, want %q", tc.name, got, tc.want)
		}
	}
}

func TestPacking(t *testing.T) {
	for _, tc := range []struct {
		text, packed string
		headerLen    int
		decodeOnly   bool
	}{
		{text: "hellohello", packed: "E8329BFD4697D9EC37"},
		{text: "STOP", packed: "53EA130A"},
		{text: "STOPALL", packed: "53EA131A64321B"},
		{text: "STOPALL", packed: "53EA131A643201", decodeOnly: true},
		{text: "STOPALL!", packed: "53EA131A643243"},
		{text: "a@", packed: "6100"},
		{text: "Hello world", packed: "906536FB0DBABFE56C32", headerLen: 6},
		{text: "STOP", packed: "53EA130A", headerLen: 7},
	} {
		packed := unhex(t, tc.packed)
		if got := Decode(GSM, Unpack(packed, tc.headerLen)); got != tc.text {
			t.Errorf("Unpack(%s) reads %q, want %q", tc.packed, got, tc.text)
		}
		if got := Pack(GSM.encode(tc.text), tc.headerLen); !tc.decodeOnly && !bytes.Equal(got, packed) {
			t.Errorf("Pack(%q) = %X, want %s", tc.text, got, tc.packed)
		}
	}
}

func TestPackingRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// The last septet is one that cannot be taken for padding.
		text := append(rapid.SliceOf(rapid.ByteMax(septetMask)).Draw(t, "text"), 'x')
		headerLen := rapid.IntRange(0, 20).Draw(t, "headerLen")
		if got := Unpack(Pack(text, headerLen), headerLen); !bytes.Equal(got, text) {
			t.Fatalf("got %X, want %X", got, text)
		}
	})
}

// Perl's Encode has its own copy of the alphabet.
func TestAlphabetAgreesWithPerl(t *testing.T) {
	if exec.Command("perl", "-MEncode::GSM0338", "-e1").Run() != nil && os.Getenv("CI") != "true" {
		t.Skip("needs perl with its Encode module")
	}
	var all []rune
	for r := range septets {
		all = append(all, r)
	}
	if want := 127 + 10; len(all) != want {
		t.Fatalf("the tables hold %d characters, want %d", len(all), want)
	}
	perl := exec.Command("perl", "-MEncode", "-e", `local $/; print encode("gsm0338", decode("UTF-8", <STDIN>))`)
	perl.Stdin = strings.NewReader(string(all))
	theirs, err := perl.Output()
	if err != nil {
		t.Fatal(err)
	}
	if ours := GSM.encode(string(all)); !bytes.Equal(ours, theirs) {
		t.Errorf("we encode %X\nPerl      %X", ours, theirs)
	}
	if got := Decode(GSM, theirs); got != string(all) {
		t.Errorf("we decode %q, want %q", got, string(all))
	}
}

func TestSplit(t *testing.T) {
	rep := strings.Repeat
	for _, tc := range []struct {
		name, text     string
		alphabet, want Coding
		sizes          []int
	}{
		{"empty", "", GSM, GSM, []int{0}},
		{"full GSM", rep("a", 160), GSM, GSM, []int{160}},
		{"one over", rep("a", 161), GSM, GSM, []int{153, 8}},
		{"an extension counts twice", rep("a", 159) + "€", GSM, GSM, []int{153, 8}},
		{"an escape stays with its septet", rep("a", 152) + "[" + rep("a", 10), GSM, GSM, []int{152, 12}},
		{"full UCS-2", rep("ل", 70), GSM, UCS2, []int{140}},
		{"one over in UCS-2", rep("ل", 71), GSM, UCS2, []int{134, 8}},
		{"emoji at the cut", rep("ل", 66) + "🙏" + rep("ل", 5), GSM, UCS2, []int{132, 14}},
		{"flag at the cut", rep("ل", 65) + "🇦🇫" + rep("ل", 5), GSM, UCS2, []int{130, 18}},
		{"vowel mark at the cut", rep("ل", 67) + "\u064E" + rep("ل", 5), GSM, UCS2, []int{132, 14}},
		{"one character longer than a segment", "ل" + rep("\u064E", 80), GSM, UCS2, []int{134, 28}},
		{"Latin-1", "é[", Latin1, Latin1, []int{2}},
		{"Latin-1 that the air cannot carry", "ê", Latin1, UCS2, []int{2}},
		{"GSM that ASCII cannot carry", "é", ASCII, UCS2, []int{2}},
	} {
		coding, segments := Split(tc.text, tc.alphabet)
		var sizes []int
		for _, s := range segments {
			sizes = append(sizes, len(s))
		}
		if coding != tc.want || !slices.Equal(sizes, tc.sizes) {
			t.Errorf("%s: coding %d in %v bytes, want %d in %v", tc.name, coding, sizes, tc.want, tc.sizes)
		}
		if got := Segments(tc.text); got != len(tc.sizes) {
			t.Errorf("%s: Segments = %d, want %d", tc.name, got, len(tc.sizes))
		}
	}
}

func TestSegmentsFitAndReadAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pool := rapid.SampledFrom([]string{"ab @", "a€[é\n", "لغو a\u200c\u064E🙏🇦🇫"}).Draw(t, "pool")
		text := rapid.StringOfN(rapid.RuneFrom([]rune(pool)), rapid.IntRange(0, 400).Draw(t, "least"), 500, -1).Draw(t, "text")
		coding, segments := Split(text, rapid.SampledFrom([]Coding{GSM, ASCII, Latin1}).Draw(t, "alphabet"))
		headerLen, joined := HeaderLen, ""
		if len(segments) == 1 {
			headerLen = 0
		}
		for _, segment := range segments {
			piece, air := Decode(coding, segment), segment
			if coding != UCS2 {
				air = Pack(GSM.encode(piece), headerLen)
			}
			if headerLen+len(air) > smsBytes {
				t.Fatalf("a segment takes %d bytes", headerLen+len(air))
			}
			joined += piece
		}
		if joined != text {
			t.Fatalf("the segments read %q", joined)
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("STOP\x1b"), uint8(0))
	f.Add([]byte("\xff\xfe\x3d\xd8\x06"), uint8(6))
	f.Fuzz(func(t *testing.T, data []byte, headerLen uint8) {
		for c := GSM; c <= Binary; c++ {
			if text := Decode(c, data); !utf8.ValidString(text) {
				t.Fatalf("coding %d gives invalid UTF-8: %q", c, text)
			}
		}
		text := Unpack(data, int(headerLen))
		if len(text)*septetBits > len(data)*8 || slices.ContainsFunc(text, func(s byte) bool { return s > septetMask }) {
			t.Fatalf("Unpack gives %X", text)
		}
	})
}
