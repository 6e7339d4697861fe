package mapping

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// encoding is the compiled half of a table that writes frames.
type encoding struct {
	encodeRules [][]*encodeRule // by kind
	vars        []string
	frameID     *template
	envelope    *yaml.Node
	// encodingUses lists the fields that rules read, and the values under $run as run.NAME.
	encodingUses []string
	// sendsText is true for a route of plain text, on which no string has quotes.
	sendsText bool
}

type encodeRule struct {
	where     string
	part      string
	when      []condition
	outputs   []output // none for a rule that drops or skips
	drops     bool
	extension bool
}

type output struct {
	when  []condition
	frame template
	json  template
	label string
	// isText is true where the frame holds what json says, without quotes.
	isText bool
}

// Slots below runSlots are fields. From there on they are the values under
// $run: first these, then the table's vars.
const (
	wholeSlot = 0
	runSlots  = 256
)

const (
	runID = iota
	runSession
	runSeq
	runTime
	runMillis
	runNative
	runKind
)

var runNames = []string{"id", "session", "seq", "time", "ms", "native", "kind"}

func (e *encoding) compileEncoding(sources []*source) {
	e.encodeRules, e.vars = make([][]*encodeRule, len(event.Kinds())+1), slices.Clone(runNames)
	for _, s := range slices.Backward(sources) {
		e.vars = append(e.vars, s.words(s.keys["vars"])...)
		if s.keys["route"] != nil {
			e.vars = append(e.vars, "answer")
		}
		if node := s.keys["envelope"]; node != nil {
			e.envelope = node
		}
		if node := s.keys["id"]; node != nil {
			id := e.expressions(s, event.Signal.Fields()).template(node)
			e.frameID = &id
		}
	}
	// A rule for any kind is the last resort, whichever file it is in.
	var lastResorts []*encodeRule
	for _, s := range sources {
		before := slices.Clone(e.encodeRules)
		for _, node := range s.list(s.keys["encode"]) {
			rule, kinds := e.compileEncodeRule(s, node)
			if rule.extension {
				lastResorts = append(lastResorts, rule)
			}
			var earlier [][]*encodeRule
			for _, kind := range kinds {
				earlier = append(earlier, e.encodeRules[kind][len(before[kind]):])
				e.encodeRules[kind] = append(e.encodeRules[kind], rule)
			}
			if !rule.extension {
				s.warnOfEncodeShadow(node, rule, earlier)
			}
		}
	}
	for kind := range e.encodeRules {
		e.encodeRules[kind] = append(e.encodeRules[kind], lastResorts...)
	}
}

func (e *encoding) expressions(s *source, fields []event.Field) expressions {
	known := names(fields)
	return expressions{s, func(node *yaml.Node, path []string) ref {
		switch {
		case len(path) == 0:
			return ref{slot: wholeSlot}
		case path[0] == "run" && len(path) > 1:
			if i := slices.Index(e.vars, path[1]); i >= 0 {
				e.encodingUses = append(e.encodingUses, "run."+path[1])
				return ref{runSlots + i, path[2:]}
			}
			s.unknown(node, "value of $run", path[1], e.vars)
		case slices.Contains(known, path[0]):
			e.encodingUses = append(e.encodingUses, path[0])
			return ref{int(fields[slices.Index(known, path[0])]), path[1:]}
		default:
			s.unknown(node, "field", path[0], known)
		}
		return ref{}
	}}
}

func (e *encoding) compileEncodeRule(s *source, node *yaml.Node) (*encodeRule, []event.Kind) {
	keys := s.mapping(node, []string{"kind", "part", "when", "frame", "json", "text", "bare", "also", "drop", "skip"})
	rule := &encodeRule{where: s.where(node), part: s.scalar(keys["part"]), drops: s.flag(keys["drop"])}
	var kinds []event.Kind
	var fields []event.Field
	for _, word := range oneOrMany(keys["kind"]) {
		kind := event.Signal
		if word.Value == "*" {
			rule.extension = true
		} else if kind = s.kind(word); kind == 0 {
			kind = event.Signal // has every field, so that one mistake is reported once
		} else {
			kinds = append(kinds, kind)
		}
		fields = append(fields, kind.Fields()...)
	}
	if fields == nil {
		s.fail(node, `the rule has no "kind"`)
		return rule, nil
	}
	x := e.expressions(s, fields)
	rule.when = x.conditions(keys["when"])
	if skips := s.flag(keys["skip"]); rule.drops || skips {
		return rule, kinds
	}
	rule.outputs = []output{e.compileOutput(x, node, keys)}
	for _, more := range s.list(keys["also"]) {
		keys := s.mapping(more, []string{"when", "frame", "json", "text", "bare"})
		next := e.compileOutput(x, more, keys)
		next.when = x.conditions(keys["when"])
		rule.outputs = append(rule.outputs, next)
	}
	return rule, kinds
}

func (e *encoding) compileOutput(x expressions, rule *yaml.Node, keys map[string]*yaml.Node) output {
	var out output
	body := keys["json"]
	if out.isText = keys["text"] != nil; out.isText && body != nil {
		x.fail(rule, `a frame has "json" or "text", not both`)
	} else if out.isText {
		body = keys["text"]
	}
	if body == nil {
		x.fail(rule, `the rule has no "json"; to send nothing, write "drop: true"`)
		return out
	}
	if node := keys["frame"]; node != nil {
		if out.frame = x.template(node); out.frame.op == opLiteral && !safeName(jsonscan.Inside(out.frame.literal)) {
			x.fail(node, "%s is no frame name: use letters, digits and . _ - : /", describe(node))
		}
		out.label = jsonscan.Text(out.frame.literal)
	}
	out.json = x.template(body)
	if typ := memberNode(body, "type"); typ != nil && typ.Kind == yaml.ScalarNode && !isPath(typ) && (out.label == "" || e.envelope != nil) {
		out.label = typ.Value
	}
	if !x.flag(keys["bare"]) && e.envelope != nil {
		out.json = e.expressions(x.source, event.Signal.Fields()).template(enveloped(e.envelope, body))
	}
	out.json = flattened(out.json)
	return out
}

func isObject(node *yaml.Node) bool { return node.Kind == yaml.MappingNode && !isOperation(node) }

func memberNode(object *yaml.Node, name string) *yaml.Node {
	for i := 0; isObject(object) && i+1 < len(object.Content); i += 2 {
		if object.Content[i].Value == name {
			return object.Content[i+1]
		}
	}
	return nil
}

// enveloped lays a rule's json over the envelope, keeping the envelope's order.
func enveloped(envelope, body *yaml.Node) *yaml.Node {
	if !isObject(envelope) || !isObject(body) {
		return body
	}
	merged := *body
	merged.Content = nil
	for i := 0; i+1 < len(envelope.Content); i += 2 {
		key, value := envelope.Content[i], envelope.Content[i+1]
		if own := memberNode(body, key.Value); own != nil {
			value = enveloped(value, own)
		}
		merged.Content = append(merged.Content, key, value)
	}
	for i := 0; i+1 < len(body.Content); i += 2 {
		if memberNode(envelope, body.Content[i].Value) == nil {
			merged.Content = append(merged.Content, body.Content[i:i+2]...)
		}
	}
	return &merged
}

// safeName reports whether a name can stand unescaped in SSE and Socket.IO framing.
func safeName(name []byte) bool {
	for _, c := range name {
		if letter := c | 0x20; (letter < 'a' || letter > 'z') && (c < '0' || c > '9') && strings.IndexByte("._-:/", c) < 0 {
			return false
		}
	}
	return len(name) > 0 && len(name) <= 128
}
