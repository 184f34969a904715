package textfile

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

func TestEverySavedFormReadsAlike(t *testing.T) {
	const want = "STOP\n\nلغو\nend"
	for _, end := range []string{"\n", "\r\n", "\r"} {
		text := strings.ReplaceAll(want, "\n", end)
		little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		big, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)
		for _, saved := range []string{text, "\uFEFF" + text, little, big} {
			for _, r := range []io.Reader{strings.NewReader(saved), iotest.OneByteReader(strings.NewReader(saved))} {
				if got, err := io.ReadAll(Reader(r)); err != nil || string(got) != want {
					t.Errorf("%q gave %q, %v", saved, got, err)
				}
			}
		}
	}
}
