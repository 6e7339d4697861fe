package sqlstore

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core"
)

// longestName lets three names fit in an entry of a PostgreSQL index, and any session or run id in a name.
const longestName = 800

// escape makes any bytes into text that both engines store, without giving two inputs one form.
func escape(out *strings.Builder, text string, alsoSlash bool) {
	plain := 0
	for plain < len(text) && text[plain] >= ' ' && text[plain] < utf8.RuneSelf && text[plain] != '%' && text[plain] != '/' {
		plain++
	}
	out.WriteString(text[:plain])
	for text = text[plain:]; len(text) > 0; {
		r, size := utf8.DecodeRuneInString(text)
		if r < ' ' || r == '%' || r == '/' && alsoSlash || r == utf8.RuneError && size == 1 {
			fmt.Fprintf(out, "%%%02X", text[0])
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
}

// spell writes a key as a path.
func spell(key core.Key) string {
	var path strings.Builder
	path.Grow(128)
	for _, segment := range key {
		path.WriteByte('/')
		escape(&path, segment, true)
	}
	return path.String()
}

// parseKey is the inverse of spell.
func parseKey(path string) (key core.Key, err error) {
	key = strings.Split(path, "/")[1:]
	for i := range key {
		if key[i], err = url.PathUnescape(key[i]); err != nil {
			return nil, fmt.Errorf("%w: the key %q", core.ErrDamaged, path)
		}
	}
	return key, nil
}

// stemBytes is how much of a long name is kept beside its digest.
const stemBytes = longestName - 2*sha256.Size - len("%~")

// shorten bounds escaped text, in which "%~" never occurs.
func shorten(escaped string) string {
	if len(escaped) <= longestName {
		return escaped
	}
	return fmt.Sprintf("%s%%~%x", clip(escaped, stemBytes), sha256.Sum256([]byte(escaped)))
}

// clip cuts text to at most limit bytes, between two characters.
func clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	for limit > 0 && !utf8.RuneStart(text[limit]) {
		limit--
	}
	return text[:limit]
}

// rowKey is a key as the columns key and long_key hold it.
type rowKey struct{ short, long string }

func keyOf(key core.Key) rowKey {
	path := spell(key)
	if short := shorten(path); short != path {
		return rowKey{short, path}
	}
	return rowKey{short: path}
}

func (k rowKey) parse() (core.Key, error) { return parseKey(cmp.Or(k.long, k.short)) }

// name is a tenant, user or id as a column holds it.
func name(text string) string {
	var escaped strings.Builder
	escape(&escaped, text, false)
	return shorten(escaped.String())
}

// unname turns what columns hold back into names. One that was shortened stays as it is.
func unname(columns ...*string) {
	for _, column := range columns {
		if text, err := url.PathUnescape(*column); err == nil {
			*column = text
		}
	}
}

// longestText is how much of a message the table messages holds, and so how much is searched.
const longestText = 1 << 20

// readable is text as a column holds it. The exact bytes are in its document.
func readable(text string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(clip(text, longestText), "\x00", "\uFFFD"), "\uFFFD")
}
