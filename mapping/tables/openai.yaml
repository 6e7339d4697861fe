# OpenAI Chat Completions, streamed. What it has no word for rides the member "dragoman" of an otherwise empty chunk.
dialect: openai

# Defaults for the request's body. The client's own parameters win.
request:
  json: {stream_options: {include_usage: true}}

ignore: [$id, $object, $created, $model, $choices, $usage, $system_fingerprint, $service_tier, $obfuscation]
peek:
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
  - frame: chunk.annotation
    when: {type: url_citation}
    emit: citations
    set: {items: [{url: $url_citation.url, title: $url_citation.title}]}
    ignore: [$url_citation]
  - {frame: chunk.call, emit: signal}
  - frame: chunk.usage
    emit: usage
    set: {input: $usage.prompt_tokens, output: $usage.completion_tokens, total: $usage.total_tokens, cost: $usage.cost, model: $model, data: $usage}
  - frame: chunk.finish
    when: {reason: length}
    emit: notice
    set: {status: warning, code: length, message: The answer was cut off at the token limit.}
    also: [{emit: done, set: {status: length}}]
  - frame: chunk.finish
    when: {reason: content_filter}
    emit: notice
    set: {status: warning, code: content_filter, message: The answer was stopped by a content filter.}
    also: [{emit: done, set: {status: content_filter}}]
  - {frame: chunk.finish, when: {reason: error}, emit: error, set: {code: upstream_error, message: The model stopped with an error.}}
  - {frame: chunk.finish, emit: done, ignore: [$reason]}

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
  - {when: {choices.0.delta.content.0.type: thinking}, emit: reasoning, set: {text: {$or: [$choices.0.delta.content.0.thinking.0.text, ""]}}}
  - {when: {choices.0.delta.content.0.type: text}, emit: text, set: {text: $choices.0.delta.content.0.text}}
  - {when: {choices.0.delta.content: *said}, emit: text, set: {text: $choices.0.delta.content}}
  - {when: {choices.0.delta.refusal: *said}, emit: text, set: {text: $choices.0.delta.refusal}}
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

  - {kind: done, when: {run.call: {exists: true}}, json: {choices: [{index: 0, delta: {}, finish_reason: tool_calls}]}}
  - {kind: done, when: {status: [length, content_filter]}, json: {choices: [{index: 0, delta: {}, finish_reason: $status}]}}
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
