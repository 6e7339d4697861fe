# Letta's server. url: its base. model: the agent's id. Each session has a conversation, but all share the agent's memory blocks.
dialect: letta

request:
  path: &messages "/v1/conversations/{kept.conversation}/messages"
  json: {messages: [{role: user, content: $message}], stream_tokens: true}
calls:
  open: {path: /v1/conversations/, query: {agent_id: $model}, json: {}, keep: {conversation: $id}}
  cancel: {path: "/v1/conversations/{kept.conversation}/cancel"}
  answer:
    path: *messages
    json:
      messages: [{type: approval, approvals: [{type: approval, tool_call_id: $prompt, approve: $approved}]}]
      stream_tokens: true

decode:
  - {when: {message_type: assistant_message, content: {prefix: ""}}, emit: text, set: {id: $id, text: $content}}
  - {when: {message_type: assistant_message}, each: $content, emit: text, set: {id: $frame.data.id, text: $text}}
  - {when: {message_type: reasoning_message}, emit: reasoning, set: {id: $id, text: {$or: [$reasoning, ""]}}}
  - when: {message_type: tool_call_message}
    each: $tool_call
    also: &pieces
      - {when: {name: {exists: true}}, emit: tool.open, set: {id: $tool_call_id, name: $name}}
      - {emit: tool.args, set: {id: $tool_call_id, delta: $arguments}}
  # The question waits until all pieces of its call have come.
  - {when: {message_type: approval_request_message}, each: $tool_call, keep: {call: $tool_call_id, tool: $name}, also: *pieces}
  - {when: {message_type: tool_return_message, status: error}, emit: tool.end, set: {id: $tool_call_id, result: $tool_return, failed: true}}
  - {when: {message_type: tool_return_message}, emit: tool.end, set: {id: $tool_call_id, result: $tool_return}}
  - when: {message_type: stop_reason}
    keep: {stop: $stop_reason}
    also:
      - when: {kept.call: {exists: true}}
        emit: prompt
        set: {id: $kept.call, type: approval, tool: $kept.call, message: {$concat: ["Allow ", {$or: [$kept.tool, this call]}, "?"]}}
      - {keep: {call: null}}
  - {when: {message_type: usage_statistics}, emit: usage, set: {input: $prompt_tokens, output: $completion_tokens, total: $total_tokens}}
  - {when: {message_type: error_message}, emit: error, set: {code: $error_type, message: $message}}
  - {when: {message_type: [ping, hidden_reasoning_message]}, emit: drop}
  # A failure's message comes after its stop reason, so the run ends only here.
  - {when: {$: "[DONE]", kept.stop: [null, end_turn, tool_rule, requires_approval]}, emit: done}
  - {when: {$: "[DONE]", kept.stop: [max_steps, max_tokens_exceeded]}, emit: done, set: {status: length}}
  - {when: {$: "[DONE]", kept.stop: cancelled}, emit: cancelled}
  - {when: {$: "[DONE]"}, emit: error, set: {code: $kept.stop, message: {$concat: ["the agent stopped with ", $kept.stop]}}}
