# OpenAI Chat Completions. What it has no word for rides the member "dragoman" of an otherwise empty chunk.
dialect: openai

# Defaults for the request's body. The client's own parameters win.
request:
  json: {stream_options: {include_usage: true}}

ignore: [$id, $object, $created, $model, $choices, $usage, $system_fingerprint, $service_tier, $obfuscation]
peek:
  choices: $choices
  delta: $choices.0.delta
  message: $choices.0.message
  content: $choices.0.delta.content
  refusal: $choices.0.delta.refusal
  reasoning: $choices.0.delta.reasoning_content
  details: $choices.0.delta.reasoning_details
  extra: $choices.0.delta.extra_content
  calls: $choices.0.delta.tool_calls
  annotations: $choices.0.delta.annotations
  finish: $choices.0.finish_reason
  usage: $usage
  model: $model

decode:
  # The decoder passes each item of a chunk's lists as a frame of its own, and the usage and the reason at the end.
  - frame: chunk.call
    when: {function.name: &said {not: [null, ""]}}
    emit: tool.open
    set: {name: $function.name}
    ignore: [$index, $type]
    also:
      - {when: {function.arguments: *said}, emit: tool.args, set: &arguments {delta: $function.arguments}}
  - {frame: chunk.call, when: {function.arguments: *said}, emit: tool.args, set: *arguments, ignore: [$index, $type, $function]}
  - {frame: chunk.content, when: {$: &string {prefix: ""}}, emit: text, set: {text: $}}
  - {frame: chunk.content, when: {text: *string, type: {not: [reasoning, reasoning_text, thinking]}}, emit: text, set: {text: $text}, ignore: $}
  - {frame: chunk.content, when: {refusal: *string}, emit: text, set: {text: $refusal}, ignore: $}
  - {frame: chunk.thinking, when: {$: *string}, emit: reasoning, set: {text: $}}
  - {frame: [chunk.content, chunk.thinking], when: {text: *string}, emit: reasoning, set: {text: $text}, ignore: $}
  - frame: chunk.annotation
    when: {type: url_citation}
    emit: citations
    set: {items: [{url: $url_citation.url, title: $url_citation.title}]}
    ignore: [$url_citation]
  - {frame: chunk.call, emit: signal}
  - frame: chunk.usage
    emit: usage
    set: {input: $usage.prompt_tokens, output: $usage.completion_tokens, total: $usage.total_tokens, cost: $usage.cost, model: $model, data: $usage}
  # The reason is in lower case. A server that makes one up does so to report a fault.
  - frame: chunk.finish
    when: {reason: [null, stop, tool_calls, tool_call, tool_use, function_call, end_turn, stop_sequence, eos, eos_token, end, complete, completed, "null", none]}
    emit: done
    ignore: $
  - {frame: chunk.finish, when: {reason: [length, max_tokens, max_output_tokens, model_length, model_context_window_exceeded]}, emit: done, set: {status: length}, ignore: $}
  - {frame: chunk.finish, when: {reason: pause_turn}, emit: done, set: {status: paused}, ignore: $}
  - {frame: chunk.finish, when: {reason: content_filter}, emit: done, set: {status: content_filter}, ignore: $}
  - {frame: chunk.finish, when: {reason: refusal}, emit: done, set: {status: content_filter, message: The model declined to go on.}, ignore: $}
  - frame: chunk.finish
    when: {reason: {prefix: [content_filter, safety, sensitive, recitation, prohibited_content, blocklist, spii, guardrail]}}
    emit: done
    set: {status: content_filter, message: {$concat: ["The answer was stopped by a content filter (", $given, ")."]}}
    ignore: $
  - {frame: chunk.finish, emit: error, set: {code: upstream_error, message: {$concat: ["The model stopped before it had finished: ", $given]}}, ignore: $}

  - {frame: error, when: {$: {prefix: "", not: ""}}, emit: error, set: {message: $}}
  - when: {error.message: {exists: true}}
    emit: error
    set: {code: {$or: [$error.code, $error.type]}, message: $error.message}
  - {when: {error: {exists: true}}, emit: error, set: {message: $error}}
  - {when: {object: error}, emit: error, set: &flat {code: {$or: [$code, $type]}, message: $message}}
  - {frame: error, emit: error, set: *flat}
  - when: {dragoman.name: {exists: true}}
    emit: lift
    set: {name: $dragoman.name, value: $dragoman.value}
    also: &text
      - {when: {choices.0.delta.content: *said}, emit: text, set: {text: $choices.0.delta.content}}
  - {when: {choices.0.delta.reasoning_content: *said}, emit: reasoning, set: {text: $choices.0.delta.reasoning_content}, also: *text}
  - {when: {choices.0.delta.reasoning: *said}, emit: reasoning, set: {text: $choices.0.delta.reasoning}, also: *text}
  - {when: {choices.0.delta.content: *said}, emit: text, set: {text: $choices.0.delta.content}}
  - {when: {choices.0.delta.refusal: *said}, emit: text, set: {text: $choices.0.delta.refusal}}
  - {when: {choices.0.text: *said, choices.0.delta: null}, emit: text, set: {text: $choices.0.text}}
  - {when: {choices: {exists: true}}, emit: signal}
  - {when: {usage: {exists: true}}, emit: signal}

