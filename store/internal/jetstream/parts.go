package jetstream

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/bus"
)

const (
	maxPartBytes = 256 << 10
	// cleanupTime bounds a clean-up that the sweep would otherwise do.
	cleanupTime = 2 * time.Second
)

// partsMark cannot be part of an escaped key.
const partsMark = ".#."

var errPartMissing = fmt.Errorf("%w: a part of a value is missing", core.ErrDamaged)

func (s *Store) partBytes() int { return min(bus.Capacity(s.conn), maxPartBytes) }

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
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTime)
	defer cancel()
	if _, err := s.purge(ctx, in, name+".*", 0); err != nil {
		s.options.Logger.Debug().Err(err).Msg("unused parts are left for the sweep")
	}
}

// overflow keeps a large message between replicas as parts with no value.
type overflow struct{ *Store }

func (o overflow) Hold(ctx context.Context, data []byte) (string, error) {
	name := (&change{in: o.docs, subject: o.docs.values, id: o.newWriteID()}).partsName()
	reference, err := o.storeParts(ctx, name, data)
	if err != nil {
		o.discardParts(ctx, o.docs, name)
	}
	return reference, err
}

func (o overflow) Fetch(ctx context.Context, reference string) ([]byte, error) {
	return o.assemble(ctx, o.docs, nats.Header{headerParts: {reference}}, nil)
}

func (o overflow) Release(ctx context.Context, reference string) {
	name, _ := partsOf(nats.Header{headerParts: {reference}})
	o.discardParts(ctx, o.docs, name)
}
