package jetstream

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/document"
	"github.com/dragoman/dragoman/store/internal/natskey"
)

// Count implements [backend.Engine].
func (s *Store) Count(ctx context.Context) (int64, error) {
	docs, logs, err := s.states(ctx)
	return docs.State.Messages + logs.State.Messages, err
}

func (s *Store) states(ctx context.Context) (docs, logs infoReply, err error) {
	if docs, err = s.info(ctx, apiRequest("STREAM.INFO", s.docs, "")); err == nil {
		logs, err = s.info(ctx, apiRequest("STREAM.INFO", s.logs, ""))
	}
	return docs, logs, err
}

// Verify implements [backend.Engine]. JetStream has nothing to check beyond the messages.
func (s *Store) Verify(context.Context) error { return nil }

// Export implements [backend.Engine]. JetStream has no snapshots, so it fails if anyone writes meanwhile.
func (s *Store) Export(ctx context.Context, visit func(backend.Entry) error) error {
	docs, logs, err := s.states(ctx)
	if err != nil {
		return err
	}
	e := exporter{Store: s, visit: visit, segments: map[string]string{}}
	if err := e.walk(ctx, s.docs, e.document); err != nil {
		return err
	}
	if err := e.walk(ctx, s.logs, e.batch); err != nil {
		return err
	}
	docsNow, logsNow, err := s.states(ctx)
	switch expected := docs.State.Messages + logs.State.Messages; {
	case err != nil:
		return err
	case docsNow.State.Last != docs.State.Last || logsNow.State.Last != logs.State.Last:
		return errors.New("the streams changed while they were read: stop the replicas first")
	case e.messages != expected:
		return fmt.Errorf("%w: only %d of JetStream's %d messages can be read", core.ErrDamaged, e.messages, expected)
	}
	return nil
}

type exporter struct {
	*Store
	visit    func(backend.Entry) error
	messages int64
	// segments spells out digests. A log's subject cannot, but its session's or run's document does.
	segments map[string]string
}

// walk visits a stream's values, each with its subject past the stream's own part.
func (e *exporter) walk(ctx context.Context, in stream, visit func(name string, value []byte, sequence uint64) error) error {
	for after := uint64(0); ; {
		found, err := e.next(ctx, in, in.root+".>", after)
		if err != nil || found.sequence == 0 {
			return err
		}
		after = found.sequence
		e.messages++
		name, isValue := strings.CutPrefix(found.subject, in.values)
		if !isValue {
			continue
		}
		value, err := e.assemble(ctx, in, found.header, found.data)
		if err != nil {
			return fmt.Errorf("%s: %w", found.subject, err)
		}
		if err := visit(name, value, after); err != nil {
			return err
		}
	}
}

func (e *exporter) document(name string, value []byte, _ uint64) error {
	digested := natskey.Digested(name)
	if digested {
		spelled, rest, _ := bytes.Cut(value, []byte{'\n'})
		name, value = string(spelled), rest
	}
	key, err := natskey.Parse(name)
	if err != nil {
		return err
	}
	for i := 0; digested && i < len(key); i++ {
		e.segments[natskey.Digest([]byte(key[i]))] = key[i]
	}
	return e.visit(backend.Entry{Key: key, Value: value})
}

func (e *exporter) batch(name string, value []byte, sequence uint64) error {
	key, err := natskey.Parse(name)
	if err != nil {
		return err
	}
	for i, token := range strings.Split(name, ".")[1:] {
		if segment, known := e.segments[token]; known {
			key[i] = segment
		} else if natskey.Digested(token) {
			e.options.Logger.Warn().Str("log", name).Msg("skipping a log that belongs to no session or run")
			return nil
		}
	}
	return e.visit(backend.Entry{Key: key, Value: value, Position: sequence})
}

// Import implements [backend.Engine]. Batches get new positions, so [Store.Renumber] must follow the last.
func (s *Store) Import(ctx context.Context, entries []backend.Entry) error {
	for _, entry := range entries {
		if err := s.add(ctx, entry); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) add(ctx context.Context, entry backend.Entry) error {
	if entry.Position == 0 {
		_, err := s.Put(ctx, entry.Key, entry.Value, 0)
		return err
	}
	end, err := s.last(ctx, s.logs, natskey.Subject(s.logs.values, entry.Key))
	if err == nil {
		_, err = s.Append(ctx, entry.Key, entry.Value, end.sequence)
	}
	return err
}

// Renumber makes each session name the position at which its transcript now ends.
func (s *Store) Renumber(ctx context.Context) error {
	sessions, err := s.List(ctx, core.Key{document.SpaceSession})
	for i := 0; err == nil && i < len(sessions); i++ {
		err = s.renumber(ctx, sessions[i])
	}
	return err
}

func (s *Store) renumber(ctx context.Context, session core.Key) error {
	end, err := s.last(ctx, s.logs, natskey.Subject(s.logs.values, document.NameOf(session).In(document.SpaceTranscript)))
	if err != nil || end.sequence == 0 {
		return err
	}
	value, revision, err := s.Get(ctx, session)
	if err != nil {
		return err
	}
	var fields map[string]json.RawMessage
	if json.Unmarshal(value, &fields) != nil || fields == nil {
		return fmt.Errorf("%q: %w", session, core.ErrDamaged)
	}
	fields["transcript"] = strconv.AppendUint(nil, end.sequence, 10)
	var renumbered bytes.Buffer
	encoder := json.NewEncoder(&renumbered)
	encoder.SetEscapeHTML(false)
	if err = encoder.Encode(fields); err == nil {
		_, err = s.Put(ctx, session, renumbered.Bytes(), revision)
	}
	return err
}