vars: [completion, created, model, call, break]
envelope:
  id: {$concat: [chatcmpl-, $run.completion]}
  object: chat.completion.chunk
  created: $run.created
  model: $run.model

encode:
  - kind: text
    when: &own {child: null}
    json: {choices: [{index: 0, delta: {content: {$concat: [$gap, $text]}}, finish_reason: null}]}
  - kind: reasoning
    when: *own
    json: {choices: [{index: 0, delta: {reasoning_content: {$concat: [$gap, $text]}}, finish_reason: null}]}
  - {kind: [start, steer, tool.open, tool.args], skip: true}
  - {kind: bookkeeping, drop: true}

  - kind: prompt
    when: {type: question}
    json:
      choices:
        - index: 0
          delta:
            content: {$concat: [$run.break, {$or: [$message, The agent asks for your answer.]}, {$concat: ["\n\nChoices: ", {$optional: $choices}]}]}
          finish_reason: null
      dragoman: &extension {name: {$concat: [dragoman., $run.kind]}, value: $}
  - kind: prompt
    json:
      choices:
        - index: 0
          delta:
            content:
              $concat:
                - $run.break
                - {$or: [$message, The agent asks for your approval.]}
                - {$concat: ["\n\n```\n", $command, "\n```"]}
                - "\n\nReply \"yes\" to approve."
          finish_reason: null
      dragoman: *extension

  - {kind: done, when: {status: [length, content_filter]}, json: {choices: [{index: 0, delta: {}, finish_reason: $status}]}}
  # length is the one reason that every client knows for an answer that is not whole.
  - {kind: done, when: {partial: true}, json: {choices: [{index: 0, delta: {}, finish_reason: length}], dragoman: *extension}}
  - {kind: done, when: {run.call: {exists: true}}, json: {choices: [{index: 0, delta: {}, finish_reason: tool_calls}]}}
  - {kind: done, when: {result: null}, json: {choices: &stop [{index: 0, delta: {}, finish_reason: stop}]}}
  - {kind: [done, cancelled], json: {choices: *stop, dragoman: *extension}}
  - {kind: error, bare: true, json: {error: {message: $message, type: server_error, param: null, code: {$or: [$code, null]}, status: $status}}}

  - {kind: usage, part: usage, when: {run.native: true, data.total_tokens: {exists: true}}, json: {choices: [], usage: $data}}
  - kind: usage
    part: usage
    json: {choices: [], usage: {prompt_tokens: $input, completion_tokens: $output, total_tokens: $total, cost: $cost}}
  - kind: tool.start
    part: call
    json:
      choices:
        - index: 0
          delta: {tool_calls: [{index: $run.call, id: $id, type: function, function: {name: $name, arguments: {$or: [{$text: $args}, "{}"]}}}]}
          finish_reason: null
  - {kind: prompt, part: stop, json: {choices: *stop}}
  - {kind: start, part: open, json: {choices: [{index: 0, delta: {role: assistant, content: ""}, finish_reason: null}]}}
  - {kind: start, part: close, bare: true, json: "[DONE]"}

  - {kind: custom, when: {name: {prefix: dragoman.}}, json: &wrapped {choices: &empty [{index: 0, delta: {}, finish_reason: null}], dragoman: *extension}}
  - {kind: custom, when: {child: null, name: {exists: true}}, json: {choices: *empty, dragoman: {name: $name, value: $value}}}
  - {kind: "*", json: *wrapped}
