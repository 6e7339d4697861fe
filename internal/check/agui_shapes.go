package check

import "regexp"

// The events of AG-UI 1.0, as its official client takes them.

var (
	maybeText = optional(text)
	metadata  = optional(anyObject)
	textRole  = optional(oneOf("assistant", "user", "system", "developer"))
	pointer   = scalar("a JSON pointer", regexp.MustCompile(`^(/([^/~]|~[01])*)*$`).MatchString)
)

func notNull(at cursor, value any) {
	if value == nil {
		at.expect("left out or set", value)
	}
}

var patch = arrayOf(union("op", map[string]fields{
	"add": {"value": anything}, "replace": {"value": anything}, "test": {"value": anything},
	"move": {"from": pointer}, "copy": {"from": pointer}, "remove": {},
}, fields{"path": pointer, "value": optional(anything), "from": optional(anything)}))

var media = fields{"metadata": nullable(anything), "source": union("type", map[string]fields{
	"data": {"mimeType": text}, "url": {}, "file": {"provider": maybeText},
}, fields{"value": text, "mimeType": maybeText})}

var parts = arrayOf(union("type", map[string]fields{
	"text": {"text": text, "metadata": notNull}, "image": media, "audio": media, "video": media, "document": media,
}, fields{"id": maybeText}))

func textOrParts(at cursor, value any) {
	switch value.(type) {
	case string:
	case []any:
		parts(at, value)
	default:
		at.expect("a string or an array of parts", value)
	}
}

var messages = arrayOf(union("role", map[string]fields{
	"system":    {"content": text, "name": maybeText},
	"developer": {"content": text, "name": maybeText},
	"user":      {"content": textOrParts, "name": maybeText},
	"assistant": {"content": maybeText, "name": maybeText, "toolCalls": optional(arrayOf(object(fields{
		"id": text, "type": oneOf("function"), "function": object(fields{"name": text, "arguments": text}),
		"encryptedValue": maybeText, "metadata": metadata,
	})))},
	"tool":      {"content": textOrParts, "toolCallId": text, "error": maybeText},
	"reasoning": {"content": text},
	"activity":  {"content": anyObject, "activityType": text},
}, fields{"id": text, "metadata": metadata, "subagentRunId": maybeText, "encryptedValue": maybeText}))

var runInput = object(fields{
	"threadId": text, "runId": text, "protocolVersion": maybeText, "parentRunId": maybeText, "messages": messages,
	"state": optional(anything), "forwardedProps": nullable(anything),
	"tools":   optional(arrayOf(object(fields{"name": text, "description": text, "parameters": nullable(anything), "metadata": metadata}))),
	"context": optional(arrayOf(object(fields{"description": text, "value": text}))),
	"resume": optional(arrayOf(object(fields{
		"interruptId": text, "status": oneOf("resolved", "cancelled"), "payload": nullable(anything), "metadata": metadata,
	}))),
})

var interrupt = object(fields{
	"id": text, "reason": text, "message": maybeText, "toolCallId": maybeText, "responseSchema": optional(anyObject),
	"expiresAt": maybeText, "metadata": metadata, "subagentRunId": maybeText,
})

func interrupts(at cursor, value any) {
	if list, ok := value.([]any); ok && len(list) == 0 {
		at.expect("at least one interrupt", value)
	}
	arrayOf(interrupt)(at, value)
}

// usage takes the treatment of the fields in which RUN_FINISHED forgives null and RUN_ERROR does not.
func usage(rarely func(shape) shape) shape {
	return arrayOf(object(fields{
		"model": maybeText, "inputTokens": optional(natural), "outputTokens": optional(natural), "totalTokens": optional(natural),
		"provider": rarely(text), "reasoningTokens": rarely(natural), "cachedInputTokens": rarely(natural), "cacheWriteInputTokens": rarely(natural),
	}))
}

