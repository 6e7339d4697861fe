package textfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const clean = "name: Zoë\n\ngreeting: 你好 🌍\n"

var encodings = map[string]encoding.Encoding{
	"UTF-8":             unicode.UTF8,
	"UTF-8 marked":      unicode.UTF8BOM,
	"UTF-16LE marked":   unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
	"UTF-16BE marked":   unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	"UTF-16LE unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	"UTF-16BE unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	"UTF-32LE marked":   utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	"UTF-32BE marked":   utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
}

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	for name, enc := range encodings {
		for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
			text := strings.ReplaceAll(clean, "\n", lineEnd)
			saved, err := enc.NewEncoder().Bytes([]byte(text))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Decode(saved); err != nil || string(got) != clean {
				t.Errorf("%s, %q: Decode gave %q, %v", name, lineEnd, got, err)
			}
			got, err := io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(saved))))
			if err != nil || string(got) != text {
				t.Errorf("%s, %q: NewReader gave %q, %v", name, lineEnd, got, err)
			}
		}
	}
}

func TestShortFiles(t *testing.T) {
	for saved, want := range map[string]string{"": "", "a": "a", "\xFF\xFE": "", utf8Mark: "", utf8Mark + utf8Mark + "a": "a", "a\x00": "a"} {
		if got, err := Decode([]byte(saved)); err != nil || string(got) != want {
			t.Errorf("%q gave %q, %v", saved, got, err)
		}
	}
}

func TestReadNamesFileLineAndCause(t *testing.T) {
	path := filepath.Join(t.TempDir(), "table.yaml")
	if _, err := Read(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
	if err := os.WriteFile(path, []byte("a: 1\r\nb: 2\r\nc: Zo\xEB\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Read(path)
	if bad, ok := errors.AsType[*EncodingError](err); !ok || bad.Line != 3 {
		t.Fatalf("got %v", err)
	}
	for _, want := range []string{path + ":3: ", "ë", "Windows-1252", "UTF-8"} {
		if !strings.Contains(err.Error(), want) {
			t.Errorf("%q lacks %q", err, want)
		}
	}
}

func TestReaderKeepsAnEarlyError(t *testing.T) {
	broken := errors.New("disk")
	got, err := io.ReadAll(NewReader(io.MultiReader(strings.NewReader("ab"), iotest.ErrReader(broken))))
	if string(got) != "ab" || !errors.Is(err, broken) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAppendRepaired(t *testing.T) {
	if got := AppendRepaired([]byte(">"), []byte("Zo\xEB \x80 é \uFFFD")); string(got) != ">Zoë € é \uFFFD" {
		t.Errorf("got %q", got)
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{clean, "\xFF\xFEa\x00\r\x00", "\x00a\xD8\x00", "caf\xE9"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, saved []byte) {
		text, err := Decode(saved)
		if err != nil {
			return
		}
		if again, err := Decode(text); err != nil || !bytes.Equal(again, text) || !utf8.Valid(text) {
			t.Errorf("%q decoded to %q, which is not clean", saved, text)
		}
	})
}
