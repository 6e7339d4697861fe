package check

import "time"

// kdcubeRoutes gives the one type that each event name carries, or "" for any.
var kdcubeRoutes = map[string]string{
	"chat_start": "chat.start", "chat_delta": "chat.delta", "chat_complete": "chat.complete", "chat_error": "chat.error",
	"conv_status": "conv.status", "chat_compaction": "chat.compaction", "chat_step": "", "chat_service": "",
}

// parseISO takes a time with or without a zone, as Python writes them.
func parseISO(s string) (time.Time, bool) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		if at, err := time.Parse(layout, s); err == nil {
			return at, true
		}
	}
	return time.Time{}, false
}

var kdcubeEnvelopeShape = object(fields{
	"type": name,
	"timestamp": scalar("an ISO 8601 time", func(s string) bool {
		_, ok := parseISO(s)
		return ok
	}),
	"ts":           nullable(number),
	"service":      anyObject,
	"conversation": object(fields{"conversation_id": nullable(text), "turn_id": nullable(text)}),
	"event":        object(fields{"step": nullable(text), "status": nullable(text)}),
	"data":         nullable(anyObject),
	"extra":        nullable(anyObject),
})

// ofTurn is what the events that make up a turn need beyond the envelope.
var ofTurn = fields{"conversation": object(fields{"conversation_id": name, "turn_id": name})}

var kdcubeShapes = map[string]shape{
	"chat.start": object(ofTurn),
	"chat.delta": object(ofTurn, fields{
		"delta": object(fields{"text": text, "index": natural, "marker": name, "completed": nullable(boolean)}),
	}),
	"chat.complete": object(ofTurn, fields{
		"data": object(fields{"final_answer": nullable(text), "followups": nullable(arrayOf(anything))}),
	}),
	"chat.error":              nested("data", fields{"error": text}),
	"conv.status":             nested("data", fields{"state": oneOf("idle", "in_progress", "error", "created")}),
	"react.tool.call":         nested("data", fields{"tool_call_id": name, "tool_id": text}),
	"react.tool.result":       nested("data", fields{"tool_call_id": name}),
	"chat.conversation.title": nested("data", fields{"title": text}),
	"chat.followups":          nested("data", fields{"items": arrayOf(anything)}),
	"chat.files":              nested("data", fields{"items": arrayOf(anyObject)}),
	"chat.citations":          nested("data", fields{"items": arrayOf(anyObject)}),
}
