package jetstream

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// formatVersion rises with any change that an earlier release would misread.
const formatVersion = 1

// stream is a JetStream stream and the subjects in it.
type stream struct {
	name   string
	root   string
	values string // followed by a key
	parts  string // followed by a key, partsMark and a part's name
}

func newStream(prefix, kind string) stream {
	root := prefix + "." + kind
	return stream{name: prefix + "_" + kind, root: root, values: root + ".v", parts: root + ".p"}
}

// prepare checks the format's version, and only then creates the data streams.
func (s *Store) prepare(ctx context.Context) error {
	const newestOnly = `"max_msgs_per_subject":1`
	const bounded, metaBytes = `,"discard":"new","max_bytes":%d`, 4 << 20
	var limit, metaLimit string
	if s.options.MaxBytes > 0 {
		limit, metaLimit = fmt.Sprintf(bounded, s.options.MaxBytes), fmt.Sprintf(bounded, metaBytes)
	}
	if err := s.ensureStream(ctx, s.meta, newestOnly+metaLimit); err != nil {
		return err
	}
	if err := s.ensureVersion(ctx); err != nil {
		return err
	}
	if err := s.ensureStream(ctx, s.docs, newestOnly+limit); err != nil {
		return err
	}
	return s.ensureStream(ctx, s.logs, `"allow_direct":true`+limit)
}

// ensureStream leaves an existing stream as its operator has set it.
func (s *Store) ensureStream(ctx context.Context, in stream, settings string) error {
	const config = `{"name":"%s","subjects":["%s.>"],"storage":"file","num_replicas":%d,"duplicate_window":%d,%s}`
	create := apiRequest("STREAM.CREATE", in, config, in.name, in.root, s.copies(), int64(time.Minute), settings)
	err := s.retry(ctx, func(ctx context.Context) error {
		var reply ack
		err := s.exchange(ctx, apiRequest("STREAM.INFO", in, ""), &reply)
		if err == nil && reply.Error != nil && reply.Error.Code == codeNoStream {
			if s.options.Mode == backend.Inspect {
				return final{backend.ErrNoStore}
			}
			reply = ack{}
			err = s.exchange(ctx, create, &reply)
		}
		if err == nil && reply.Error != nil && reply.Error.Code != codeStreamExists {
			return reply.Error
		}
		return err
	})
	if hasCode(err, codeSizeRequired) {
		return errors.New("this NATS account requires a size limit on each stream: set storage.max_size, of which it reserves twice as much and 4 MiB")
	} else if err != nil {
		return fmt.Errorf("stream %s: %w", in.name, err)
	}
	return nil
}

func (s *Store) copies() int {
	switch {
	case s.options.Replicas > 0:
		return s.options.Replicas
	case s.conn.ConnectedClusterName() != "":
		return 3
	}
	return 1
}

func (s *Store) ensureVersion(ctx context.Context) error {
	subject := s.meta.root + ".version"
	for {
		found, err := s.last(ctx, s.meta, subject)
		if err != nil {
			return fmt.Errorf("read the format version: %w", err)
		}
		if found.sequence != 0 {
			return checkVersion(found.data)
		}
		_, err = s.commit(ctx, &change{in: s.meta, subject: subject, id: s.newWriteID()}, []byte(strconv.Itoa(formatVersion)))
		if err != nil && !errors.Is(err, core.ErrConflict) {
			return fmt.Errorf("write the format version: %w", err)
		}
	}
}

func checkVersion(text []byte) error {
	version, err := strconv.Atoi(strings.TrimSpace(string(text)))
	switch {
	case err != nil || version < 1:
		return fmt.Errorf("the store's format version %.20q is not a positive number", text)
	case version > formatVersion:
		return fmt.Errorf("the store was %w: its format is version %d, and this release reads up to version %d; upgrade dragoman",
			backend.ErrNewerFormat, version, formatVersion)
	}
	return nil
}
