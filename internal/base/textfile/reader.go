package textfile

import (
	"bufio"
	"bytes"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const utf8Mark = "\xEF\xBB\xBF"

// NewReader streams r as UTF-8 without a byte-order mark. It decodes UTF-16 and
// UTF-32 that have a mark, and UTF-16 without one if the text starts in ASCII.
// Line ends stay as they are. Nothing is read before the first Read.
func NewReader(r io.Reader) io.Reader { return &reader{source: r} }

type reader struct {
	source  io.Reader
	sniffed bool
}

func (r *reader) Read(p []byte) (int, error) {
	if !r.sniffed {
		r.sniffed = true
		r.source = withoutMark(asUTF8(r.source))
	}
	return r.source.Read(p)
}

func asUTF8(source io.Reader) io.Reader {
	head, whole := peek(source, 4)
	if wide := wideEncoding(head); wide != nil {
		return wide.NewDecoder().Reader(whole)
	}
	return whole
}

func wideEncoding(head []byte) encoding.Encoding {
	switch {
	case len(head) < 2:
		return nil
	case string(head) == "\xFF\xFE\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case string(head) == "\x00\x00\xFE\xFF":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case string(head[:2]) == "\xFF\xFE", head[0] != 0 && head[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case string(head[:2]) == "\xFE\xFF", head[0] == 0 && head[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// withoutMark drops every leading mark: tools that each add their own leave two.
func withoutMark(source io.Reader) io.Reader {
	buffered := bufio.NewReaderSize(source, 16)
	for {
		if head, _ := buffered.Peek(len(utf8Mark)); string(head) != utf8Mark {
			return buffered
		}
		_, _ = buffered.Discard(len(utf8Mark))
	}
}

// peek returns up to n first bytes, and a reader of all of source that keeps
// reporting an error met on the way.
func peek(source io.Reader, n int) ([]byte, io.Reader) {
	head, err := io.ReadAll(io.LimitReader(source, int64(n)))
	switch {
	case err != nil:
		source = failing{err}
	case len(head) < n:
		source = failing{io.EOF}
	}
	return head, io.MultiReader(bytes.NewReader(head), source)
}

type failing struct{ err error }

func (f failing) Read([]byte) (int, error) { return 0, f.err }
