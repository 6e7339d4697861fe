package agui

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/translators"
)

// What an agent sent is passed on as it came only if it gets past these
// checks, since one bad member makes the official clients fail the whole run.

var eventTypes = []string{
	"RUN_STARTED", "RUN_FINISHED", "RUN_ERROR", "STEP_STARTED", "STEP_FINISHED",
	"TEXT_MESSAGE_START", "TEXT_MESSAGE_CONTENT", "TEXT_MESSAGE_END", "TEXT_MESSAGE_CHUNK",
	"TOOL_CALL_START", "TOOL_CALL_ARGS", "TOOL_CALL_END", "TOOL_CALL_CHUNK", "TOOL_CALL_RESULT",
	"REASONING_START", "REASONING_END", "REASONING_ENCRYPTED_VALUE",
	"REASONING_MESSAGE_START", "REASONING_MESSAGE_CONTENT", "REASONING_MESSAGE_END", "REASONING_MESSAGE_CHUNK",
	"STATE_SNAPSHOT", "STATE_DELTA", "MESSAGES_SNAPSHOT", "ACTIVITY_SNAPSHOT", "ACTIVITY_DELTA",
	"SUBAGENT_STARTED", "SUBAGENT_FINISHED", "SUBAGENT_ERROR", "RAW", "CUSTOM",
	"THINKING_START", "THINKING_END", "THINKING_TEXT_MESSAGE_START", "THINKING_TEXT_MESSAGE_CONTENT", "THINKING_TEXT_MESSAGE_END",
}

// isUnknownEvent reports whether a frame is one that a 1.0 client skips.
func isUnknownEvent(frame []byte) bool {
	typ := translators.Filled(translators.Get(frame, "type"))
	return typ != nil && !slices.Contains(eventTypes, translators.Text(typ))
}

// wellTyped judges a member of a frame, a message, an interrupt or a usage entry.
func wellTyped(name, value []byte) bool {
	switch string(name) {
	case "timestamp":
		return isCount(value)
	case "inputTokens", "outputTokens", "totalTokens", "reasoningTokens", "cachedInputTokens", "cacheWriteInputTokens":
		return isCount(value)
	case "metadata", "responseSchema":
		return translators.IsObject(value)
	case "replace":
		return string(value) == "true" || string(value) == "false"
	case "name", "message", "parentMessageId", "toolCallId", "subagentRunId", "encryptedValue", "expiresAt", "provider", "model":
		return translators.IsString(value)
	}
	return !translators.IsNull(value)
}

// isCount reports whether a value is a whole number that JavaScript holds exactly.
func isCount(value []byte) bool {
	return len(value) > 0 && len(value) < 16 && len(bytes.Trim(value, "0123456789")) == 0
}

func isPatch(patch []byte) bool {
	for c := translators.Walk(patch); c.Next(); {
		valid := false
		switch string(translators.Inside(translators.Get(c.Value, "op"))) {
		case "add", "replace", "test":
			valid = translators.Get(c.Value, "value") != nil
		case "move", "copy":
			valid = isPointer(translators.Get(c.Value, "from"))
		case "remove":
			valid = true
		}
		if !valid || !isPointer(translators.Get(c.Value, "path")) {
			return false
		}
	}
	return translators.IsArray(patch)
}

func isPointer(value []byte) bool {
	escapes := bytes.Count(value, []byte("~0")) + bytes.Count(value, []byte("~1"))
	return (translators.Says(value, "") || translators.HasPrefix(value, "/")) && bytes.Count(value, []byte("~")) == escapes
}

func areParts(content []byte) bool {
	parts := translators.Items(content)
	return len(parts) > 0 && !slices.ContainsFunc(parts, func(part []byte) bool { return !isPart(part) })
}

func isPart(part []byte) bool {
	switch translators.Text(translators.Get(part, "type")) {
	case "text":
		return stringAt(part, "text") != nil
	case "image", "audio", "video", "document":
		source := translators.Get(part, "source")
		typ := translators.Text(translators.Get(source, "type"))
		return stringAt(source, "value") != nil && (typ == "url" || typ == "file" || typ == "data" && stringAt(source, "mimeType") != nil)
	}
	return false
}

// validMessages returns a snapshot's messages as the client accepts them. It
// returns nil if one is beyond repair, since a partial snapshot deletes messages.
func validMessages(list []byte, legacy bool) []byte {
	messages := translators.Items(list)
	for i, message := range messages {
		if messages[i] = validMessage(appendMembers(nil, message, wellTyped), legacy); messages[i] == nil {
			return nil
		}
	}
	if !translators.IsArray(list) {
		return nil
	}
	return translators.Array(messages)
}

func validMessage(message []byte, legacy bool) []byte {
	content, valid := translators.Get(message, "content"), false
	switch translators.Text(translators.Get(message, "role")) {
	case "assistant":
		valid = (content == nil || translators.IsString(content)) && areCalls(translators.Get(message, "toolCalls"))
	case "user":
		valid = translators.IsString(content) || translators.IsArray(content)
	case "system", "developer", "reasoning":
		valid = translators.IsString(content)
	case "activity":
		valid = translators.IsObject(content) && stringAt(message, "activityType") != nil
	case "tool":
		valid = (translators.IsString(content) || areParts(content)) && stringAt(message, "toolCallId") != nil
		if legacy && translators.IsArray(content) {
			message = translators.AppendMerged(nil, object("content", partsText(content)), message)
		}
	}
	if !valid || stringAt(message, "id") == nil {
		return nil
	}
	return message
}

func areCalls(calls []byte) bool {
	return calls == nil || translators.IsArray(calls) && !slices.ContainsFunc(translators.Items(calls), func(call []byte) bool {
		function := translators.Get(call, "function")
		return stringAt(call, "id") == nil || !translators.Says(translators.Get(call, "type"), "function") ||
			stringAt(function, "name") == nil || stringAt(function, "arguments") == nil
	})
}
