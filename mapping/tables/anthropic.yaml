# Anthropic Messages. The decoder gives calls their ids by the block's index, and adds up the usage.
dialect: anthropic

ignore: [$type, $index, $delta.type, $content_block.type]
private: [encrypted_content, encrypted_index]
peek: {whole: $, type: $type, index: $index, block: $content_block, input: $content_block.input, citation: $delta.citation}

decode:
  - {when: {delta.type: text_delta}, emit: text, set: {text: $delta.text}}
  - {when: {delta.type: thinking_delta}, emit: reasoning, set: {text: $delta.thinking}}
  - {when: {delta.type: input_json_delta}, emit: tool.args, set: {delta: $delta.partial_json}}
  - when: {delta.type: citations_delta}
    emit: citations
    set:
      items:
        - url: {$or: [$delta.citation.url, $delta.citation.source]}
          title: {$or: [$delta.citation.title, $delta.citation.document_title, ""]}
          text: $delta.citation.cited_text
    ignore: [$delta]
  # Only the model that wrote these can read them. The decoder keeps them for it.
  - {when: {delta.type: signature_delta}, emit: signal, set: {blob: $delta.signature}}
  - {when: {content_block.type: redacted_thinking}, emit: signal}

  # Citations cut one paragraph into several text blocks, so a block is no new message.
  - {when: {content_block.type: text}, emit: text, set: {text: {$or: [$content_block.text, ""]}}, ignore: [$content_block]}
  - {when: {content_block.type: thinking}, emit: reasoning, set: {text: {$or: [$content_block.thinking, ""]}, fresh: true}, ignore: [$content_block]}
  - when: {content_block.type: [tool_use, server_tool_use, mcp_tool_use]}
    emit: tool.open
    set: {id: $content_block.id, name: $content_block.name}
    ignore: [$content_block]
    also: [{emit: text, set: {text: "", fresh: true}}]
  - when: {content_block.tool_use_id: {exists: true}}
    emit: tool.end
    set:
      id: $content_block.tool_use_id
      result: $content_block.content
      failed: {$or: [$content_block.is_error, $content_block.content.error_code]}
      code: $content_block.content.error_code
  - {when: {type: content_block_stop}, emit: tool.start}

  - {when: {type: message_start}, emit: signal, set: {model: $message.model, data: $message.usage}, ignore: [$message]}
  - when: {type: message_delta, delta.stop_reason: [max_tokens, model_context_window_exceeded]}
    emit: signal
    set: {status: length, data: $usage}
    also: [{emit: notice, set: {status: warning, code: $delta.stop_reason, message: The answer was cut off at the token limit.}}]
  - when: {type: message_delta, delta.stop_reason: refusal}
    emit: signal
    set: {status: content_filter, data: $usage}
    also:
      - {when: {delta.stop_details.explanation: {prefix: ""}}, emit: text, set: {text: $delta.stop_details.explanation, fresh: true}}
      - {emit: notice, set: {status: warning, code: refusal, message: The model declined to go on., data: $delta.stop_details}}
  - {when: {type: message_delta, delta.stop_reason: pause_turn}, emit: signal, set: {status: paused, data: $usage}}
  - {when: {type: message_delta, delta.stop_reason: [null, end_turn, stop_sequence, tool_use]}, emit: signal, set: {data: $usage}, ignore: [$delta]}
  - {when: {type: message_delta}, emit: signal, set: {status: $delta.stop_reason, data: $usage}}
  - {when: {type: message_stop}, emit: done}
  - {when: {type: error}, emit: error, set: {code: $error.type, message: {$or: [$error.message, $message, $error]}}}
  - {when: {type: ping}, emit: signal}
