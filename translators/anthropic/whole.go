package anthropic

import (
	"fmt"

	"github.com/dragoman/dragoman/translators"
)

// streamOf returns the frames in which a whole message would have been streamed.
func streamOf(message []byte) (frames [][]byte) {
	add := func(format string, args ...any) { frames = append(frames, fmt.Appendf(nil, format, args...)) }
	member := func(name string) []byte {
		if value := translators.Get(message, name); value != nil {
			return value
		}
		return []byte("null")
	}
	add(`{"type":"message_start","message":{"model":%s,"usage":%s}}`, member("model"), member("usage"))
	blocks := translators.Items(member("content"))
	if text := member("content"); translators.IsString(text) {
		blocks = append(blocks, fmt.Appendf(nil, `{"type":"text","text":%s}`, text))
	}
	for i, block := range blocks {
		add(`{"type":"content_block_start","index":%d,"content_block":%s}`, i, block)
		for _, citation := range translators.Items(translators.Get(block, "citations")) {
			add(`{"type":"content_block_delta","index":%d,"delta":{"type":"citations_delta","citation":%s}}`, i, citation)
		}
		add(`{"type":"content_block_stop","index":%d}`, i)
	}
	add(`{"type":"message_delta","delta":{"stop_reason":%s,"stop_details":%s}}`, member("stop_reason"), member("stop_details"))
	add(`{"type":"message_stop"}`)
	return frames
}
