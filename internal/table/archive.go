package table

import (
	"archive/zip"
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

const (
	// maxWorkbookBytes bounds an .xlsx file. A full sheet of ten columns takes about 60 MiB.
	maxWorkbookBytes = 256 << 20
	// maxUnpackedBytes and maxRatio bound all the XML that is read from a workbook.
	// Real sheets unpack to between 5 and 30 times their size.
	maxUnpackedBytes = 2 << 30
	maxRatio         = 200
	// minUnpackedBytes is what any workbook may unpack to, whatever its ratio.
	minUnpackedBytes = 16 << 20
	// maxPieceBytes bounds what the libraries hold whole: the archive's list of
	// files, and one XML token.
	maxPieceBytes = 1 << 20

	zipMagic = "PK\x03\x04"
)

var errPiece = fmt.Errorf("a tag, a text or the list of files in it is %w: the limit is %d MiB", ErrTooLarge, maxPieceBytes>>20)

// Spool returns an empty temporary file that has no name, so that the numbers
// written to it are gone when it is closed or the process dies.
func Spool() (*os.File, error) {
	f, err := os.CreateTemp("", "consentd-")
	if err != nil {
		return nil, fmt.Errorf("make a temporary file (TMPDIR sets where): %w", err)
	}
	if err := os.Remove(f.Name()); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// archive reads a workbook's XML parts within the limits. Spreadsheet libraries
// load whole parts, and give a streamed cell without the style that makes it a date.
type archive struct {
	files  []*zip.File
	budget int64 // how many more bytes may be unpacked
}

func openArchive(f io.ReaderAt, size int64) (*archive, error) {
	metered := &meteredFile{f, maxPieceBytes}
	z, err := zip.NewReader(metered, size)
	if err != nil {
		return nil, err
	}
	metered.left = 2 * maxUnpackedBytes
	return &archive{z.File, min(max(size*maxRatio, minUnpackedBytes), maxUnpackedBytes)}, nil
}

type meteredFile struct {
	file io.ReaderAt
	left int64
}

func (m *meteredFile) ReadAt(p []byte, offset int64) (int, error) {
	if m.left -= int64(len(p)); m.left < 0 {
		return 0, errPiece
	}
	return m.file.ReadAt(p, offset)
}

func (a *archive) find(name string) *zip.File {
	i := slices.IndexFunc(a.files, func(f *zip.File) bool {
		return strings.EqualFold(strings.ReplaceAll(f.Name, `\`, "/"), name)
	})
	if i < 0 {
		return nil
	}
	return a.files[i]
}

// open charges the part's declared size, which archive/zip holds it to.
func (a *archive) open(name string) (*part, error) {
	f := a.find(name)
	if f == nil {
		return nil, errors.New("one of its parts is missing")
	}
	size := int64(min(f.UncompressedSize64, maxUnpackedBytes+1))
	if a.budget -= size; a.budget < 0 {
		return nil, fmt.Errorf("it is %w when unpacked: the limit is %d GiB, and %d times the file's size; save it as CSV",
			ErrTooLarge, maxUnpackedBytes>>30, maxRatio)
	}
	in, err := f.Open() // holds nothing but memory, so it needs no closing
	if err != nil {
		return nil, err
	}
	p := &part{in: in}
	p.decoder = xml.NewDecoder(bufio.NewReader(p))
	return p, nil
}

// each calls visit for every start tag of a part.
func (a *archive) each(name string, visit func(*part, xml.StartElement) error) error {
	p, err := a.open(name)
	for err == nil {
		var token xml.Token
		token, err = p.token()
		if start, ok := token.(xml.StartElement); ok {
			err = visit(p, start)
		}
	}
	if err == io.EOF { //nolint:errorlint // as in Reader.Err
		return nil
	}
	return err
}

// part is one XML file of a workbook.
type part struct {
	in      io.Reader
	decoder *xml.Decoder
	read    int // bytes since the last token
	depth   int
}

func (p *part) Read(buf []byte) (int, error) {
	if p.read > maxPieceBytes {
		return 0, errPiece
	}
	n, err := p.in.Read(buf)
	p.read += n
	return n, err
}

// token returns io.EOF only where every element is closed.
func (p *part) token() (xml.Token, error) {
	p.read = 0
	token, err := p.decoder.RawToken()
	switch token.(type) {
	case xml.StartElement:
		p.depth++
	case xml.EndElement:
		p.depth--
	}
	var syntax *xml.SyntaxError
	if errors.As(err, &syntax) || errors.Is(err, io.EOF) && p.depth != 0 {
		return nil, errors.New("its XML is malformed") // the library's error can quote a cell
	}
	return token, err
}

// text returns the value of the cell or shared string that has just been opened,
// without its formula and its phonetic hints.
func (p *part) text() (string, error) {
	var (
		out          []byte
		wanted, hint bool
	)
	for depth := p.depth; p.depth >= depth; {
		token, err := p.token()
		if err != nil {
			return "", err
		}
		switch t := token.(type) {
		case xml.StartElement:
			hint = hint || t.Name.Local == "rPh"
			wanted = !hint && (t.Name.Local == "t" || t.Name.Local == "v")
		case xml.EndElement:
			hint, wanted = hint && t.Name.Local != "rPh", false
		case xml.CharData:
			if wanted {
				out = append(out, t...)
			}
		}
		if len(out) > maxRowBytes {
			return "", fmt.Errorf("a cell is %w: the limit is %d KiB", ErrTooLarge, maxRowBytes>>10)
		}
	}
	return string(out), nil
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
