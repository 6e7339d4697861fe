# LangGraph's server. url: its base. model: the graph or assistant, "agent" if left out.
dialect: langgraph

request:
  path: &runs "/threads/{kept.thread}/runs/stream"
  json:
    assistant_id: &graph {$or: [$model, agent]}
    stream_mode: &modes [messages-tuple, updates]
    input: {messages: [{role: user, content: $message}]}
calls:
  open: {path: /threads, json: {}, keep: {thread: $thread_id}}
  cancel: {path: "/threads/{kept.thread}/runs/{kept.run}/cancel"}
  answer:
    path: *runs
    json:
      assistant_id: *graph
      stream_mode: *modes
      # Several interrupts are answered by their ids.
      command: {resume: {$if: [$answers.1, {$merge: {$map: [$answers, {$member: [$item.prompt, $item.reply]}]}}, $reply]}}
forgotten: [404, 500] # the JavaScript server answers 500 for an unknown thread

# The Python server sends no last frame, so the close is the success.
decode:
  - frame: messages
    when: {0.type: [ai, AIMessageChunk, AIMessage]}
    also:
      - {when: {0.additional_kwargs.reasoning_content: {prefix: ""}}, emit: reasoning, set: {id: $0.id, text: $0.additional_kwargs.reasoning_content}}
      - {when: {0.content: {prefix: ""}}, emit: text, set: {id: $0.id, text: $0.content}}
      - each: $0.content # or a list of blocks
        also:
          - {when: {type: text}, emit: text, set: {id: $frame.data.0.id, text: $text}}
          - {when: {type: [thinking, reasoning]}, emit: reasoning, set: {id: $frame.data.0.id, text: {$or: [$thinking, $reasoning]}}}
      - each: $0.tool_call_chunks
        also:
          - {when: {name: {not: [null, ""]}}, emit: tool.start, set: {id: $id, name: $name}}
          - {emit: tool.args, set: {id: $id, delta: $args}}
      # Beside chunks, these are only half parsed.
      - {when: {0.tool_call_chunks.0: null}, each: $0.tool_calls, emit: tool.start, set: {id: $id, name: $name, args: $args}}
      - when: {0.usage_metadata: {exists: true}}
        emit: usage
        set: {input: $0.usage_metadata.input_tokens, output: $0.usage_metadata.output_tokens, total: $0.usage_metadata.total_tokens}
  - {frame: messages, when: {0.type: tool, 0.status: error}, emit: tool.end, set: {id: $0.tool_call_id, name: $0.name, result: $0.content, failed: true}}
  - {frame: messages, when: {0.type: tool}, emit: tool.end, set: {id: $0.tool_call_id, name: $0.name, result: $0.content}}
  - frame: updates
    when: {__interrupt__: {exists: true}}
    each: $__interrupt__
    emit: prompt
    set: {id: $id, type: approval, message: {$or: [$value.question, $value.message, $value]}, data: $value}
  - {frame: metadata, keep: {run: $run_id}}
  - {frame: error, emit: error, set: {code: $error, message: $message}}
  - {frame: end, when: {status: interrupted}, emit: cancelled}
  - {frame: end, when: {status: [error, timeout]}, emit: error, set: {code: $status}}
  - {frame: [messages, updates, end], emit: drop}
