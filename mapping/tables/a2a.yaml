# A2A 1.0 and 0.3: JSON-RPC responses. 1.0 wraps a result in a member that names it, and 0.3 gives it a kind.
# What A2A has no word for rides a working message, as the data part {name: dragoman.KIND, value}.
dialect: a2a
ignore: [$jsonrpc, $id, $result]
peek: {result: $result}
# A signal tells the decoder what holds the parts that follow. It leaves out the text that repeats,
# makes a status message the wording of a question or a failure, and takes a task apart into updates.
decode:
  - when: {result.artifactUpdate: {exists: true}}
    each: $result.artifactUpdate
    emit: signal
    set: &artifact {type: artifact, id: $artifact.artifactId, more: $append}
    also: &artifactParts
      - each: $artifact.parts
        also: &parts
          - {when: {text: {exists: true}, metadata.adk_thought: false}, emit: text, set: {text: $text}}
          - {when: {text: {exists: true}, metadata.adk_thought: true}, emit: reasoning, set: {text: $text}}
          - when: {data.name: dragoman.reasoning}
            emit: reasoning
            set: &delta {text: $data.value.text, id: $data.value.id, fresh: $data.value.fresh, child: $data.value.child, agent: $data.value.agent}
          - {when: {data.name: dragoman.text}, emit: text, set: *delta}
          - {when: {data.name: {prefix: dragoman., not: [dragoman.reasoning, dragoman.text]}}, emit: lift, set: {name: $data.name, value: $data.value}}
          - {when: {metadata.adk_type: function_call}, emit: tool.start, set: {id: $data.id, name: $data.name, args: {$or: [$data.args, {}]}}}
          - when: {metadata.adk_type: function_response}
            emit: tool.end
            set: {id: $data.id, name: $data.name, result: $data.response, failed: $data.response.error}
          - {when: {data: {exists: true}, metadata.adk_type: {not: [function_call, function_response]}}, emit: custom, set: {name: a2a.data, value: $data}}
          - {when: {url: {exists: true}}, emit: files, set: {items: [{filename: $filename, mime: $mediaType, hosted_uri: $url}]}}
          - when: {raw: {exists: true}}
            emit: files
            set: {items: [{filename: $filename, mime: $mediaType, hosted_uri: {$concat: ["data:", $mediaType, ";base64,", $raw]}}]}
          - when: {file: {exists: true}}
            emit: files
            set: {items: [{filename: $file.name, mime: $file.mimeType, hosted_uri: {$or: [$file.uri, {$concat: ["data:", $file.mimeType, ";base64,", $file.bytes]}]}}]}
  - {when: {result.kind: artifact-update}, each: $result, emit: signal, set: *artifact, also: *artifactParts}
  - when: {result.statusUpdate: {exists: true}}
    each: $result.statusUpdate
    emit: signal
    set: &status {type: status, id: $status.message.messageId, status: $status.state}
    also: &states
      - {when: {status.message.role: {not: [user, ROLE_USER]}}, each: $status.message.parts, also: *parts}
      - {emit: signal, set: {type: state}}
      - {when: {status.state: [input-required, TASK_STATE_INPUT_REQUIRED]}, emit: prompt, set: {type: question, code: input_required, message: The agent needs more input.}}
      - {when: {status.state: [completed, TASK_STATE_COMPLETED]}, emit: done}
      - {when: {status.state: [canceled, TASK_STATE_CANCELED, TASK_STATE_CANCELLED]}, emit: cancelled}
      - {when: {status.state: [failed, TASK_STATE_FAILED]}, emit: error, set: {code: task_failed, message: The task failed.}}
      - {when: {status.state: [rejected, TASK_STATE_REJECTED]}, emit: error, set: {code: task_rejected, message: The agent rejected the task.}}
      - {when: {status.state: [auth-required, TASK_STATE_AUTH_REQUIRED]}, emit: error, set: {code: auth_required, message: The agent needs more credentials.}}
      - {when: {status.state: unknown, final: true}, emit: error, set: {code: upstream_error, message: The task ended in an unknown state.}}
  - {when: {result.kind: status-update}, each: $result, emit: signal, set: *status, also: *states}
  - when: {result.message: {exists: true}}
    each: $result.message
    emit: signal
    set: &message {type: status, id: $messageId, status: completed}
    also: &messageParts [{each: $parts, also: *parts}, {emit: signal, set: {type: state}}, {emit: done}]
  - {when: {result.parts: {exists: true}}, each: $result, emit: signal, set: *message, also: *messageParts}
  - {when: {result.task: {exists: true}}, emit: signal, set: {type: task, value: $result.task}}
  - {when: {result.id: {exists: true}, result.status.state: {exists: true}}, emit: signal, set: {type: task, value: $result}}
  - {when: {error: {exists: true}}, emit: error, set: {code: $error.code, message: {$or: [$error.message, {$text: $error}]}}}

