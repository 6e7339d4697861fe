package jetstream

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	maxPartBytes = 256 << 10
	// headerRoom is what a message's headers may need of the payload limit.
	headerRoom = 4 << 10
	// tidyTime bounds a clean-up that the sweep would otherwise do.
	tidyTime = 2 * time.Second
)

var errPartMissing = errors.New("a part of a stored value is missing")

// messageBytes is the most data that one NATS message can carry.
func (s *Store) messageBytes() int { return max(int(s.conn.MaxPayload())-headerRoom, 512) }

func (s *Store) partBytes() int { return min(s.messageBytes(), maxPartBytes) }

// storeParts writes value to name.0, name.1 and so on, and returns the value
// of the headerParts that refers to them.
func (s *Store) storeParts(ctx context.Context, name string, value []byte) (string, error) {
	count := 0
	for part := range slices.Chunk(value, s.partBytes()) {
		if _, err := s.write(ctx, name+"."+strconv.Itoa(count), part); err != nil {
			return "", err
		}
		count++
	}
	return name + " " + strconv.Itoa(len(value)), nil
}

// partsOf returns the name of the parts that a message refers to, if it does,
// and their size in all.
func partsOf(header nats.Header) (name string, size int) {
	name, digits, _ := strings.Cut(header.Get(headerParts), " ")
	size, _ = strconv.Atoi(digits) // 0, which assemble refuses
	return name, size
}

// assemble returns a message's value: its own data, or its parts joined.
func (s *Store) assemble(ctx context.Context, in stream, header nats.Header, data []byte) ([]byte, error) {
	name, size := partsOf(header)
	if name == "" {
		return data, nil
	}
	if size <= 0 {
		return nil, errPartMissing
	}
	value := make([]byte, 0, min(size, 128<<20))
	for i := 0; len(value) < size; i++ {
		part, err := s.last(ctx, in, name+"."+strconv.Itoa(i))
		if err != nil {
			return nil, fmt.Errorf("part %d: %w", i, err)
		}
		if len(part.data) == 0 {
			return nil, errPartMissing
		}
		value = append(value, part.data...)
	}
	return value, nil
}

// discardParts removes parts that nothing refers to, even if ctx has ended.
func (s *Store) discardParts(ctx context.Context, in stream, name string) {
	if name == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyTime)
	defer cancel()
	if _, err := s.purge(ctx, in, name+".*", 0); err != nil {
		s.options.Logger.Debug().Err(err).Msg("unused parts are left for the sweep")
	}
}
