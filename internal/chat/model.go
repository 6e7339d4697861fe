package chat

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

var versioned = regexp.MustCompile(`/v\d[a-z0-9]*(/|$)|/deployments/`)

// Endpoint is what a model server's URL lacks of /v1 and the route.
func Endpoint(client *remote.Client, route string) string {
	switch base := strings.TrimRight(client.URL().Path, "/"); {
	case strings.HasSuffix(base, route):
		return ""
	case versioned.MatchString(base):
		return route
	}
	return "/v1" + route
}

// Body is a request to a model server: own, then whatever it lacks of the
// client's parameters, the table's request and the defaults, in that order.
func Body(o *upstreams.Options, turn *core.Turn, own any, defaults string) ([]byte, error) {
	body, err := sonic.ConfigStd.Marshal(own)
	if err != nil {
		return nil, fmt.Errorf("building the request: %w", err)
	}
	var configured []byte
	if o.Table.HasRequest() {
		values := event.New(event.Signal).SetString(event.FieldAgent, cmp.Or(turn.Agent, o.Config.Model)).AppendJSON(nil)
		configured = o.Table.Request(values)
	}
	// A page's tools join those that the table gives the model.
	if offered, standing := jsonscan.Get(body, "tools"), translators.Items(jsonscan.Get(configured, "tools")); offered != nil && standing != nil {
		all := translators.Array(append(standing, translators.Items(offered)...))
		body = jsonscan.AppendMerged(nil, slices.Concat([]byte(`{"tools":`), all, []byte("}")), body)
	}
	for _, more := range [][]byte{jsonscan.Cleaned(turn.Extra), configured, []byte(defaults)} {
		if jsonscan.IsObject(more) {
			body = jsonscan.AppendMerged(nil, body, more)
		}
	}
	return body, nil
}

// Stream sends a request, and passes its response to the pump. It returns nil if that ended the run, or as the pump's Until asked.
func Stream(ctx context.Context, client *remote.Client, request remote.Request, p *upstreams.Pump) error {
	stream, err := client.Stream(ctx, request)
	if err != nil {
		return upstreams.NotNow(err)
	}
	defer stream.Close()
	if err := p.Read(stream); err != nil {
		return p.End(err)
	}
	return nil
}

// Paired returns a conversation as model servers demand it: each call has one
// result right behind its message, and there is no other result.
func Paired(messages []event.Message) []event.Message {
	messages = withCallsTogether(messages)
	paired := make([]event.Message, 0, len(messages))
	for i, message := range messages {
		if message.Role == event.RoleTool {
			continue
		}
		paired = append(paired, message)
		for _, call := range message.Calls {
			paired = append(paired, resultOf(call, messages[i+1:]))
		}
	}
	return paired
}

// withCallsTogether joins the messages into which a page has split calls that were made at once.
func withCallsTogether(messages []event.Message) []event.Message {
	joined := make([]event.Message, 0, len(messages))
	for _, m := range messages {
		last := len(joined) - 1
		if last < 0 || len(joined[last].Calls) == 0 || len(m.Calls) == 0 || m.Text != "" {
			joined = append(joined, m)
			continue
		}
		first := &joined[last]
		first.Calls, first.Provider, first.Raw = slices.Concat(first.Calls, m.Calls), slices.Concat(first.Provider, m.Provider), nil
	}
	return joined
}

func resultOf(call event.Call, later []event.Message) event.Message {
	for _, message := range later {
		if message.Role == event.RoleTool && message.CallID == call.ID {
			return message
		}
		// Some models number their calls anew in each message.
		if slices.ContainsFunc(message.Calls, func(other event.Call) bool { return other.ID == call.ID }) {
			break
		}
	}
	return event.Message{Role: event.RoleTool, CallID: call.ID, Text: "The call has no result.", Failed: true}
}

// Arguments is a call's arguments as a JSON object.
func Arguments(call event.Call) []byte {
	args := jsonscan.Cleaned([]byte(strings.TrimSpace(call.Args)))
	switch {
	case jsonscan.IsObject(args):
		return args
	case strings.TrimSpace(call.Args) == "":
		return []byte("{}")
	case args == nil:
		args = jsonscan.AppendQuoted(nil, call.Args)
	}
	return slices.Concat([]byte(`{"value":`), args, []byte("}"))
}

var notInName = regexp.MustCompile(`[^a-zA-Z0-9_-]`)

// Name fits a tool's name or a call's id to what model servers accept. Different texts stay different.
func Name(text string, limit int) string {
	name := notInName.ReplaceAllString(text, "_")
	if name == text && name != "" && len(name) <= limit {
		return name
	}
	return fmt.Sprintf("%.*s_%08x", limit-9, name, crc32.ChecksumIEEE([]byte(text)))
}

// IsInstruction reports whether a role is that of a system prompt.
func IsInstruction(role string) bool { return role == "system" || role == "developer" }
