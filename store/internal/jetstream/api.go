package jetstream

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bytedance/sonic"
	"github.com/nats-io/nats.go"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// This file speaks the JetStream API by plain requests. The client library's
// wrappers may read from followers, and tell neither who replied nor what a
// purge removed.

// JetStream's error codes.
const (
	codeAccountFull    = 10002
	codeNoPeers        = 10005
	codeServerFull     = 10023
	codeNoMessage      = 10037
	codeNoStorage      = 10047
	codeInvalidConfig  = 10052
	codeStreamExists   = 10058
	codeNoStream       = 10059
	codeWrongSequence  = 10071
	codeNotClustered   = 10074
	codeStoreFailed    = 10077
	codeSizeRequired   = 10113
	codeIDInFlight     = 10158
	codeWriterInFlight = 10164
)

type apiError struct {
	Status      int    `json:"code"`
	Code        int    `json:"err_code"`
	Description string `json:"description"`
}

func (e *apiError) Error() string {
	if e.full() {
		return "the store is full: " + e.Description
	}
	return "JetStream: " + e.Description
}

// Is makes a refusal for lack of room a [core.ErrStoreFull].
func (e *apiError) Is(target error) bool { return target == core.ErrStoreFull && e.full() }

func (e *apiError) full() bool {
	return e.Code == codeAccountFull || e.Code == codeServerFull || e.Code == codeNoStorage ||
		e.Code == codeStoreFailed && strings.HasPrefix(e.Description, "maximum")
}

func (e *apiError) transient() bool {
	switch e.Code {
	case codeNoPeers, codeIDInFlight, codeWriterInFlight:
		return true
	case codeNoMessage, codeInvalidConfig, codeNotClustered:
		return false
	}
	return e.Status != 400 && !e.full()
}

func hasCode(err error, code int) bool {
	var refusal *apiError
	return errors.As(err, &refusal) && refusal.Code == code
}

// ack is the reply to a write or a purge.
type ack struct {
	Error    *apiError `json:"error"`
	Sequence uint64    `json:"seq"`
	Purged   uint64    `json:"purged"`
}

// send makes one attempt at a write or a purge.
func (s *Store) send(ctx context.Context, message *nats.Msg) (ack, error) {
	var reply ack
	err := s.exchange(ctx, message, &reply)
	if err == nil && reply.Error != nil {
		err = reply.Error
	}
	if err == nil || hasCode(err, codeWrongSequence) || hasCode(err, codeWriterInFlight) || errors.Is(err, context.Canceled) {
		return reply, err
	}
	if transient(err) {
		s.health.doubt()
	} else {
		s.health.refuse(err, len(message.Data))
	}
	return reply, err
}

func (s *Store) exchange(ctx context.Context, message *nats.Msg, reply any) error {
	response, err := s.conn.RequestMsgWithContext(ctx, message)
	if err != nil {
		return err
	}
	if err := sonic.Unmarshal(response.Data, reply); err != nil {
		return errors.New("JetStream's reply is not JSON")
	}
	return nil
}

// apiRequest builds a request. Subjects and stream names need no JSON escapes.
func apiRequest(operation string, in stream, format string, values ...any) *nats.Msg {
	return &nats.Msg{Subject: "$JS.API." + operation + "." + in.name, Data: fmt.Appendf(nil, format, values...)}
}

func (s *Store) write(ctx context.Context, subject string, data []byte) (uint64, error) {
	return s.publish(ctx, &nats.Msg{Subject: subject, Data: data})
}

// publish stores a message that may safely be stored twice.
func (s *Store) publish(ctx context.Context, message *nats.Msg) (sequence uint64, err error) {
	err = s.retry(ctx, func(ctx context.Context) error {
		reply, err := s.send(ctx, message)
		sequence = reply.Sequence
		return err
	})
	return sequence, err
}

// purge removes the matching messages below a sequence (0: all of them). missed
// is true only when it certainly removed none.
func (s *Store) purge(ctx context.Context, in stream, filter string, below uint64) (missed bool, err error) {
	request, attempts := apiRequest("STREAM.PURGE", in, `{"filter":"%s","seq":%d}`, filter, below), 0
	err = s.retry(ctx, func(ctx context.Context) error {
		reply, err := s.send(ctx, request)
		attempts++
		missed = attempts == 1 && reply.Purged == 0
		return err
	})
	return missed, err
}

