package check

import (
	"bytes"
	"encoding/json"
	"math"
	"regexp"
	"strconv"
	"unicode/utf16"
)

var koderEnvelopeShape = object(fields{
	"id": name, "ts": rfc3339, "type": text, "run_id": name, "child_id": nullable(name),
	"seq": integer("a whole number", 0, math.MaxInt64), "payload": anyObject,
})

var koderShapes = map[string]shape{
	"reasoning.delta": nested("payload", fields{"text": text}),
	"text.delta":      nested("payload", fields{"text": text}),
	"tool.start":      nested("payload", fields{"call_id": name, "tool": text, "input": anything, "skill_id": nullable(text)}),
	"tool.end":        nested("payload", fields{"call_id": name, "ok": boolean, "duration_ms": nullable(number), "blob_ref": nullable(text)}),
	"step.boundary": nested("payload", fields{
		"step_index": natural, "checkpoint_id": nullable(text),
		// The published spec spells fan-in both ways.
		"step_kind": oneOf("plan", "tool-roundtrip", "text-only", "fan-out", "fan-in", "fanin", "done"),
	}),
	"child.spawn": nested("payload", fields{"child_id": name, "prompt": nullable(text), "tools_allowed": nullable(arrayOf(text))}),
	"plan.proposal": nested("payload", fields{"plan": object(fields{
		"id": text, "est_total_cost_usd": nullable(number),
		"steps": arrayOf(object(fields{
			"id": text, "title": text, "est_tools": nullable(arrayOf(text)), "est_cost_usd": nullable(number),
			"intent": oneOf("research", "write", "edit", "execute", "verify", "report", "other"),
		})),
	})}),
	"run.lifecycle": nested("payload", fields{
		"state":  oneOf("planning", "awaiting_approval", "running", "paused", "redirecting", "done", "aborted", "error"),
		"reason": nullable(text), "dropped_count": nullable(natural),
	}),
}

var koderID = regexp.MustCompile(`^(evt_)?[0-7][0-9A-HJKMNP-TV-Z]{25}$`)

// repeatedKey finds a key that the envelope or its payload has twice. data is valid JSON.
func repeatedKey(data []byte, isEnvelope bool) (key string, found bool) {
	tokens := json.NewDecoder(bytes.NewReader(data))
	if first, _ := tokens.Token(); first != json.Delim('{') {
		return "", false
	}
	seen := map[string]bool{}
	for tokens.More() {
		token, _ := tokens.Token()
		key, _ = token.(string)
		var value json.RawMessage
		if seen[key] || tokens.Decode(&value) != nil {
			return key, seen[key]
		}
		seen[key] = true
		if isEnvelope && key == "payload" {
			if key, found = repeatedKey(value, false); found {
				return "payload." + key, true
			}
		}
	}
	return "", false
}

// loneSurrogate finds an escape that JavaScript keeps and Go replaces. data is valid JSON.
func loneSurrogate(data []byte) (escape string, found bool) {
	const size = len(`\u0000`)
	unit := func(i int) rune {
		if i+size > len(data) || data[i] != '\\' || data[i+1] != 'u' {
			return 0
		}
		n, _ := strconv.ParseUint(string(data[i+2:i+size]), 16, 16)
		return rune(n)
	}
	for i := 0; i < len(data); i++ {
		switch {
		case data[i] != '\\':
		case !utf16.IsSurrogate(unit(i)):
			i++
		case utf16.DecodeRune(unit(i), unit(i+size)) == '\uFFFD':
			return string(data[i : i+size]), true
		default:
			i += 2*size - 1
		}
	}
	return "", false
}
