package draft

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/transport/framing"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// MaxSize is the size of the largest recording, once it is unpacked.
const MaxSize = 8 << 20

// recording is a reply, and what has been guessed about it so far.
type recording struct {
	kind   framing.Kind
	frames []*frame
	// named is true if some frame has an event name.
	named bool
	// tagKey is the member that tells the groups of frames apart, if there is one.
	tagKey  string
	groups  []*group
	columns []*column
	// notes are said before the rules.
	notes []string
}

type frame struct {
	index int
	name  string
	// data is clean JSON. Bare text has become a string.
	data  []byte
	bare  bool
	group *group
	root  *node
}

var statusLine = regexp.MustCompile(`(?m)^HTTP/[\d.]+ (\d)\d\d[^\r\n]*`)

func unpack(file []byte) ([]byte, error) {
	text, err := io.ReadAll(io.LimitReader(sse.Unpacked(bytes.NewReader(file)), MaxSize+1))
	if err == nil && max(len(file), len(text)) > MaxSize {
		err = fmt.Errorf("the recording is larger than the limit of %d MiB; one short reply is enough", MaxSize>>20)
	}
	return text, err
}

func read(file []byte) (*recording, error) {
	text, err := unpack(file)
	if err != nil {
		return nil, err
	}
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("the recording is not text; if the reply was compressed, record it with curl --compressed")
	}
	if heads := statusLine.FindAllSubmatch(text, 8); len(heads) > 0 && bytes.HasPrefix(text, []byte("HTTP/")) {
		if last := heads[len(heads)-1]; last[1][0] >= '3' {
			return nil, fmt.Errorf("the agent answered %q; record a reply that succeeds", last[0])
		}
	}
	// A live reply has no wrappers, so {"event", "data"} is read as the agent's own JSON.
	r, err := split(text, framing.Options{NoWrappers: true, WholeLists: true})
	switch isJSON := r.kind != framing.SSE && r.kind != framing.Text; {
	case errors.Is(err, sse.ErrNotRecording), isJSON && (len(r.frames) == 0 || r.frames[0].bare):
		r, err = split(text, framing.Options{Kind: framing.Text})
	case isJSON && len(r.frames) == 1 && jsonscan.IsArray(r.frames[0].data):
		r, err = split(text, framing.Options{NoWrappers: true})
	}
	switch {
	case len(r.frames) == 0 || r.kind == framing.Text && len(bytes.TrimSpace(text)) == 0:
		return nil, errors.New("the recording holds no reply")
	case errors.Is(err, sse.ErrCut):
		r.notes = append(r.notes, "The recording stops inside a frame, so its ending was not seen.")
	case err != nil:
		return nil, err
	}
	return r, nil
}

// split also returns the frames that came before an error. It leaves out broken JSON.
func split(text []byte, options framing.Options) (*recording, error) {
	r, frames := new(recording), framing.NewRecording(bytes.NewReader(text), options)
	var next event.Frame
	err := frames.Next(&next)
	for r.kind = frames.Kind(); err == nil; err = frames.Next(&next) {
		f := &frame{index: len(r.frames), name: string(next.Name), data: slices.Clone(jsonscan.Cleaned(next.Data))}
		if f.bare = f.data == nil; f.bare {
			if bytes.HasPrefix(next.Data, []byte(`{"`)) {
				continue
			}
			f.data = jsonscan.AppendQuoted(nil, next.Data)
		}
		r.frames, r.named = append(r.frames, f), r.named || f.name != "" && f.name != "message"
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return r, err
}

func (f *frame) isScalar() bool { return !jsonscan.IsObject(f.data) && !jsonscan.IsArray(f.data) }