// record is a stored message. The zero value stands for none.
type record struct {
	subject  string
	sequence uint64
	stored   time.Time
	header   nats.Header
	data     []byte
}

// last asks the stream's leader for the subject's newest message.
func (s *Store) last(ctx context.Context, in stream, subject string) (record, error) {
	return s.fetch(ctx, apiRequest("STREAM.MSG.GET", in, `{"last_by_subj":"%s"}`, subject))
}

// next asks the stream's leader for the subject's first message past after.
func (s *Store) next(ctx context.Context, in stream, subject string, after uint64) (record, error) {
	return s.fetch(ctx, apiRequest("STREAM.MSG.GET", in, `{"next_by_subj":"%s","seq":%d}`, subject, after+1))
}

type fetchReply struct {
	Error   *apiError `json:"error"`
	Message struct {
		Subject  string    `json:"subject"`
		Sequence uint64    `json:"seq"`
		Time     time.Time `json:"time"`
		Header   []byte    `json:"hdrs"`
		Data     []byte    `json:"data"`
	} `json:"message"`
}

func (s *Store) fetch(ctx context.Context, request *nats.Msg) (record, error) {
	var reply fetchReply
	err := s.retry(ctx, func(ctx context.Context) error {
		reply = fetchReply{}
		if err := s.throttled(ctx, func() error { return s.exchange(ctx, request, &reply) }); err != nil {
			return err
		}
		if reply.Error != nil && reply.Error.Code != codeNoMessage {
			return reply.Error
		}
		return nil
	})
	if err != nil {
		return record{}, err
	}
	found := record{subject: reply.Message.Subject, sequence: reply.Message.Sequence, stored: reply.Message.Time, data: reply.Message.Data}
	if len(reply.Message.Header) > 0 {
		found.header, err = nats.DecodeHeadersMsg(reply.Message.Header)
	}
	return found, err
}

func (s *Store) throttled(ctx context.Context, read func() error) error {
	select {
	case s.readers <- struct{}{}:
		defer func() { <-s.readers }()
		return read()
	case <-ctx.Done():
		return ctx.Err()
	}
}

type infoReply struct {
	Error *apiError `json:"error"`
	Total int       `json:"total"`
	State struct {
		Subjects map[string]uint64 `json:"subjects"`
		Messages int64             `json:"messages"`
		Last     uint64            `json:"last_seq"`
	} `json:"state"`
	Cluster *struct {
		Leader string `json:"leader"`
		Others []peer `json:"replicas"`
	} `json:"cluster"`
}

type peer struct {
	Name string `json:"name"`
}

// fromLeader matters because followers reply too while there is no leader.
func (r *infoReply) fromLeader() bool {
	return r.Cluster == nil || r.Cluster.Leader != "" && !slices.Contains(r.Cluster.Others, peer{r.Cluster.Leader})
}

func (s *Store) info(ctx context.Context, request *nats.Msg) (reply infoReply, err error) {
	err = s.retry(ctx, func(ctx context.Context) error {
		reply = infoReply{}
		switch err := s.exchange(ctx, request, &reply); {
		case err != nil:
			return err
		case reply.Error != nil && reply.Error.Code == codeNoStream && s.options.Mode == backend.Inspect:
			return final{backend.ErrNoStore}
		case reply.Error != nil:
			return reply.Error
		case !reply.fromLeader():
			return nats.ErrNoResponders
		}
		return nil
	})
	return reply, err
}

// subjects asks the stream's leader which matching subjects hold messages.
func (s *Store) subjects(ctx context.Context, in stream, filter string) (map[string]bool, error) {
	found := map[string]bool{}
	for offset := 0; ; {
		reply, err := s.info(ctx, apiRequest("STREAM.INFO", in, `{"subjects_filter":"%s","offset":%d}`, filter, offset))
		if err != nil {
			return nil, err
		}
		for subject := range reply.State.Subjects {
			found[subject] = true
		}
		page := len(reply.State.Subjects)
		if page == 0 || offset+page >= reply.Total {
			return found, nil
		}
		offset += page - page/10 // pages overlap, since deletions shift them
	}
}
