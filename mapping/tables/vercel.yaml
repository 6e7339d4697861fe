# The AI SDK's UI message stream. What it has no word for rides a data part of the type data-dragoman.KIND.
dialect: vercel

# As an agent. url: the route that useChat calls. It keeps nothing, so each call has the whole conversation.
request: &chat
  json:
    id: $session
    trigger: submit-message
    messages: $history.vercel
    system: $system
    tools: {$merge: {$map: [$tools, {$member: [$item.name, {description: $item.description, parameters: $item.parameters}]}]}}
calls: {answer: *chat}

ignore: [$type, $providerExecuted, $dynamic]

decode:
  # The wording of a prompt, which its data part carries too.
  - {when: {type: text-delta, id: dragoman.prompt}, emit: signal}
  - {when: {type: text-delta}, emit: text, set: {id: $id, text: $delta}}
  - {when: {type: reasoning-delta}, emit: reasoning, set: {id: $id, text: $delta}}
  - {when: {type: tool-input-delta}, emit: tool.args, set: {id: $toolCallId, delta: $inputTextDelta}}
  - {when: {type: tool-input-start}, emit: tool.open, set: {id: $toolCallId, name: $toolName}}
  - {when: {type: tool-input-available}, emit: tool.start, set: &call {id: $toolCallId, name: $toolName, args: {$or: [$input, {}]}}}
  - when: {type: tool-input-error}
    emit: tool.start
    set: *call
    also: [{emit: tool.end, set: &failure {id: $toolCallId, result: $errorText, failed: true}}]
  - {when: {type: tool-output-available, preliminary: true}, emit: drop}
  - {when: {type: tool-output-available}, emit: tool.end, set: {id: $toolCallId, result: $output}}
  - {when: {type: tool-output-error}, emit: tool.end, set: *failure}
  - {when: {type: tool-output-denied}, emit: tool.end, set: {id: $toolCallId, failed: true, code: denied, message: The call was not approved.}}
  - {when: {type: tool-approval-request}, emit: prompt, set: {id: $approvalId, type: approval, tool: $toolCallId, message: "Allow this tool call?"}}
  - {when: {type: [source-url, source-document]}, emit: citations, set: {items: [{url: $url, title: $title}]}, ignore: [$sourceId, $mediaType]}
  - {when: {type: file}, emit: files, set: {items: [{hosted_uri: $url, mime: $mediaType, filename: $providerMetadata.dragoman.filename}]}}
  - {when: {type: {prefix: data-}}, emit: lift, set: {name: {$after: [$type, data-]}, value: $data}}
  - {when: {type: message-metadata}, emit: custom, set: {name: message-metadata, value: $messageMetadata}}
  - {when: {type: finish, finishReason: length}, emit: done, set: {status: length}}
  - {when: {type: finish, finishReason: content-filter}, emit: done, set: {status: content_filter}}
  - {when: {type: finish, finishReason: error}, emit: error, set: {code: upstream_error, message: The model stopped with an error.}}
  - {when: {type: finish, finishReason: [null, stop, tool-calls]}, emit: done}
  - {when: {type: finish}, emit: done, set: {status: $finishReason}}
  - {when: {type: abort}, emit: cancelled, set: {message: $reason}}
  - {when: {type: error}, emit: error, set: {message: $errorText}}
  - {when: {type: [start, start-step, finish-step, text-start, text-end, reasoning-start, reasoning-end]}, emit: signal}
  - {when: {$: "[DONE]"}, emit: done} # a stream that an application writes by hand may have no finish

vars: [message, part, item]

