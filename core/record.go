package core

import (
	"encoding/binary"

	"github.com/dragoman/dragoman/core/event"
)

// A log is a run of records, and a record's offset is its place in that run.
// A record is: kind, field count, time (uvarint), then for each field its
// number, length (uvarint) and JSON. The journal holds the log in batches: a
// version byte, the uvarints offset, consumed and the length of writer, then
// writer and whole records.

const batchVersion = 1

func appendRecord(dst []byte, e *event.Event) []byte {
	dst = binary.AppendUvarint(append(dst, byte(e.Kind), byte(e.Len())), uint64(e.Time))
	for i := range e.Len() {
		field, raw := e.At(i)
		dst = append(binary.AppendUvarint(append(dst, byte(field)), uint64(len(raw))), raw...)
	}
	return dst
}

// readRecord fills e, which then borrows records, and returns the record's size, or 0 if it is damaged.
func readRecord(records []byte, e *event.Event) int {
	if len(records) < 3 {
		return 0
	}
	millis, n := binary.Uvarint(records[2:])
	if n <= 0 {
		return 0
	}
	e.Reset(event.Kind(records[0])).Time = int64(millis)
	at := 2 + n
	for range records[1] {
		if at >= len(records) {
			return 0
		}
		size, n := binary.Uvarint(records[at+1:])
		start := at + 1 + n
		if n <= 0 || size > uint64(len(records)-start) {
			return 0
		}
		end := start + int(size)
		e.Set(event.Field(records[at]), records[start:end:end])
		at = end
	}
	return at
}

func eachRecord(records []byte, visit func(*event.Event)) error {
	var e event.Event
	for len(records) > 0 {
		size := readRecord(records, &e)
		if size == 0 {
			return ErrDamaged
		}
		visit(&e)
		records = records[size:]
	}
	return nil
}

type batch struct {
	offset int64
	// consumed counts the agent's events up to the end of the batch. A new
	// owner reads the agent's replay from the start and skips that many.
	consumed int64
	// writer is set on the empty batch with which a new owner fences the old one.
	writer  string
	records []byte
}

func (b batch) end() int64 { return b.offset + int64(len(b.records)) }

func (b batch) appendTo(dst []byte) []byte {
	dst = append(dst, batchVersion)
	for _, n := range [...]int64{b.offset, b.consumed, int64(len(b.writer))} {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	return append(append(dst, b.writer...), b.records...)
}

func parseBatch(data []byte) (batch, error) {
	if len(data) == 0 || data[0] != batchVersion {
		return batch{}, ErrDamaged
	}
	data = data[1:]
	var header [3]int64
	for i := range header {
		value, n := binary.Uvarint(data)
		if n <= 0 || value > 1<<60 {
			return batch{}, ErrDamaged
		}
		header[i], data = int64(value), data[n:]
	}
	if header[2] > int64(len(data)) {
		return batch{}, ErrDamaged
	}
	return batch{offset: header[0], consumed: header[1], writer: string(data[:header[2]]), records: data[header[2]:]}, nil
}