var aguiEvent = union("type", map[string]fields{
	"RUN_STARTED": {"threadId": text, "runId": text, "protocolVersion": maybeText, "parentRunId": nullable(text), "input": nullable(runInput), "subagentRunId": ignored},
	"RUN_FINISHED": {
		"threadId": text, "runId": text, "result": nullable(anything), "usage": optional(usage(nullable)), "subagentRunId": ignored,
		"outcome": nullable(union("type", map[string]fields{
			"success": {"pendingToolCallIds": nullable(arrayOf(text))}, "interrupt": {"interrupts": interrupts}, "cancelled": {},
		})),
	},
	"RUN_ERROR":     {"message": text, "code": maybeText, "usage": nullable(usage(optional)), "subagentRunId": ignored},
	"STEP_STARTED":  {"stepName": text},
	"STEP_FINISHED": {"stepName": text},

	"TEXT_MESSAGE_START":   {"messageId": text, "role": textRole, "name": maybeText},
	"TEXT_MESSAGE_CONTENT": {"messageId": text, "delta": text},
	"TEXT_MESSAGE_END":     {"messageId": text},
	"TEXT_MESSAGE_CHUNK":   {"messageId": maybeText, "role": textRole, "name": maybeText, "delta": maybeText},

	"TOOL_CALL_START":  {"toolCallId": text, "toolCallName": text, "parentMessageId": nullable(text)},
	"TOOL_CALL_ARGS":   {"toolCallId": text, "delta": text},
	"TOOL_CALL_END":    {"toolCallId": text},
	"TOOL_CALL_CHUNK":  {"toolCallId": maybeText, "toolCallName": maybeText, "parentMessageId": nullable(text), "delta": maybeText},
	"TOOL_CALL_RESULT": {"messageId": text, "toolCallId": text, "content": textOrParts, "role": nullable(oneOf("tool"))},

	"REASONING_START":           {"messageId": text},
	"REASONING_END":             {"messageId": text},
	"REASONING_MESSAGE_START":   {"messageId": text, "role": oneOf("reasoning")},
	"REASONING_MESSAGE_CONTENT": {"messageId": text, "delta": text},
	"REASONING_MESSAGE_END":     {"messageId": text},
	"REASONING_MESSAGE_CHUNK":   {"messageId": maybeText, "delta": maybeText},
	"REASONING_ENCRYPTED_VALUE": {"subtype": oneOf("message", "tool-call"), "entityId": text, "encryptedValue": text},

	"THINKING_START":                {"title": optional(anything)},
	"THINKING_END":                  {},
	"THINKING_TEXT_MESSAGE_START":   {},
	"THINKING_TEXT_MESSAGE_CONTENT": {"delta": text},
	"THINKING_TEXT_MESSAGE_END":     {},

	"STATE_SNAPSHOT":    {"snapshot": anything},
	"STATE_DELTA":       {"delta": patch},
	"MESSAGES_SNAPSHOT": {"messages": messages, "subagentRunId": ignored},
	"ACTIVITY_SNAPSHOT": {"messageId": text, "activityType": text, "content": anyObject, "replace": optional(boolean)},
	"ACTIVITY_DELTA":    {"messageId": text, "activityType": text, "patch": patch},

	"SUBAGENT_STARTED": {
		"subagentRunId": text, "name": text, "description": maybeText,
		"parentSubagentRunId": maybeText, "parentToolCallId": maybeText, "parentMessageId": maybeText,
	},
	"SUBAGENT_FINISHED": {"subagentRunId": text, "result": nullable(anything), "outcome": optional(union("type", map[string]fields{
		"success": {}, "suspended": {"interruptIds": optional(arrayOf(text))},
	}))},
	"SUBAGENT_ERROR": {"subagentRunId": text, "message": text, "code": maybeText},

	"RAW":    {"event": anything, "source": maybeText},
	"CUSTOM": {"name": text, "value": anything},
}, fields{
	"timestamp": optional(integer("a whole number within 2^53", -maxSafeInteger, maxSafeInteger)),
	"rawEvent":  nullable(anything), "metadata": metadata, "subagentRunId": nullable(text),
})

// ignored takes a common field away from one variant.
var ignored = optional(func(at cursor, _ any) { at.note(stranger, "expected no field %s", at.path) })
