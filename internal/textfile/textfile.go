// Package textfile reads text however an editor or a shell has saved it.
package textfile

import (
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Reader drops a byte-order mark, converts UTF-16 that has one to UTF-8, and turns
// CRLF and CR into LF. Other bytes pass as they are, valid or not.
func Reader(r io.Reader) io.Reader {
	return &lineEnds{from: transform.NewReader(r, unicode.BOMOverride(transform.Nop))}
}

// lineEnds ends a line at its CR, without waiting to see whether an LF follows.
type lineEnds struct {
	from    io.Reader
	afterCR bool
}

func (l *lineEnds) Read(p []byte) (int, error) {
	n, err := l.from.Read(p)
	kept := p[:0]
	for _, c := range p[:n] {
		if c == '\r' {
			kept = append(kept, '\n')
		} else if c != '\n' || !l.afterCR {
			kept = append(kept, c)
		}
		l.afterCR = c == '\r'
	}
	return len(kept), err
}