encode:
  - {kind: text, when: &own {child: null}, json: {type: text-delta, id: $run.part, delta: $text}}
  - {kind: reasoning, when: *own, json: {type: reasoning-delta, id: $run.part, delta: $text}}
  - {kind: [text, reasoning], part: begin, json: {type: {$concat: [$run.kind, -start]}, id: $run.part}}
  - {kind: [text, reasoning], part: end, json: {type: {$concat: [$run.kind, -end]}, id: $run.part}}

  # The agent runs its tools, so the client must neither run them nor know their types.
  - {kind: tool.open, when: *own, json: {type: tool-input-start, toolCallId: $id, toolName: $name, providerExecuted: true, dynamic: true}}
  - {kind: tool.args, when: *own, json: {type: tool-input-delta, toolCallId: $id, inputTextDelta: $delta}}
  - kind: tool.start
    when: *own
    json: {type: tool-input-available, toolCallId: $id, toolName: $name, input: {$or: [$args, {}]}, providerExecuted: true, dynamic: true}
  - kind: tool.end
    when: {child: null, failed: true}
    json: {type: tool-output-error, toolCallId: $id, errorText: {$or: [{$text: $result}, $message, $code, The tool failed.]}, providerExecuted: true, dynamic: true}
  - {kind: tool.end, when: {child: null, result: null}, json: {type: tool-output-available, toolCallId: $id, output: null, providerExecuted: true, dynamic: true}}
  - {kind: tool.end, when: *own, json: {type: tool-output-available, toolCallId: $id, output: $result, providerExecuted: true, dynamic: true}}
  # Without providerExecuted, the page runs the tool.
  - {kind: tool.start, part: page, json: {type: tool-input-available, toolCallId: $id, toolName: $name, input: {$or: [$args, {}]}}}
  - {kind: tool.start, part: denied, json: {type: tool-output-denied, toolCallId: $id}}
  - {kind: [start, steer, tool.open, tool.args], skip: true}
  - {kind: bookkeeping, drop: true}

  # One frame for each item that has an address.
  - {kind: citations, part: item, json: {type: source-url, sourceId: $run.item.url, url: $run.item.url, title: {$text: $run.item.title}}}
  - kind: files
    part: item
    json:
      type: file
      url: $run.item.hosted_uri
      mediaType: {$or: [{$text: $run.item.mime}, application/octet-stream]}
      providerMetadata: {dragoman: {filename: $run.item.filename}}

  - kind: prompt
    when: {type: question}
    json: &extension {type: {$concat: [data-dragoman., $run.kind]}, data: $}
    also:
      - &begin {json: {type: text-start, id: dragoman.prompt}}
      - json:
          type: text-delta
          id: dragoman.prompt
          delta: {$concat: [{$or: [$message, The agent asks for your answer.]}, {$concat: ["\n\nChoices: ", {$optional: $choices}]}]}
      - &end {json: {type: text-end, id: dragoman.prompt}}
  - kind: prompt
    json: *extension
    also:
      - *begin
      - json:
          type: text-delta
          id: dragoman.prompt
          delta: {$concat: [{$or: [$message, The agent asks for your approval.]}, {$concat: ["\n\n```\n", $command, "\n```"]}, "\n\nReply \"yes\" to approve."]}
      - *end
  - {kind: prompt, part: approval, json: {type: tool-approval-request, approvalId: $id, toolCallId: $tool}}
  - {kind: prompt, part: stop, json: &stop {type: finish, finishReason: stop}}

  - {kind: done, when: {status: length}, json: {type: finish, finishReason: length}}
  - {kind: done, when: {status: content_filter}, json: {type: finish, finishReason: content-filter}}
  - {kind: done, when: {partial: true}, json: {type: finish, finishReason: other}}
  - {kind: done, when: {result: null}, json: *stop}
  - {kind: done, json: *extension, also: [{json: *stop}]}
  - {kind: cancelled, json: {type: abort, reason: $message}}
  - kind: error
    json: &transient {type: {$concat: [data-dragoman., $run.kind]}, data: $, transient: true}
    also: [{json: {type: error, errorText: {$or: [$message, The agent failed.]}}}]
  - {kind: start, part: open, json: {type: start, messageId: $run.message}}
  - {kind: start, part: step, json: {type: start-step}}
  - {kind: start, part: close, json: "[DONE]"}

  - {kind: custom, when: {name: {prefix: dragoman.}}, json: *extension}
  - {kind: custom, when: {child: null, name: {not: [null, ""]}, value: {exists: true}}, json: {type: {$concat: [data-, $name]}, data: $value}}
  # Pieces and passing states go to onData alone, and do not pile up in the message.
  - {kind: "*", when: {run.kind: [text, reasoning, artifact, state.patch, phase, answer]}, json: *transient}
  - {kind: "*", json: *extension}