# old is true for 0.3. request is the call's id, and message that of the user's message.
vars: [old, request, message, append, item, wording, prompts]
envelope: {jsonrpc: "2.0", id: $run.request}
encode:
  - kind: text
    when: {child: null, run.old: false}
    json:
      result:
        artifactUpdate:
          taskId: $run.id
          contextId: $run.session
          artifact: {artifactId: answer, parts: [{text: &chunk {$concat: [$gap, $text]}}]}
          append: $run.append
  - kind: text
    when: {child: null}
    json:
      result: {kind: artifact-update, taskId: $run.id, contextId: $run.session, artifact: {artifactId: answer, parts: [{kind: text, text: *chunk}]}, append: $run.append}
  - kind: text
    part: last
    json:
      result:
        $if:
          - $run.old
          - &last
            kind: &artifactKind {$if: [$run.old, artifact-update]}
            taskId: $run.id
            contextId: $run.session
            artifact: {artifactId: answer, parts: [{kind: &textKind {$if: [$run.old, text]}, text: ""}]}
            append: true
            lastChunk: true
          - {artifactUpdate: *last}
  - kind: start
    json:
      result:
        $if:
          - $run.old
          - &task
            kind: {$if: [$run.old, task]}
            id: $run.id
            contextId: $run.session
            status: &working {state: {$if: [$run.old, working, TASK_STATE_WORKING]}, timestamp: $run.time}
            history:
              - &said
                kind: &messageKind {$if: [$run.old, message]}
                messageId: {$or: [$run.message, {$concat: [$run.id, -user-, $run.seq]}]}
                taskId: $run.id
                contextId: $run.session
                role: {$if: [$run.old, user, ROLE_USER]}
                parts: [{kind: *textKind, text: {$or: [$text, $run.wording, ""]}}]
          - {task: *task}
  # For the task as it stands: its status after an answer, and the user's later messages.
  - {kind: answer, part: working, bare: true, json: *working}
  - {kind: [answer, steer], part: said, bare: true, json: *said}
  - {kind: bookkeeping, drop: true}
  # Each file with an address is an artifact, and so is a data part that came in one. item is its part.
  - {kind: files, part: item, when: {run.old: false}, bare: true, json: {url: $run.item.url, raw: $run.item.raw, filename: $run.item.name, mediaType: $run.item.mime}}
  - {kind: files, part: item, bare: true, json: {kind: file, file: {uri: $run.item.url, bytes: $run.item.raw, name: $run.item.name, mimeType: $run.item.mime}}}
  - {kind: custom, part: item, bare: true, json: {kind: &dataKind {$if: [$run.old, data]}, data: {$if: [$run.old, {$object: $value}, $value]}}}
  - kind: [files, custom]
    when: {run.item: {exists: true}}
    json:
      result:
        $if:
          - $run.old
          - &whole
            kind: *artifactKind
            taskId: $run.id
            contextId: $run.session
            artifact: {artifactId: &minted {$concat: [$run.id, "-", $run.seq]}, parts: [$run.item]}
            lastChunk: true
          - {artifactUpdate: *whole}
  # Prompts that are answered together make one message: the wording of all, and a data part for each.
  - kind: prompt
    part: wording
    when: {type: question}
    json: {$concat: [{$or: [$message, The agent asks for your answer.]}, {$concat: ["\n\nChoices: ", {$optional: $choices}]}]}
  - kind: prompt
    part: wording
    json: {$concat: [{$or: [$message, The agent asks for your approval.]}, {$concat: ["\n\n```\n", $command, "\n```"]}, "\n\nReply \"yes\" to approve."]}
  - {kind: prompt, part: item, bare: true, json: &extension {kind: *dataKind, data: &carried {name: {$concat: [dragoman., $run.kind]}, value: $}}}
  - {kind: prompt, part: status, bare: true, json: {state: {$if: [$run.old, input-required, TASK_STATE_INPUT_REQUIRED]}, parts: {$merge: [[{kind: *textKind, text: $run.wording}], $run.prompts]}}}
  - kind: done
    part: status
    when: {partial: true}
    bare: true
    json:
      state: &completed {$if: [$run.old, completed, TASK_STATE_COMPLETED]}
      parts: [{kind: *textKind, text: {$concat: ["The answer is incomplete: ", {$or: [$status, cut off]}]}}, *extension]
  - {kind: done, part: status, when: {result: null, message: null}, bare: true, json: {state: *completed}}
  - {kind: done, part: status, when: {result: null, run.native: true}, bare: true, json: {state: *completed, parts: [{kind: *textKind, text: $message}]}}
  - {kind: done, part: status, bare: true, json: {state: *completed, parts: [*extension]}}
  - {kind: cancelled, part: status, when: {message: null}, bare: true, json: {state: &canceled {$if: [$run.old, canceled, TASK_STATE_CANCELED]}}}
  - {kind: cancelled, part: status, bare: true, json: {state: *canceled, parts: [{kind: *textKind, text: $message}]}}
  - kind: error
    part: status
    bare: true
    json: {state: {$if: [$run.old, failed, TASK_STATE_FAILED]}, parts: [{kind: *textKind, text: {$or: [$message, The agent failed.]}}, *extension]}
  # item is what the rule with the part "status" made.
  - kind: [prompt, done, cancelled, error]
    json:
      result:
        $if:
          - $run.old
          - &final
            kind: {$if: [$run.old, status-update]}
            taskId: $run.id
            contextId: $run.session
            status:
              state: $run.item.state
              timestamp: $run.time
              message:
                $if:
                  - $run.item.parts
                  - {kind: *messageKind, messageId: *minted, taskId: $run.id, contextId: $run.session, role: {$if: [$run.old, agent, ROLE_AGENT]}, parts: $run.item.parts}
            final: $run.old
          - {statusUpdate: *final}
  - kind: "*"
    when: {run.old: false}
    json:
      result:
        statusUpdate:
          taskId: $run.id
          contextId: $run.session
          status: {state: TASK_STATE_WORKING, timestamp: $run.time, message: {messageId: *minted, role: ROLE_AGENT, parts: [{data: *carried}]}}
  - kind: "*"
    json:
      result:
        kind: status-update
        taskId: $run.id
        contextId: $run.session
        status: {state: working, timestamp: $run.time, message: {kind: message, messageId: *minted, role: agent, parts: [{kind: data, data: *carried}]}}
        final: false
