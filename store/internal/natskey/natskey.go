// Package natskey turns keys into NATS subjects, and back.
package natskey

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"

	"github.com/dragoman/dragoman/core"
)

// A subject has to fit in a 4 KB protocol line, so what exceeds these bounds is
// replaced by its digest.
const (
	maxTokenBytes = 128
	// MaxTokens is how many segments get a token each.
	MaxTokens = 16
)

// Escaping never yields these, so they cannot be mistaken for part of a key.
const (
	emptyToken = "="
	digestMark = "~"
)

// Subject appends one token for each segment to root.
func Subject(root string, key core.Key) string {
	subject := append(make([]byte, 0, 256), root...)
	for _, segment := range key[:min(len(key), MaxTokens)] {
		start := len(subject) + 1
		subject = appendSegment(subject, segment)
		if len(subject)-start > maxTokenBytes {
			subject = append(subject[:start], Digest([]byte(segment))...)
		}
	}
	if len(key) > MaxTokens {
		subject = append(append(subject, '.'), Digest(Spell(key[MaxTokens:]))...)
	}
	return string(subject)
}

// Digested reports whether the key cannot be read back from its subject.
func Digested(subject string) bool { return strings.Contains(subject, digestMark) }

// Digest is the token that stands for a segment that is too long.
func Digest(text []byte) string {
	sum := sha256.Sum256(text)
	return digestMark + base64.RawURLEncoding.EncodeToString(sum[:])
}

// Spell escapes a key in full, with a dot before each segment.
func Spell(key core.Key) (text []byte) {
	for _, segment := range key {
		text = appendSegment(text, segment)
	}
	return text
}

func appendSegment(text []byte, segment string) []byte {
	const hex = "0123456789ABCDEF"
	text = append(text, '.')
	if segment == "" {
		return append(text, emptyToken...)
	}
	for i := range len(segment) {
		switch c := segment[i]; {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9', c == '-', c == '_':
			text = append(text, c)
		default:
			text = append(text, '%', hex[c>>4], hex[c&15])
		}
	}
	return text
}

// Parse is the inverse of Spell.
func Parse(text string) (core.Key, error) {
	key := core.Key(strings.Split(text, ".")[1:])
	for i, token := range key {
		if token == emptyToken {
			token = ""
		}
		segment, err := url.PathUnescape(token)
		if err != nil {
			return nil, fmt.Errorf("a stored key is damaged: %w", err)
		}
		key[i] = segment
	}
	return key, nil
}
